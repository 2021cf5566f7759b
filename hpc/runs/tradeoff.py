"""Traces a trade-off curve as a row of ordinary runs, each of which starts from the cuts of the one before."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from decomposition.errors import Stopped
from decomposition.gap import Gap
from decomposition.state import Phase, SolverState
from hpc.runs import records
from hpc.runs.folder import discard_run, has_checkpoint, write_table
from hpc.runs.reports import load_result, write_report
from hpc.runs.run import Call, load_checkpoint, prepare
from hpc.runs.supervisor import Listener
from planning.analyses import pareto
from planning.errors import InputError
from planning.formulation.investment import Investment
from planning.results.result import RunResult, Status
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.study import Study
from planning.task import Task

_CHEAPEST = "cheapest"
_FAR_END = "far-end"
_NO_RANGE = 1e-6


def begin(folder: Path, study: Study, force: bool, **asked: Any) -> None:
    """`asked` has `against`, `points`, `to` and `rel_gap`."""
    replaces = force and (folder / records.TRADEOFF).exists()
    runs = [
        run
        for pattern in (_CHEAPEST, _FAR_END, "point-[0-9][0-9][0-9]")
        for run in folder.glob(pattern)
        if run.is_dir()
    ]
    if runs and not (folder / records.TRADEOFF).exists():
        raise InputError(f"{folder}: {runs[0].name} is in the way. Name another folder.")
    records.begin(folder, records.TRADEOFF, study, force)
    for run in runs if replaces else ():
        discard_run(run)
    records.write(folder, records.TRADEOFF, {"asked": asked, "status": Status.STOPPED, "message": "", "points": []})


def carry_on(call: Call, folder: Path) -> dict[str, Any]:
    """Returns the record. Called by all ranks together."""
    record, study = call.ranks.first(lambda: records.read(folder, records.TRADEOFF))
    asked = record["asked"]
    points = list[dict[str, Any]]()
    sweep = _Sweep(replace(call, listener=Listener()), call.listener, folder, study, Measure(asked["against"]))
    try:
        status, message = sweep.trace(Gap(asked["rel_gap"], study.settings.solver.abs_gap), asked, points)
    except Stopped as stop:
        status = Status.STOPPED
        message = f"{stop} `feederplan resume` carries on."
    points = pareto.marked(sorted(points, key=lambda point: point["run"]), sweep.measure)
    record = {"asked": asked, "status": status, "message": message, "points": points}

    def finish() -> None:
        on_front = [point for point in points if point["on_front"]]
        columns = [name for name in (points[0] if points else ["run"]) if name != "on_front"]
        write_table(folder / records.FRONT, {name: [point[name] for point in on_front] for name in columns})
        records.write(folder, records.TRADEOFF, record)
        write_report([folder], None, ())

    call.ranks.first(finish)
    return record


@dataclass
class _Sweep:
    call: Call
    listener: Listener
    folder: Path
    study: Study
    measure: Measure
    earlier: SolverState | None = None  # whose cuts hold for the next run

    def trace(self, gap: Gap, asked: dict[str, Any], points: list[dict[str, Any]]) -> tuple[Status, str]:
        """From the strictest level back to that of the cheapest plan, so that each plan is a start for the next."""
        study = self.study
        measure = self.measure
        cheapest = self._run(_CHEAPEST, pareto.task_at(study, gap, measure, None))
        if cheapest.status not in (Status.CONVERGED, Status.STALLED):
            return cheapest.status, cheapest.message
        reached = pareto.reached(cheapest, study, measure)
        loosest = min(max(reached, 0.0), 1.0 if measure.rises else np.inf)  # a limit has a range
        scale = 1.0 if measure.rises else loosest
        strictest = asked["to"]
        if strictest is None and scale > _NO_RANGE:
            self._run(_FAR_END, pareto.far_end_task(study, gap, measure, scale, cheapest))
            assert self.earlier and self.earlier.incumbent is not None
            strictest = scale * float(
                self.earlier.incumbent[Investment(study, EpsilonConstraint(measure, scale)).level[0]]
            )
        if strictest is None or (strictest - loosest) * (1 if measure.rises else -1) <= _NO_RANGE * max(scale, 1):
            points.append(self._point(_CHEAPEST, reached, cheapest))
            cause = "no plan was found that betters it" if asked["to"] is None else "--to asks for no more than that"
            return cheapest.status, f"There is nothing to trade: the cheapest plan reaches {reached:,.6g}, and {cause}."
        if reached < loosest:  # even a share of 0 asks for enough renewable output to cover the losses
            points.append(self._point(_CHEAPEST, reached, cheapest))
        for number, level in reversed(
            list(enumerate(np.linspace(loosest, strictest, asked["points"]).tolist(), 1))[len(points) :]
        ):
            name = f"point-{number:03d}"
            points.append(self._point(name, level, self._run(name, pareto.task_at(study, gap, measure, level, scale))))
        statuses = [Status(point["status"]) for point in points]
        planned = [status for status in statuses if status is not Status.INFEASIBLE] or statuses
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        return min(planned, key=list(Status).index), f"Of its points, {counts}."

    def _run(self, name: str, task: Task) -> RunResult:
        """Only a run that has not ended is taken further."""
        ranks = self.call.ranks
        folder = self.folder / name

        def ended() -> RunResult | None:
            if not has_checkpoint(folder):
                prepare(task, folder, False, self._start() if task.epsilon else None)
            with suppress(InputError):
                return found if (found := load_result(folder)).status is not Status.STOPPED else None
            return None

        result = ranks.first(ended) or self.call.resume(folder)
        if result.status is Status.STOPPED:
            raise Stopped(result.message.partition(".")[0] + ".")
        if task.epsilon:
            self.earlier = ranks.first(lambda: load_checkpoint(folder).checkpoint.state)
        if ranks.is_first:
            self.listener.note(f"{name}: {result.status} in {result.iterations} iterations, at {result.seconds:.1f} s")
        return result

    def _start(self) -> SolverState | None:
        if (earlier := self.earlier) is None:
            return None
        return SolverState(
            earlier.cuts,
            Phase.RELAXED,
            magnitude=earlier.magnitude,
            hint=earlier.incumbent,
            layout=earlier.layout,
            local_cuts=earlier.local_cuts,
        )

    def _point(self, name: str, level: float, result: RunResult) -> dict[str, Any]:
        reached = pareto.reached(result, self.study, self.measure) if "years" in result.tables else None
        figures = {key: getattr(result, key) for key in ("total_cost", "objective", "lower_bound", "status")}
        return {"run": name, "limit": level, "reached": reached, **figures}
