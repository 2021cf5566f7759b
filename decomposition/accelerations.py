"""Switches for the techniques that make a solve faster."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accelerations:
    """No switch changes the problem that is solved. With all of them off, Benders decomposition is the plain loop."""

    radial_solver: bool = True  # a solver made for the subproblems' structure replaces the general LP solver
    merge_duplicates: bool = True  # identical scenarios are solved once
    share_bases: bool = True  # one LP basis answers every subproblem for which it is optimal
    lazy_tangents: bool = True  # a tangent of a cone enters an LP only once it is violated
    split_cuts: bool = True  # a group of large subproblems gives several cuts at each point, instead of one
    nearest_start: bool = True  # an LP starts from the basis of the earlier LP with the most similar inputs
    sample_passes: bool = True  # at a fractional point, the bases of a sample may answer all the subproblems
