"""The switches of the short cuts that a solver may take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accelerations:
    """None of these changes the problem that is solved. With all of them off, Benders is the plain loop."""

    radial_solver: bool = True
    merge_duplicates: bool = True
    share_bases: bool = True
    lazy_tangents: bool = True
    split_cuts: bool = True
    nearest_start: bool = True
    sample_passes: bool = True
