"""What an analysis works with while it runs: its folder, its record, and ordinary runs as its steps."""

import time
from contextlib import suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from decomposition.errors import Stopped
from decomposition.state import SolverState
from hpc.analyses import records
from hpc.analyses.records import Record
from hpc.runs.folder import SUMMARY, has_checkpoint
from hpc.runs.results import load_result
from hpc.runs.run import Invocation
from hpc.runs.supervisor import SILENCE_SECONDS, Listener
from planning.errors import InputError
from planning.results.result import RunResult, Status
from planning.study.study import Study
from planning.task import Task

ROUND_SECONDS = 30.0  # between the saves of a survey. A kill loses more of a longer round, and ranks wait more in short


@dataclass
class Workspace:
    """An analysis under way in its folder.

    Every method is called by all ranks together, and all of them hold the same `record`.
    """

    invocation: Invocation
    folder: Path
    study: Study
    record: Record
    record_path: Path

    def save(self) -> None:
        """Writes the record, so that a kill loses nothing that is in it."""
        self.invocation.ranks.first(lambda: records.write(self.record_path, self.record))

    def note(self, text: str) -> None:
        if self.invocation.ranks.is_first:
            self.invocation.listener.note(text)

    def run(self, folder: Path, label: str, task: Task, start: SolverState | None = None) -> RunResult:
        """Takes one step as an ordinary run, or carries it on, or loads its result if it has ended before.

        Raises `Stopped` if a limit or a signal stops it. `label` names it in the log.
        """
        ranks = self.invocation.ranks
        if result := ranks.first(lambda: ended_run(folder)):
            return result
        step = self.invocation.heard_by(_StepListener(label, self.invocation.listener))
        has_begun = ranks.first(lambda: has_checkpoint(folder))
        result = step.resume(folder) if has_begun else step.start(task, folder, state=start)
        if result.status is Status.STOPPED:
            raise Stopped(step.stop_reason or "Stopped.")
        return result


def ended_run(folder: Path) -> RunResult | None:
    """The result of a run that needs no more work. Its summary is written last, so without one it is incomplete."""
    if not (folder / SUMMARY).exists():
        return None
    with suppress(InputError):
        result = load_result(folder)
        if result.status is not Status.STOPPED:
            return result
    return None


class _StepListener(Listener):
    """Keeps a quick step silent, and passes on a line from a long one now and then."""

    def __init__(self, label: str, listener: Listener) -> None:
        self._label = label
        self._listener = listener
        self._last_spoken = time.monotonic()

    def iterated(self, state: SolverState, seconds: float) -> None:
        if time.monotonic() - self._last_spoken < SILENCE_SECONDS:
            return
        gap = state.history[-1].gap
        known_gap = f", gap {gap:.2e}" if isfinite(gap) else ""
        self.still_busy(f"iteration {len(state.history)}{known_gap}, at {seconds:.0f} s")

    def still_busy(self, text: str) -> None:
        self._last_spoken = time.monotonic()
        self._listener.still_busy(f"{self._label}: {text}")

    def warn(self, text: str) -> None:
        self._listener.warn(f"{self._label}: {text}")
