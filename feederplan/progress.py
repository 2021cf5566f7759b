"""Tells how a run goes: on standard error, or through `logging`."""

import logging
import os
import sys
import time
import warnings
from abc import ABC, abstractmethod
from math import isfinite
from typing import Any

from decomposition.state import SolverState
from feederplan.text import WARNING_PREFIX, printable, say
from hpc.mpi.launch import ON_TERMINAL
from hpc.runs.supervisor import Listener
from planning.task import Method, Task
from planning.words import counted, money

_BAR_AFTER_SECONDS = 1.0  # a quicker pass gets no progress bar
_ROW = "{:>9}  {:<8} {:>16} {:>16} {:>9} {:>8}"
_MONEY_WIDTH = 16  # of the third and the fourth column of that row
_INDENT = " " * 11  # to the column of the phase

logger = logging.getLogger("feederplan")


def _in_column(amount: float) -> str:
    text = money(amount)
    return text if len(text) <= _MONEY_WIDTH else f"{amount:.8e}"


class _Narrator(Listener, ABC):
    """Puts a run's events into lines of text."""

    @abstractmethod
    def note(self, text: str) -> None: ...

    def began(self, task: Task, state: SolverState, ranks: int) -> None:
        self.note(f"{task.study.name}: {task.study.size}")
        if task.method is Method.EVALUATE:
            return
        after = f", after {counted(len(state.history), 'iteration')}" if state.history else ""
        self.note(f"Method {task.method} on {counted(ranks, 'rank')}, to a gap of {task.gap.relative:g}{after}\n")
        self.note(_ROW.format("iteration", "phase", "lower bound", "best plan", "gap", "seconds"))

    def iterated(self, state: SolverState, seconds: float) -> None:
        row = state.history[-1].with_costs_times(state.money_base)
        gap = f"{row.gap:.2e}" if isfinite(row.gap) else "-"
        bounds = (_in_column(row.lower), _in_column(row.upper))
        self.note(_ROW.format(len(state.history), row.phase, *bounds, gap, f"{seconds:.1f}"))

    def still_busy(self, text: str) -> None:
        self.note(f"{_INDENT}({text})")


class Logged(_Narrator):
    """Sends progress to the logger `feederplan`, at the level INFO, and warnings to the `warnings` module."""

    def note(self, text: str) -> None:
        for line in printable(text).splitlines():
            if line.strip():
                logger.info(line)

    def warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)

    def relay(self, line: str) -> None:
        """Passes on a line that another process has written to its standard error."""
        if line.startswith(WARNING_PREFIX):
            self.warn(line.removeprefix(WARNING_PREFIX))
        else:
            self.note(line)


class Console(_Narrator):
    """Writes to standard error. On a terminal, a long pass also gets a progress bar."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty() or ON_TERMINAL in os.environ
        self._bar: Any = None
        self._pass_began: float | None = None

    def note(self, text: str) -> None:
        self._close_bar()
        say(text)

    def warn(self, text: str) -> None:
        self.note(WARNING_PREFIX + text)

    def still_busy(self, text: str) -> None:
        if self._bar is None:
            super().still_busy(text)

    def advanced(self, done: int, total: int, unit: str) -> None:
        if not self._is_terminal:
            return
        if done >= total:
            self._close_bar()
            return
        self._pass_began = self._pass_began or time.monotonic()
        if self._bar is None and time.monotonic() - self._pass_began > _BAR_AFTER_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(total=total, initial=done, unit=f" {unit}", leave=False, ncols=79, nrows=24)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
        self._pass_began = None
