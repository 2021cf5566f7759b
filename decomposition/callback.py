"""The interface through which a caller follows a solve, and may stop it."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from decomposition.state import SolverState


class SolverCallback:
    """The hooks that a solver calls as it works. Here they do nothing: a subclass overrides those that it needs."""

    folder: Path | None = None  # where the solver writes an LP that it cannot solve

    def check(self) -> None:
        """Is called often, on every rank. It may raise `Stopped` to end the solve."""

    def shielded(self) -> AbstractContextManager[None]:
        """Wraps a block that may run on for a moment after a stop, so that what has been found is not lost."""
        return nullcontext()

    def activity(self, words: str) -> AbstractContextManager[None]:
        """Wraps a block of work. The words describe it to the user, in case it takes long."""
        return nullcontext()

    def note(self, text: str) -> None:
        """Receives a message for the user about something other than an iteration."""

    def advanced(self, done: int, total: int) -> None:
        """Learns that this rank has solved `done` of its `total` subproblems at the current point."""

    def iterating(self) -> None:
        """Is called before each iteration, on all ranks together. It may raise `Stopped` on all of them."""

    def iterated(self, state: "SolverState") -> None:
        """Is called after each iteration, on all ranks together."""


class UnloggedCallback(SolverCallback):
    """Lets a run's callback stop an inner search, whose iterations are not logged as those of the run."""

    def __init__(self, callback: SolverCallback) -> None:
        self.folder = callback.folder
        self._callback = callback

    def check(self) -> None:
        self._callback.check()

    def advanced(self, done: int, total: int) -> None:
        self._callback.advanced(done, total)
