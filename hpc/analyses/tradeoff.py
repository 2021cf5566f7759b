"""A trade-off curve as an analysis: a series of ordinary runs, each of which starts from the cuts of the one before.

This is the epsilon-constraint method (Haimes, Lasdon and Wismer, 1971). Two runs find the ends of the range: the
cheapest plan, and the far end at a very high price on the measure. The points between are solved from the strictest
limit to the loosest, so that each plan is feasible at the next point.
"""

from pathlib import Path

import numpy as np

from decomposition.gap import Gap
from decomposition.state import Phase, SolverState
from hpc.analyses.base import Analysis
from hpc.analyses.records import Record
from hpc.analyses.workspace import Workspace, ended_run
from hpc.runs.folder import REPORT, discard_run, has_checkpoint, write_page, write_table
from hpc.runs.run import load_checkpoint
from planning.analyses import pareto
from planning.errors import InputError
from planning.results.result import RunResult, Status
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.per_unit import base_of
from planning.study.study import Study
from planning.task import Task, suits_radial_solver

FRONT = "front.csv"

_CHEAPEST = "cheapest"
_FAR_END = "far-end"
_RUN_PATTERNS = (_CHEAPEST, _FAR_END, "point-[0-9][0-9][0-9]")
_MARGIN = 1e-4  # of the range, kept from its far end. At the very end, the solvers' tolerances would decide the cost
_NO_RANGE = 1e-6  # relative: ends that are nearer than this differ only by the solvers' tolerances


class Tradeoff(Analysis):
    """Traces the cost of the best plan against one yearly limit."""

    NAME = "tradeoff"
    KEYS = ("asked", "points")
    TABLES = (FRONT,)

    @staticmethod
    def first_record(study: Study, against: str, points: int, to: float | None, rel_gap: float | None) -> Record:
        """Checks the question, and returns the record with no answers yet."""
        if against == Measure.RENEWABLE_SHARE and to is not None and to > 1:
            raise InputError(f"--to {to:g}: a share is at most 1, as in 0.6 for 60 %.")
        question = {
            "against": against,
            "points": int(points),
            "to": None if to is None else float(to),
            "rel_gap": study.settings.solver.rel_gap if rel_gap is None else float(rel_gap),
        }
        return {"asked": question, "points": []}

    def check_folder(self, folder: Path, force: bool) -> None:
        runs = _runs_in(folder)
        if runs and not self.record_in(folder).exists():
            raise InputError(f"{folder}: {runs[0].name} is in the way. Name another folder.")
        super().check_folder(folder, force)

    def clear(self, folder: Path) -> None:
        for run in _runs_in(folder):
            discard_run(run)
        super().clear(folder)

    def carry_on(self, workspace: Workspace) -> None:
        status, message = _Curve(workspace).trace()
        workspace.record |= {"status": status, "message": message}

    def write_outputs(self, workspace: Workspace) -> None:
        from planning.report.front import page

        points = workspace.record["points"]
        on_front = [point for point in points if point["on_front"]]
        columns = [name for name in points[0] if name != "on_front"] if points else ["run"]
        write_table(workspace.folder / FRONT, {name: [point[name] for point in on_front] for name in columns})
        write_page(workspace.folder / REPORT, page(workspace.record, workspace.study))


def _point_name(number: int) -> str:
    return f"point-{number:03d}"


def _runs_in(folder: Path) -> list[Path]:
    return [run for pattern in _RUN_PATTERNS for run in folder.glob(pattern) if run.is_dir()]


class _Curve:
    """Traces the curve from its start. Runs that have ended before are loaded, and not solved again."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._study = workspace.study
        self._question = workspace.record["asked"]
        self._measure = Measure(self._question["against"])
        self._gap = Gap(self._question["rel_gap"], self._study.settings.solver.abs_gap)
        self._points: list[Record] = []
        self._last_state: SolverState | None = None  # of the last run whose cuts hold at every limit

    def trace(self) -> tuple[Status, str]:
        """Returns the status of the whole curve, and its message."""
        measure = self._measure
        cheapest = self._run(_CHEAPEST, pareto.task_at(self._study, self._gap, measure, None))
        if cheapest.status not in (Status.CONVERGED, Status.STALLED):
            return cheapest.status, cheapest.message

        # Losses can make a renewable share negative, but a limit on it lies between 0 and 1.
        reached = pareto.reached(cheapest, self._study, measure)
        loosest = min(max(reached, 0.0), 1.0 if measure.rises else np.inf)
        scale = 1.0 if measure.rises else loosest
        unit = base_of(self._study).of(measure.column)
        strictest = self._question["to"]
        if strictest is None:
            strictest = self._far_end(cheapest, scale, loosest) if scale > _NO_RANGE * unit else loosest
        width = strictest - loosest if measure.rises else loosest - strictest
        if width <= _NO_RANGE * max(scale, unit):
            self._add_point(_CHEAPEST, reached, cheapest)
            is_given = self._question["to"] is not None
            cause = "--to asks for no more than that" if is_given else "no plan was found that betters it"
            return cheapest.status, f"There is nothing to trade: the cheapest plan reaches {reached:,.6g}, and {cause}."

        limits = dict(enumerate(np.linspace(loosest, strictest, self._question["points"]).tolist(), start=1))
        if reached < loosest:  # even a share of 0 would cost more than the cheapest plan, which takes its place
            self._add_point(_CHEAPEST, reached, cheapest)
            del limits[1]
        for number, limit in reversed(limits.items()):
            name = _point_name(number)
            result = self._run(name, pareto.task_at(self._study, self._gap, measure, limit, scale))
            assert result.inputs
            self._add_point(name, measure.limit(result.inputs.settings), result)  # a stored run keeps its own limit
        return self._ending()

    def _far_end(self, cheapest: RunResult, scale: float, loosest: float) -> float:
        """The limit that a plan reaches when the measure has a very high price."""
        from planning.formulation.investment import Investment

        self._workspace.invocation.ranks.first(self._discard_outdated_far_end)
        self._run(_FAR_END, pareto.far_end_task(self._study, self._gap, self._measure, scale, cheapest))
        assert self._last_state and self._last_state.incumbent is not None
        (column,) = Investment(self._study, EpsilonConstraint(self._measure, scale)).level
        level = float(self._last_state.incumbent[column])
        if level in (0, 1):  # no tolerance has played a part
            return scale * level
        return scale * level + _MARGIN * (loosest - scale * level)

    def _discard_outdated_far_end(self) -> None:
        """A far end that was found with the LP solver's losses may be out of reach with the exact ones."""
        far_end = self._workspace.folder / _FAR_END
        strictest = self._workspace.folder / _point_name(self._question["points"])
        if ended_run(strictest) or not ended_run(far_end) or not suits_radial_solver(self._study):
            return
        if not load_checkpoint(far_end).checkpoint.state.has_exact_costs:
            discard_run(far_end)
            if has_checkpoint(strictest):
                discard_run(strictest)

    def _run(self, name: str, task: Task) -> RunResult:
        workspace = self._workspace
        folder = workspace.folder / name
        result = workspace.run(folder, name, task, self._warm_start())
        if task.epsilon:
            self._last_state = workspace.invocation.ranks.first(lambda: load_checkpoint(folder).checkpoint.state)
        workspace.note(f"{name}: {result.status} in {result.iterations} iterations, at {result.seconds:.1f} s")
        return result

    def _warm_start(self) -> SolverState | None:
        """A search with the last run's cuts, and its plan as a hint. Its bounds held for another limit."""
        last = self._last_state
        if last is None:
            return None
        return SolverState(
            last.cuts,
            Phase.RELAXED,
            magnitude=last.magnitude,
            hint=last.incumbent,
            layout=last.layout,
            local_cuts=last.local_cuts,
            revision=last.revision,
        )

    def _add_point(self, name: str, limit: float | None, result: RunResult) -> None:
        has_plan = "years" in result.tables
        self._points.append(
            {
                "run": name,
                "limit": limit,
                "reached": pareto.reached(result, self._study, self._measure) if has_plan else None,
                "total_cost": result.total_cost,
                "objective": result.objective,
                "lower_bound": result.lower_bound,
                "status": result.status,
            }
        )
        in_order = sorted(self._points, key=lambda point: point["run"])
        self._workspace.record["points"] = pareto.marked(in_order, self._measure)

    def _ending(self) -> tuple[Status, str]:
        """The status is the worst of the points that have a plan."""
        statuses = [Status(point["status"]) for point in self._points]
        with_plan = [status for status in statuses if status is not Status.INFEASIBLE]
        worst = Status.worst(with_plan or statuses)
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        return worst, f"Of its points, {counts}."
