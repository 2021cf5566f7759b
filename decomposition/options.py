"""What a caller can ask of a solver: when it is done, which short cuts it takes, and who watches it."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from decomposition.state import SolverState

ROUNDING = 1e-9  # the relative gap that counts as none


@dataclass(frozen=True)
class Gap:
    """A search is done when either gap is reached."""

    relative: float = 1e-3
    absolute: float = 0.0

    def times(self, factor: float) -> "Gap":
        return Gap(factor * self.relative, factor * self.absolute)

    def allowed(self, objective: float) -> float:
        return max(self.absolute, max(self.relative, ROUNDING) * abs(objective), ROUNDING)

    def closed(self, upper: float, lower: float) -> bool:
        return bool(np.isfinite(upper) and upper - lower <= self.allowed(upper))


def relative_gap(upper: float, lower: float) -> float:
    if not np.isfinite(upper - lower):
        return np.inf
    if upper - lower <= ROUNDING:
        return 0.0
    return (upper - lower) / abs(upper) if upper else np.inf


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


class SolverCallback:
    """Follows a solve and may end it. This one does neither."""

    folder: Path | None = None  # where to leave an LP that cannot be solved

    def check(self) -> None:
        """Called often, on every rank. Raises `Stopped` to end the solve."""

    def shielded(self) -> AbstractContextManager[None]:
        """A block that may run on for a moment after a stop, so that what has been found is not lost."""
        return nullcontext()

    def activity(self, words: str) -> AbstractContextManager[None]:
        """A block of work that these words name, should it take long."""
        return nullcontext()

    def note(self, text: str) -> None:
        """Something other than an iteration has begun or ended."""

    def advanced(self, done: int, total: int) -> None:
        """This rank has solved `done` of its `total` subproblems in a pass."""

    def iterating(self) -> None:
        """An iteration is about to begin. Called on all ranks together, and may stop them all."""

    def iterated(self, state: "SolverState") -> None:
        """An iteration has finished. Called on all ranks together."""
