"""What a caller can ask of a solver: when it is done, which short cuts it takes, and who watches it."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from decomposition.state import SolverState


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
