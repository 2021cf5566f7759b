"""Watches over a run: it stops it at a limit or a signal, saves its checkpoints, and breaks long silences."""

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

STOP_FILE = "FEEDERPLAN_STOP_FILE"  # a batch script names a file in this variable, and makes it to ask for a stop

_CHECKPOINT_SHARE = 0.025  # the most of a run's time that goes into the checkpoints between its iterations
_FIRST_SILENCE_SECONDS = 4.0  # before a new activity is named, so that quick ones are not
SILENCE_SECONDS = 10.0  # between further lines
_SHIELD_SECONDS = 3.0  # that a stop waits for work which would otherwise be lost
_LISTEN_SECONDS = 0.02  # between looks for a reason to stop, since `check` is called in inner loops
_STOP_FILE_SECONDS = 0.5  # between looks for the stop file, which may lie on a slow file system


@dataclass(frozen=True)
class RunLimits:
    """What stops one invocation. A run that is resumed gets new limits."""

    seconds: float = inf
    iterations: float = inf
    signals: Sequence[Signals] = ()  # those received so far. The signal handler appends to it
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started


class Listener:
    """Hears how a run goes, on the first rank alone. This base class keeps silent."""

    def began(self, task: Task, state: SolverState, ranks: int) -> None:
        """A run has started or resumed."""

    def advanced(self, done: int, total: int, unit: str) -> None:
        """So many subproblems of a pass, or buses of a survey, are done."""

    def iterated(self, state: SolverState, seconds: float) -> None:
        """An iteration has ended."""

    def note(self, text: str) -> None:
        """Something other than an iteration has happened."""

    def still_busy(self, text: str) -> None:
        """Nothing has been said for a while. The text names what is going on."""

    def warn(self, text: str) -> None:
        """Something has gone wrong that does not end the run."""


class CheckpointWriter:
    """Writes a run's checkpoints. A full disk does not end the run, since it may have room again later."""

    def __init__(self, folder: Path, texts: Mapping[str, str], listener: Listener, is_current_sound: bool) -> None:
        self._folder = folder
        self._texts = texts
        self._listener = listener
        self._is_current_sound = is_current_sound  # a damaged checkpoint must not replace the previous one
        self._has_warned = False

    def write(self, state: SolverState) -> None:
        try:
            checkpoint.save(self._folder, checkpoint.Checkpoint(state, self._texts), self._is_current_sound)
        except OSError as error:
            if not self._has_warned:
                self._listener.warn(f"The checkpoint could not be written: {error.strerror}. Any older one is kept.")
            self._has_warned = True
        else:
            self._is_current_sound = True
            self._has_warned = False


class Supervisor(SolverCallback):
    """The solvers' callback on one rank. Only the first rank has a `writer`, and only its listener hears anything."""

    def __init__(
        self,
        ranks: Ranks,
        limits: RunLimits,
        listener: Listener,
        folder: Path | None = None,
        writer: CheckpointWriter | None = None,
    ) -> None:
        self.folder = folder
        self.ranks = ranks
        self._limits = limits
        self._listener = listener if ranks.is_first else Listener()
        self._writer = writer
        self._iterations = 0
        self._saving_seconds = 0.0
        self.stop_reason: str | None = None
        self._activity = "Searching"
        self._progress = ""  # of the activity, in words

        # Times, by the monotonic clock.
        self._shielded_until = -inf
        self._next_listen = -inf
        self._next_look_for_stop_file = -inf
        self._next_line = time.monotonic() + SILENCE_SECONDS
        ranks.while_waiting = self._poll

    def check(self) -> None:
        self._poll()
        if self.stop_reason and time.monotonic() > self._shielded_until:
            raise Stopped(self.stop_reason)

    @contextmanager
    def shielded(self) -> Iterator[None]:
        self._shielded_until = time.monotonic() + _SHIELD_SECONDS
        try:
            yield
        finally:
            self._shielded_until = -inf

    @contextmanager
    def activity(self, words: str) -> Iterator[None]:
        outer = self._activity
        self._activity = words
        self._next_line = min(self._next_line, time.monotonic() + _FIRST_SILENCE_SECONDS)
        try:
            yield
        finally:
            self._activity = outer

    def note(self, text: str) -> None:
        self._next_line = time.monotonic() + SILENCE_SECONDS
        self._listener.note(text)

    def advanced(self, done: int, total: int, unit: str = "subproblems") -> None:
        self._progress = f", {done:,} of {total:,} {unit} done" if done < total else ""
        self._listener.advanced(done, total, unit)

    def iterating(self) -> None:
        if self._iterations >= self._limits.iterations:
            self.stop_reason = f"Stopped at the iteration limit of {self._limits.iterations:g}."
            raise self.ranks.shared(Stopped(self.stop_reason))
        self.ranks.locally(self.check)

    def iterated(self, state: SolverState) -> None:
        self._iterations += 1
        if self._saving_seconds <= _CHECKPOINT_SHARE * self._limits.elapsed:
            self.save(state)
        self._next_line = time.monotonic() + SILENCE_SECONDS
        self._listener.iterated(state, self._limits.elapsed)

    def save(self, state: SolverState) -> None:
        if self._writer is None:
            return
        start = time.monotonic()
        with self.ranks.clock("checkpoints"):
            self._writer.write(state)
        self._saving_seconds += time.monotonic() - start

    def _poll(self) -> None:
        """Breaks a long silence, and looks for a reason to stop. One that is found stands, and all ranks are told."""
        now = time.monotonic()
        if now >= self._next_line:
            self._next_line = now + SILENCE_SECONDS
            self._listener.still_busy(f"{self._activity}{self._progress}, at {self._limits.elapsed:.0f} s")
        if self.stop_reason or now < self._next_listen:
            return
        self._next_listen = now + _LISTEN_SECONDS
        own_reason = self._own_reason_to_stop(now)
        if own_reason:
            self.ranks.raise_alarm(own_reason)
        self.stop_reason = own_reason or self.ranks.alarm()

    def _own_reason_to_stop(self, now: float) -> str | None:
        limits = self._limits
        if limits.signals:
            return f"Stopped by {limits.signals[0].name}."
        if limits.elapsed > limits.seconds:
            return f"Stopped at the time limit of {limits.seconds:g} s."
        if STOP_FILE in os.environ and self.ranks.is_first and now >= self._next_look_for_stop_file:
            self._next_look_for_stop_file = now + _STOP_FILE_SECONDS
            if Path(os.environ[STOP_FILE]).exists():
                return "Stopped by the warning before the job's wall time."
        return None
