"""One call of a run, from its start or from its checkpoint, on the ranks that are there."""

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
from hpc.runs.folder import claimed, write_result
from hpc.runs.supervisor import Listener, RunLimits, Supervisor
from planning.errors import InputError
from planning.results.result import RunResult, Status
from planning.task import Task

if TYPE_CHECKING:
    from decomposition.second_stage.subproblems import Subproblems


def prepare(task: Task, folder: Path, force: bool, state: SolverState | None = None) -> None:
    """Leaves a run that has not begun, for `resume` to take up."""
    with claimed(folder, new=True, force=force):
        try:
            checkpoint.save(
                folder, checkpoint.Checkpoint(state or _new_state(), task_io.texts_of(task, study_files(task.study)))
            )
        except OSError as error:
            raise InputError(f"{folder}: the checkpoint cannot be written: {error.strerror}.") from None


def load_checkpoint(folder: Path) -> checkpoint.Loaded:
    try:
        return checkpoint.load(folder)
    except CheckpointError as error:
        raise InputError(str(error)) from None


@dataclass(frozen=True)
class Call:
    """Every method is called by all ranks together."""

    ranks: Ranks
    limits: RunLimits
    listener: Listener
    _warm: list["Subproblems"] = field(default_factory=list)  # of a curve's last point, for the next

    def start(self, task: Task, folder: Path | None, force: bool = False) -> RunResult:
        """Without a folder, nothing is written."""
        with ExitStack() as held:
            if folder:
                self.ranks.first(lambda: held.enter_context(claimed(folder, new=True, force=force)))
            files = study_files(task.study) if folder and self.ranks.is_first else {}
            return self._carry_on(task, _new_state(), folder, files)

    def resume(self, folder: Path, rel_gap: float | None = None) -> RunResult:
        with ExitStack() as held:
            self.ranks.first(lambda: held.enter_context(claimed(folder, new=False)))
            loaded = self.ranks.first(lambda: load_checkpoint(folder))
            if loaded.warning and self.ranks.is_first:
                self.listener.warn(loaded.warning)
            texts = loaded.checkpoint.texts
            task = self.ranks.first(lambda: task_io.task_of(texts))
            if rel_gap is not None:
                task = replace(task, gap=Gap(rel_gap, task.gap.absolute))
            return self._carry_on(
                task, loaded.checkpoint.state, folder, task_io.study_files_of(texts), not loaded.warning
            )

    def _carry_on(
        self, task: Task, state: SolverState, folder: Path | None, files: dict[str, str], current_is_sound: bool = True
    ) -> RunResult:
        ranks = self.ranks
        supervisor = Supervisor(ranks, self.limits, self.listener, folder, task_io.texts_of(task, files))
        supervisor.keep_current = current_is_sound
        supervisor.save(state)
        if ranks.is_first:
            self.listener.began(task, state, ranks.size)

        from planning.planner import Planner  # the solvers load slowly, and the first checkpoint should not wait

        planner = Planner(task, state, ranks, supervisor, self._warm.pop() if self._warm else None)
        try:
            with threadpool_limits(1):
                result = planner.run()
        finally:
            supervisor.save(state)
            ranks.while_waiting = lambda: None
        ranks.clear_alarms()
        if task.epsilon and result.status is not Status.STOPPED:
            self._warm.append(planner.subproblems)

        def finish() -> float:
            seconds = self.limits.elapsed
            if folder:
                with ranks.clock("results"):
                    write_result(folder, replace(result, seconds=seconds), task.study, files, planner.operation_file)
            return seconds

        return replace(result, seconds=ranks.first(finish), folder=folder)


def _new_state() -> SolverState:
    return SolverState(Cuts.none(0))
