"""From a study to a result: the search, the AC check, the repair and the verdict."""

from dataclasses import replace
from functools import cached_property
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from decomposition import benders, discrete, hedging, infeasibility, monolith
from decomposition.arrays import Floats
from decomposition.errors import SolverError, Stopped
from decomposition.options import Watch, relative_gap
from decomposition.ranks import Ranks
from decomposition.search import Ending, Phase, Search
from decomposition.subproblems import Subproblems
from planning.figures import ac_summary, spread_of, yearly_tables
from planning.inspection import Inspection
from planning.investment import Investment
from planning.model import Model
from planning.plan import Plan, misshapen, objections, plan_table
from planning.repair import Repair
from planning.result import Result, Status
from planning.settings import NetworkModel
from planning.tables import Table
from planning.task import Method, Task
from planning.versions import versions

_AGREEMENT = 1e-6  # between the search's cost of a plan and the final one, beyond a tenth of the gap
_ROUGH = 1e-3  # of the cost of building nothing, where a yearly limit makes that a search
_TRY = "`--method monolith` relaxes nothing."
_RELAXED = f"The bound is that of on/off decisions and steps relaxed. {_TRY}"
_STALLED = {
    Method.BENDERS: "No further cut raises the bound.",
    Method.PH: "Neither bound of progressive hedging moves any more. Benders can prove a smaller gap.",
    Method.MONOLITH: "HiGHS has ended within its own tolerances.",
}


class Planner:
    """Every method is called by all ranks together."""

    def __init__(self, task: Task, search: Search, ranks: Ranks, watch: Watch, before: "Planner | None" = None) -> None:
        """`before` has solved the same study at another level of its dial."""
        self._before = before and vars(before).get("subproblems")
        self._task, self._study, self._search, self._ranks, self._watch = (task, task.study, search, ranks, watch)
        self._relaxes = False  # whether the search's costs are those of discrete decisions relaxed
        self.operation_file: Path | None = None  # on the first rank, once the result has an operation

    def run(self) -> Result:
        try:
            if broken := list(objections(self._study, self._task.plan)):
                return self._infeasible(broken)
            return self._evaluate() if self._task.method is Method.EVALUATE else self._solve()
        except Stopped as stop:
            checked = (
                "The best plan so far has had no AC check" if self._search.best is not None else "No plan is known yet"
            )
            return self._unchecked(Status.STOPPED, f"{stop} {checked}; `feederplan resume` carries on.")

    @cached_property
    def _investment(self) -> Investment:
        return Investment(self._study, self._task.dial)

    @cached_property
    def _model(self) -> Model:
        return self._ranks.locally(lambda: self._build(repairable=False))

    @cached_property
    def subproblems(self) -> Subproblems:
        bundled = self._task.method is Method.PH and len(self._study.timeline.paths) == 1
        parts = hedging.WEATHER_BUNDLES if bundled else 1
        return discrete.subproblems_of(
            self._model.program, self._ranks, self._task.fast, self._watch, self._task.gap, parts
        )

    def _build(self, repairable: bool) -> Model:
        with self._ranks.clock("build"):
            task, first_stage = self._task, self._investment.narrowed(self._task.plan)
            return Model(
                self._study, self._investment, first_stage, task.fast.merge_duplicates, repairable, task.tangents
            )

    def _solve(self) -> Result:
        search, gap = self._search, self._task.gap
        method = {Method.BENDERS: benders, Method.PH: hedging, Method.MONOLITH: monolith}[self._task.method]
        if not search.adopt(self.subproblems.layout):
            self._watch.note("This version lays the model out differently, so the checkpoint's search starts afresh.")
        if self._before:
            self.subproblems.inherit(self._before)
        self._relaxes = bool(self._model.program.recourse.discrete) and method is not monolith
        if self._relaxes and search.phase is Phase.START:
            self._watch.note("           (The operation's on/off decisions and steps are relaxed in these rows.)")
        aim = gap.times(discrete.SHARE_OF_GAP) if self._relaxes else gap
        if "hint" in search.state:
            first = self._model.program.first_stage
            benders.learn(
                self.subproblems, search, np.clip(search.state["hint"], first.col_lower, first.col_upper), aim
            )
            del search.state["hint"]
        ending = method.solve(self.subproblems, search, aim, self._watch)
        if ending is Ending.INFEASIBLE:
            return self._infeasible(infeasibility.complaints(self.subproblems, search, self._watch))
        if search.best is None:
            raise self._ranks.shared(
                SolverError("The search has stalled before it found a plan that meets the limits.")
            )
        if not self._task.checked:
            return self._unchecked(Status(ending), "The plan has had no AC check.")

        cause = _RELAXED if self._relaxes else _STALLED[self._task.method]
        search = self._made_whole(search.best)
        assert search.best is not None
        inspection, lower = self._inspect(search.best), search.lower
        allowed = 0.1 * gap.allowed(search.upper) + _AGREEMENT * search.magnitude
        # The monolith may stop at a dispatch that its own on/off decisions could better.
        cheaper = np.inf if "choices" in search.state else allowed
        if not inspection.feasible or not -cheaper <= inspection.objective - search.upper <= allowed:
            raise self._ranks.shared(
                SolverError("Solved again, the best plan does not cost what the search had found.")
            )
        if self._fails(inspection):
            repaired = self._repair(inspection).of_search(search, gap)
            if repaired.complaints:
                return self._infeasible(repaired.complaints, "With the losses of an AC flow, no plan meets the limits")
            if not repaired.best:
                return self._unverified(inspection, repaired.lower)
            inspection.file.discard()
            inspection, lower = repaired.best, repaired.lower
            cause = "It passes the AC check after repair, but the bound is that of the relaxation, which can cheat."
        if gap.closed(inspection.objective, lower):
            return self._checked(Status.CONVERGED, "The gap is closed.", inspection, lower)
        return self._checked(Status.STALLED, f"The plan is sound, but the gap stays open. {cause}", inspection, lower)

    def _made_whole(self, point: Floats) -> Search:
        """The search whose best plan has its true cost, also where the operation has discrete decisions."""
        subproblems, search = self.subproblems, self._search
        if not isinstance(subproblems, discrete.DiscreteSubproblems):
            return search
        if not self._relaxes:
            subproblems.give(point, search.state["choices"])
            return search
        self._search, self._relaxes = replace(search, upper=np.inf, best=None), False
        discrete.solve(subproblems, self._search, point, self._task.gap, self._watch)
        if self._search.best is None:
            found = "\n  ".join(subproblems.complaints(point)[:10])
            raise self._ranks.shared(SolverError(f"The best plans meet the limits only relaxed. {_TRY}\n  {found}"))
        return replace(self._search, cuts=search.cuts)

    def _evaluate(self) -> Result:
        first_stage, lead = self._model.program.first_stage, "The plan does not meet the limits"
        point = self._investment.point(self._task.plan)
        if missed := list(misshapen(self._study, self._task.plan)) or first_stage.complaints(point):
            return self._infeasible(missed, lead)
        inspection = self._inspect(point)
        if not inspection.feasible:
            return self._infeasible(self.subproblems.complaints(point), lead)
        if self._fails(inspection):
            repaired = self._repair(inspection).of_plan(point)
            if repaired.complaints:
                return self._infeasible(repaired.complaints, f"{lead}, with the losses of an AC flow")
            if not repaired.best:
                return self._unverified(inspection, -np.inf)
            inspection = repaired.best
        return self._checked(Status.EVALUATED, "The plan is costed.", inspection, -np.inf)

    def _inspect(self, point: Floats) -> Inspection:
        inspection = Inspection(self._model, self.subproblems, point, self._watch.folder)
        inspection.run()
        return inspection

    def _fails(self, inspection: Inspection) -> bool:
        return self._study.settings.network.model == NetworkModel.BRANCH_FLOW and inspection.finding.violations > 0

    def _repair(self, failed: Inspection) -> Repair:
        self._watch.note(f"The AC check fails, first in {failed.finding.example}. Repairing the dispatch.")
        model = self._ranks.locally(lambda: self._build(repairable=True))
        return Repair(model, self._ranks, self._task, self._watch)

    def _infeasible(self, complaints: list[str], lead: str = "") -> Result:
        lead = lead or ("The plan does not meet the limits" if self._task.method is Method.EVALUATE else "")
        shown = complaints[:10] + [f"and {len(complaints) - 10} more"] * (len(complaints) > 10)
        message = "\n  ".join([f"{lead or 'No plan meets the limits. The nearest misses these'}:", *shown])
        return self._result(Status.INFEASIBLE, message, None, np.inf, -np.inf)

    def _unverified(self, inspection: Inspection, lower: float) -> Result:
        message = f"The plan fails the AC check, and no repair was found. First in {inspection.finding.example}."
        return self._checked(Status.UNVERIFIED, message, inspection, lower)

    def _unchecked(self, status: Status, message: str) -> Result:
        search = self._search
        objective = np.inf if self._relaxes else search.upper
        total = None if self._study.settings.risk.cvar_weight else _known(objective)
        return self._result(status, message, search.best, objective, search.lower, total_cost=total)

    def _checked(self, status: Status, message: str, inspection: Inspection, lower: float) -> Result:
        finding, costs = inspection.finding, inspection.costs
        if finding.violations and status is not Status.UNVERIFIED:
            message += f" The AC check, which only reports under block-losses, fails first in {finding.example}."
        tables, spread = spread_of(inspection)
        tables |= yearly_tables(inspection)
        if names := dict.fromkeys(tables.get("shortfalls", {}).get("shortfall", ())):
            message += f" The plan falls short, at a price: {'; '.join(list(names)[:3])}. See shortfalls.csv."
        self.operation_file = inspection.file.path
        known: dict[str, Any] = {"total_cost": sum(costs.values()), "costs": costs, "ac_check": ac_summary(inspection)}
        known["cost_without_builds"] = self._cost_without_builds()
        result = self._result(status, message, inspection.point, inspection.objective, lower, spread=spread, **known)
        return replace(result, tables=result.tables | tables)

    def _cost_without_builds(self) -> float | None:
        """It is relaxed and not repaired, so it may be too low. A search has usually costed this point already.

        On a curve it would not have, and so far a point would spoil the bases for the next.
        """
        if self._task.dial or any(misshapen(self._study, Plan())):
            return None
        costs = self.subproblems.evaluate(self._investment.point(Plan()), _ROUGH).costs
        return _known(float(self._model.program.weights @ costs))

    def _result(
        self, status: Status, message: str, point: Floats | None, objective: float, lower: float, **known: Any
    ) -> Result:
        settings, lower = self._study.settings, min(lower, objective)
        tables = {"history": _history(self._search)}
        if point is not None:
            tables["plan"] = plan_table(self._study, point[self._investment.built], point[self._investment.closed])
        return Result(
            study=settings.name,
            currency=settings.currency,
            status=status,
            message=message,
            method=self._task.method.value,
            objective=_known(objective),
            lower_bound=_known(lower),
            rel_gap=_known(relative_gap(objective, lower)),
            iterations=len(self._search.history),
            ranks=self._ranks.size,
            tables=tables,
            versions=dict(versions()),
            _study=self._study,
            **known,
        )


def _known(figure: float) -> float | None:
    return float(figure) if isfinite(figure) else None


def _history(search: Search) -> Table:
    history = search.history
    return {
        "iteration": list(range(1, len(history) + 1)),
        "phase": [row.phase.value for row in history],
        "lower_bound": [row.lower for row in history],
        "objective": [row.upper for row in history],
        "relaxed_objective": [row.relaxed for row in history],
        "rel_gap": [row.gap for row in history],
    }
