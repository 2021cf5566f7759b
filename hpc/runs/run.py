"""Starts a run, or resumes it from its checkpoint, on the ranks that are there."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from cases.writer import study_files
from decomposition.cuts.kinds import Cuts
from decomposition.errors import CheckpointError
from decomposition.gap import Gap
from decomposition.runtime import checkpoint
from decomposition.runtime.ranks import Ranks
from decomposition.state import SolverState
from hpc.runs import task_io
from hpc.runs.folder import claimed
from hpc.runs.results import save_result
from hpc.runs.supervisor import CheckpointWriter, Listener, RunLimits, Supervisor
from planning.errors import InputError
from planning.results.result import RunResult, Status
from planning.task import Task

if TYPE_CHECKING:
    from decomposition.second_stage.subproblems import Subproblems


def prepare(task: Task, folder: Path, force: bool) -> None:
    """Leaves a run that has not begun, for `resume` to take up."""
    first = checkpoint.Checkpoint(_new_state(), task_io.texts_of(task, study_files(task.study)))
    with claimed(folder, new=True, force=force):
        try:
            checkpoint.save(folder, first)
        except OSError as error:
            raise InputError(f"{folder}: the checkpoint cannot be written: {error.strerror}.") from None


def load_checkpoint(folder: Path) -> checkpoint.Loaded:
    try:
        return checkpoint.load(folder)
    except CheckpointError as error:
        raise InputError(str(error)) from None


@dataclass
class _WarmStart:
    """The subproblems of a trade-off curve's last point, whose bases and prices are a good start for the next."""

    subproblems: "Subproblems | None" = None


@dataclass
class Invocation:
    """One command, or one call of a public function: its ranks, its limits, and who hears of its progress.

    Every method is called by all ranks together.
    """

    ranks: Ranks
    limits: RunLimits
    listener: Listener
    stop_reason: str | None = field(default=None, init=False)  # what has stopped its last run, if anything
    _warm_start: _WarmStart = field(default_factory=_WarmStart)

    def heard_by(self, listener: Listener) -> "Invocation":
        """The same invocation with another listener. The two share their limits and their warm start."""
        return Invocation(self.ranks, self.limits, listener, self._warm_start)

    def start(
        self, task: Task, folder: Path | None, force: bool = False, state: SolverState | None = None
    ) -> RunResult:
        """Runs a task, from nothing or from a given state. Without a folder, nothing is written."""
        with ExitStack() as held:
            if folder:
                self.ranks.first(lambda: held.enter_context(claimed(folder, new=True, force=force)))
            files = study_files(task.study) if folder and self.ranks.is_first else {}
            return self._carry_on(task, state or _new_state(), folder, files, is_checkpoint_sound=True)

    def resume(self, folder: Path, rel_gap: float | None = None) -> RunResult:
        """Carries a run on from its checkpoint, to its own gap or to another."""
        with ExitStack() as held:
            self.ranks.first(lambda: held.enter_context(claimed(folder, new=False)))
            loaded = self.ranks.first(lambda: load_checkpoint(folder))
            if loaded.warning and self.ranks.is_first:
                self.listener.warn(loaded.warning)
            texts = loaded.checkpoint.texts
            task = self.ranks.first(lambda: task_io.task_of(texts))
            if rel_gap is not None:
                task = replace(task, gap=Gap(rel_gap, task.gap.absolute))
            files = task_io.study_files_of(texts)
            return self._carry_on(task, loaded.checkpoint.state, folder, files, is_checkpoint_sound=not loaded.warning)

    def _carry_on(
        self, task: Task, state: SolverState, folder: Path | None, files: Mapping[str, str], is_checkpoint_sound: bool
    ) -> RunResult:
        ranks = self.ranks
        writer = None
        if folder and ranks.is_first:
            writer = CheckpointWriter(folder, task_io.texts_of(task, files), self.listener, is_checkpoint_sound)
        supervisor = Supervisor(ranks, self.limits, self.listener, folder, writer)
        supervisor.save(state)
        if ranks.is_first:
            self.listener.began(task, state, ranks.size)

        from planning.planner import Planner  # the solvers load slowly, and the first checkpoint should not wait

        planner = Planner(task, state, ranks, supervisor, self._warm_start.subproblems)
        self._warm_start.subproblems = None
        try:
            with threadpool_limits(1):
                result = planner.run()
        finally:
            supervisor.save(state)
            ranks.while_waiting = lambda: None
        ranks.clear_alarms()
        if task.epsilon and result.status is not Status.STOPPED:
            self._warm_start.subproblems = planner.subproblems
        self.stop_reason = ranks.first(lambda: supervisor.stop_reason)

        result = replace(result, seconds=ranks.first(lambda: self.limits.elapsed))
        if folder:
            with ranks.clock("results"):
                ranks.first(lambda: save_result(folder, result, task.study, files, planner.operation_file))
        return replace(result, folder=folder)


def _new_state() -> SolverState:
    return SolverState(Cuts.none(0))
