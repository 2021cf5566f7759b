"""From a study to a result: the search, the AC check and the repair."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from decomposition.arrays import Floats
from decomposition.errors import SolverError, Stopped
from decomposition.methods import benders, infeasibility, integer_search, monolith
from decomposition.methods.ph import loop as hedging
from decomposition.options import Gap, Watch
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer import discrete
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, Search
from planning.ac.evaluation import Inspection
from planning.ac.repair import Repair
from planning.data.plan import Plan, misshapen, objections
from planning.data.settings import NetworkModel
from planning.formulation.investment import Investment
from planning.formulation.model import Model
from planning.results.assemble import Verdict
from planning.results.result import Result, Status
from planning.task import Method, Task

_AGREEMENT = 1e-6  # between the search's cost of a plan and the final one, beyond a tenth of the gap
_NO_PLAN, _NOT_THIS = "No plan meets the limits. The nearest misses these", "The plan does not meet the limits"
_TRY = "`--method monolith` relaxes nothing."
_RELAXED = f"The bound is that of on/off decisions and steps relaxed. {_TRY}"
_STALLED = {
    Method.BENDERS: "No further cut raises the bound.",
    Method.PH: "Neither bound of progressive hedging moves any more. Benders can prove a smaller gap.",
    Method.MONOLITH: "HiGHS has ended within its own tolerances.",
}


class Planner:
    """Every method is called by all ranks together."""

    def __init__(
        self, task: Task, search: Search, ranks: Ranks, watch: Watch, earlier: Subproblems | None = None
    ) -> None:
        """`earlier` are the subproblems of the same study at another level of its dial."""
        self._task, self._study, self._search, self._ranks, self._watch = task, task.study, search, ranks, watch
        self._earlier = earlier
        self._relaxes = False  # whether the search's costs are those of discrete decisions relaxed
        self.operation_file: Path | None = None  # on the first rank, once the result has an operation

    def run(self) -> Result:
        evaluates = self._task.method is Method.EVALUATE
        try:
            if broken := list(objections(self._study, self._task.plan)):
                return self._verdict.infeasible(_NOT_THIS if evaluates else _NO_PLAN, broken)
            return self._evaluate() if evaluates else self._solve()
        except Stopped as stop:
            state = "No plan is known yet" if self._search.best is None else "The best plan so far has had no AC check"
            message = f"{stop} {state}; `feederplan resume` carries on."
            return self._verdict.unchecked(Status.STOPPED, message, not self._relaxes)

    @property
    def _verdict(self) -> Verdict:
        return Verdict(self._task, self._investment, self._search, self._ranks.size)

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
        ending = self._run_method()
        if ending is Ending.INFEASIBLE:
            return self._verdict.infeasible(
                _NO_PLAN, infeasibility.complaints(self.subproblems, self._search, self._watch)
            )
        if self._search.best is None:
            raise self._ranks.shared(
                SolverError("The search has stalled before it found a plan that meets the limits.")
            )
        if not self._task.checked:
            costed = not self._relaxes and not self._task.dial  # a dial's price is no cost
            return self._verdict.unchecked(Status(ending), "The plan has had no AC check.", costed)
        cause = _RELAXED if self._relaxes else _STALLED[self._task.method]
        point = self._search.best
        if (search := self._made_whole(point)) is None:
            return self._verdict.infeasible(_NO_PLAN, self.subproblems.complaints(point))
        return self._verify(search, cause)

    def _run_method(self) -> Ending:
        search, subproblems, program = self._search, self.subproblems, self._model.program
        method = {Method.BENDERS: benders, Method.PH: hedging, Method.MONOLITH: monolith}[self._task.method]
        if not search.adopt(subproblems.layout):
            self._watch.note("This version lays the model out differently, so the checkpoint's search starts afresh.")
        if self._earlier:
            subproblems.inherit(self._earlier)
        self._relaxes = bool(program.recourse.discrete) and method is not monolith
        if self._relaxes and search.phase is Phase.START:
            self._watch.note("           (The operation's on/off decisions and steps are relaxed in these rows.)")
        gap = self._task.gap.times(discrete.SHARE_OF_GAP if self._relaxes else 1)
        if search.phase is Phase.START and method is not monolith and self._study.topology.options:
            self._start_as_built(gap)
        if "hint" in search.state:
            hint = np.clip(search.state["hint"], program.first_stage.col_lower, program.first_stage.col_upper)
            benders.learn(subproblems, search, hint, gap)
            del search.state["hint"]
        return Ending(method.solve(subproblems, search, gap, self._watch))

    def _start_as_built(self, gap: Gap) -> None:
        """Knowing nothing yet, the master would start from any network at all."""
        first, point = self._model.program.first_stage, self._investment.point(Plan())
        allowed = np.all((first.col_lower <= point) & (point <= first.col_upper)) and not first.complaints(point)
        if allowed and not any(misshapen(self._study, Plan())):
            benders.learn(self.subproblems, self._search, point, gap)

    def _verify(self, search: Search, cause: str) -> Result:
        """Solves the best plan again, checks it, and repairs it if need be. `cause` is that of an open gap."""
        gap = self._task.gap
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
                return self._verdict.infeasible(
                    "With the losses of an AC flow, no plan meets the limits", repaired.complaints
                )
            if not repaired.best:
                return self._unverified(inspection, repaired.lower)
            inspection.file.discard()
            inspection, lower = repaired.best, repaired.lower
            cause = "It passes the AC check after repair, but the bound is that of the relaxation, which can cheat."
        if gap.closed(inspection.objective, lower):
            return self._checked(Status.CONVERGED, "The gap is closed.", inspection, lower)
        return self._checked(Status.STALLED, f"The plan is sound, but the gap stays open. {cause}", inspection, lower)

    def _made_whole(self, point: Floats) -> Search | None:
        """The search whose best plan has its true cost, whatever is discrete. None if there is no such plan."""
        subproblems, search = self.subproblems, self._search
        if not isinstance(subproblems, discrete.DiscreteSubproblems):
            return search
        if not self._relaxes:
            subproblems.give(point, search.state["choices"])
            return search
        self._search, self._relaxes = replace(search, upper=np.inf, best=None), False
        if not integer_search.solve(subproblems, self._search, point, self._task.gap, self._watch):
            return None
        if self._search.best is None:
            found = "\n  ".join(subproblems.complaints(point)[:10])
            raise self._ranks.shared(SolverError(f"The best plans meet the limits only relaxed. {_TRY}\n  {found}"))
        return replace(self._search, cuts=search.cuts)

    def _evaluate(self) -> Result:
        first_stage = self._model.program.first_stage
        point = self._investment.point(self._task.plan)
        if missed := list(misshapen(self._study, self._task.plan)) or first_stage.complaints(point):
            return self._verdict.infeasible(_NOT_THIS, missed)
        inspection = self._inspect(point)
        if not inspection.feasible:
            return self._verdict.infeasible(_NOT_THIS, self.subproblems.complaints(point))
        if self._fails(inspection):
            repaired = self._repair(inspection).of_plan(point)
            if repaired.complaints:
                return self._verdict.infeasible(f"{_NOT_THIS}, with the losses of an AC flow", repaired.complaints)
            if not repaired.best:
                return self._unverified(inspection, -np.inf)
            inspection = repaired.best
        message = "The plan is costed."
        if self._model.program.recourse.discrete:
            relaxed = self._model.program.objective(point, self.subproblems.evaluate(point).costs)
            if not self._task.gap.closed(inspection.objective, relaxed):
                message += (
                    f" With its on/off decisions and steps relaxed it costs {relaxed:,.0f}: no dispatch is cheaper."
                )
        return self._checked(Status.EVALUATED, message, inspection, -np.inf)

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

    def _unverified(self, inspection: Inspection, lower: float) -> Result:
        message = f"The plan fails the AC check, and no repair was found. First in {inspection.finding.example}."
        return self._checked(Status.UNVERIFIED, message, inspection, lower)

    def _checked(self, status: Status, message: str, inspection: Inspection, lower: float) -> Result:
        result = self._verdict.checked(status, message, inspection, lower)
        result = replace(result, cost_without_builds=self._verdict.cost_without_builds(self.subproblems))
        self.operation_file = inspection.file.path
        return result
