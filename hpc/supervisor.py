"""Watches over a run: stops it at a limit or a signal, and keeps its checkpoint fresh."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from signal import Signals

from decomposition import checkpoint
from decomposition.errors import Stopped
from decomposition.options import Watch
from decomposition.ranks import Ranks
from decomposition.search import Search
from planning.task import Task

_CHECKPOINT_SHARE = 0.025  # of the run's time
_SHIELD_SECONDS = 3.0
_LISTEN_SECONDS = 0.05


@dataclass(frozen=True)
class Limits:
    """Of one call."""

    seconds: float = inf
    iterations: float = inf
    signals: Sequence[Signals] = ()  # those received so far
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started


class Listener:
    """Hears how a run goes, on the first rank alone. This one keeps silent."""

    def began(self, task: Task, search: Search, ranks: int) -> None: ...

    def advanced(self, done: int, total: int) -> None: ...

    def iterated(self, search: Search, seconds: float) -> None: ...

    def note(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...


class Supervisor(Watch):
    def __init__(
        self, ranks: Ranks, limits: Limits, listener: Listener, folder: Path | None, texts: Mapping[str, str]
    ) -> None:
        self.folder, self._ranks, self._limits, self._texts = folder, ranks, limits, texts
        self._listener = listener if ranks.is_first else Listener()
        self.keep_current = True  # false while the current checkpoint is a damaged one
        self._iterations, self._saving_seconds, self._failing = 0, 0.0, False
        self._shield_until = self._listen_from = -inf
        ranks.while_waiting = self._reason

    def check(self) -> None:
        if (reason := self._reason()) and time.monotonic() > self._shield_until:
            raise Stopped(reason)

    @contextmanager
    def shielded(self) -> Iterator[None]:
        self._shield_until = time.monotonic() + _SHIELD_SECONDS
        try:
            yield
        finally:
            self._shield_until = -inf

    def note(self, text: str) -> None:
        self._listener.note(text)

    def advanced(self, done: int, total: int) -> None:
        self._listener.advanced(done, total)

    def iterating(self) -> None:
        if self._iterations >= self._limits.iterations:
            raise self._ranks.shared(Stopped(f"Stopped at the iteration limit of {self._limits.iterations:g}."))
        self._ranks.locally(self.check)

    def iterated(self, search: Search) -> None:
        self._iterations += 1
        if self._saving_seconds <= _CHECKPOINT_SHARE * self._limits.elapsed:
            self.save(search)
        self._listener.iterated(search, self._limits.elapsed)

    def save(self, search: Search) -> None:
        """A disk that is full does not end the run: it may have room again later."""
        if not (self.folder and self._ranks.is_first):
            return
        start = time.monotonic()
        try:
            with self._ranks.clock("checkpoints"):
                checkpoint.save(self.folder, checkpoint.Checkpoint(search, self._texts), self.keep_current)
            self.keep_current, self._failing = True, False
        except OSError as error:
            if not self._failing:
                self._listener.warn(f"The checkpoint could not be written: {error.strerror}. Any older one is kept.")
            self._failing = True
        self._saving_seconds += time.monotonic() - start

    def _reason(self) -> str | None:
        limits, now = self._limits, time.monotonic()
        if limits.signals or now - limits.started > limits.seconds:
            cause = f"by {limits.signals[0].name}" if limits.signals else f"at the time limit of {limits.seconds:g} s"
            self._ranks.raise_alarm(f"Stopped {cause}.")
            return f"Stopped {cause}."
        if now < self._listen_from:
            return None
        heard = self._ranks.alarm()
        self._listen_from = -inf if heard else now + _LISTEN_SECONDS
        return heard
