"""Watches over a run: stops it at a limit or a signal, and keeps its checkpoint fresh."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from signal import Signals

from decomposition.callback import SolverCallback
from decomposition.errors import Stopped
from decomposition.runtime import checkpoint
from decomposition.runtime.ranks import Ranks
from decomposition.state import SolverState
from planning.task import Task

STOP_FILE = "FEEDERPLAN_STOP_FILE"  # a batch script names a file here, and makes it to ask for a stop

_CHECKPOINT_SHARE = 0.025  # of the run's time
_FIRST_SILENCE_SECONDS = 4.0
_SILENCE_SECONDS = 10.0  # before an activity is named, and between further lines
_SHIELD_SECONDS = 3.0
_LISTEN_SECONDS = 0.02
_LOOK_SECONDS = 0.5


@dataclass(frozen=True)
class RunLimits:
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

    def began(self, task: Task, state: SolverState, ranks: int) -> None: ...

    def advanced(self, done: int, total: int) -> None: ...

    def iterated(self, state: SolverState, seconds: float) -> None: ...

    def note(self, text: str) -> None: ...

    def still_busy(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...


class Supervisor(SolverCallback):
    def __init__(
        self, ranks: Ranks, limits: RunLimits, listener: Listener, folder: Path | None, texts: Mapping[str, str]
    ) -> None:
        self.folder = folder
        self._ranks = ranks
        self._limits = limits
        self._texts = texts
        self._listener = listener if ranks.is_first else Listener()
        self.keep_current = True  # false while the current checkpoint is a damaged one
        self._iterations = 0
        self._saving_seconds = 0.0
        self._failing = False
        self._shield_until = self._listen_from = self._look_from = -inf
        self._cause: str | None = None
        self._activity = "Searching"
        self._pass = ""  # how far the present one has come
        self._speak_at = time.monotonic() + _SILENCE_SECONDS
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

    @contextmanager
    def activity(self, words: str) -> Iterator[None]:
        outer = self._activity
        self._activity = words
        self._speak_at = min(self._speak_at, time.monotonic() + _FIRST_SILENCE_SECONDS)
        try:
            yield
        finally:
            self._activity = outer

    def note(self, text: str) -> None:
        self._speak_at = time.monotonic() + _SILENCE_SECONDS
        self._listener.note(text)

    def advanced(self, done: int, total: int) -> None:
        self._pass = f", {done:,} of {total:,} subproblems into a pass" if done < total else ""
        self._listener.advanced(done, total)

    def iterating(self) -> None:
        if self._iterations >= self._limits.iterations:
            raise self._ranks.shared(Stopped(f"Stopped at the iteration limit of {self._limits.iterations:g}."))
        self._ranks.locally(self.check)

    def iterated(self, state: SolverState) -> None:
        self._iterations += 1
        if self._saving_seconds <= _CHECKPOINT_SHARE * self._limits.elapsed:
            self.save(state)
        self._speak_at = time.monotonic() + _SILENCE_SECONDS
        self._listener.iterated(state, self._limits.elapsed)

    def save(self, state: SolverState) -> None:
        """A disk that is full does not end the run: it may have room again later."""
        if not (self.folder and self._ranks.is_first):
            return
        start = time.monotonic()
        try:
            with self._ranks.clock("checkpoints"):
                checkpoint.save(self.folder, checkpoint.Checkpoint(state, self._texts), self.keep_current)
            self.keep_current = True
            self._failing = False
        except OSError as error:
            if not self._failing:
                self._listener.warn(f"The checkpoint could not be written: {error.strerror}. Any older one is kept.")
            self._failing = True
        self._saving_seconds += time.monotonic() - start

    def _reason(self) -> str | None:
        """Once there is a reason to stop, it stands, and the other ranks are told. A long silence is broken too."""
        limits = self._limits
        now = time.monotonic()
        if now >= self._speak_at:
            self._speak_at = now + _SILENCE_SECONDS
            self._listener.still_busy(f"{self._activity}{self._pass}, at {limits.elapsed:.0f} s")
        if self._cause is None and now >= self._listen_from:
            self._listen_from = now + _LISTEN_SECONDS
            if limits.signals:
                self._cause = f"Stopped by {limits.signals[0].name}."
            elif limits.elapsed > limits.seconds:
                self._cause = f"Stopped at the time limit of {limits.seconds:g} s."
            elif self._warned(now):
                self._cause = "Stopped by the warning before the job's wall time."
            if self._cause:
                self._ranks.raise_alarm(self._cause)
            self._cause = self._cause or self._ranks.alarm()
        return self._cause

    def _warned(self, now: float) -> bool:
        if STOP_FILE not in os.environ or not self._ranks.is_first or now < self._look_from:
            return False
        self._look_from = now + _LOOK_SECONDS
        return Path(os.environ[STOP_FILE]).exists()
