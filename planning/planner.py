"""From a study to a result: the search, the AC check and the repair."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from decomposition.arrays import Floats
from decomposition.errors import SolverError, Stopped
from decomposition.methods import benders, infeasibility, integer_search, monolith
from decomposition.methods.ph import loop as hedging
from decomposition.options import Gap, SolverCallback
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer import discrete
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState
from planning.ac.evaluation import Inspection
from planning.ac.repair import Repair
from planning.data.plan import Plan, misshapen, objections
from planning.data.settings import NetworkModel
from planning.formulation.investment import Investment
from planning.formulation.model import Model
from planning.results.assemble import ResultBuilder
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
        self, task: Task, state: SolverState, ranks: Ranks, callback: SolverCallback, earlier: Subproblems | None = None
    ) -> None:
        """`earlier` are the subproblems of the same study at another level of its dial."""
        self._task, self._study, self._state, self._ranks, self._callback = task, task.study, state, ranks, callback
        self._earlier = earlier
        self._relaxes = False  # whether the search's costs are those of discrete decisions relaxed
        self.operation_file: Path | None = None  # on the first rank, once the result has an operation

    def run(self) -> Result:
        evaluates = self._task.method is Method.EVALUATE
        try:
            if broken := list(objections(self._study, self._task.plan)):
                return self._results.infeasible(_NOT_THIS if evaluates else _NO_PLAN, broken)
            return self._evaluate() if evaluates else self._solve()
        except Stopped as stop:
            known = (
                "No plan is known yet" if self._state.incumbent is None else "The best plan so far has had no AC check"
            )
            message = f"{stop} {known}; `feederplan resume` carries on."
            return self._results.unchecked(Status.STOPPED, message, not self._relaxes)

    @property
    def _results(self) -> ResultBuilder:
        return ResultBuilder(self._task, self._investment, self._state, self._ranks.size)

    @cached_property
    def _investment(self) -> Investment:
        return Investment(self._study, self._task.epsilon)

    @cached_property
    def _model(self) -> Model:
        return self._ranks.locally(lambda: self._build(repairable=False))

    @cached_property
    def subproblems(self) -> Subproblems:
        bundled = self._task.method is Method.PH and len(self._study.timeline.paths) == 1
        cut_groups = hedging.WEATHER_BUNDLES if bundled else 1
        return discrete.subproblems_of(
            self._model.program, self._ranks, self._task.fast, self._callback, self._task.gap, cut_groups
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
            return self._results.infeasible(
                _NO_PLAN, infeasibility.violations(self.subproblems, self._state, self._callback)
            )
        if self._state.incumbent is None:
            raise self._ranks.shared(
                SolverError("The search has stalled before it found a plan that meets the limits.")
            )
        if not self._task.checked:
            costed = not self._relaxes and not self._task.epsilon  # a dial's price is no cost
            return self._results.unchecked(Status(ending), "The plan has had no AC check.", costed)
        cause = _RELAXED if self._relaxes else _STALLED[self._task.method]
        point = self._state.incumbent
        if (state := self._made_whole(point)) is None:
            return self._results.infeasible(_NO_PLAN, self.subproblems.violations(point))
        return self._verify(state, cause)

    def _run_method(self) -> Ending:
        state, subproblems, program = self._state, self.subproblems, self._model.program
        method = {Method.BENDERS: benders, Method.PH: hedging, Method.MONOLITH: monolith}[self._task.method]
        if not state.adopt(subproblems.layout):
            self._callback.note(
                "This version lays the model out differently, so the checkpoint's search starts afresh."
            )
        if self._earlier:
            subproblems.inherit(self._earlier)
        self._relaxes = bool(program.recourse.discrete) and method is not monolith
        if self._relaxes and state.phase is Phase.START:
            self._callback.note("           (The operation's on/off decisions and steps are relaxed in these rows.)")
        gap = self._task.gap.times(discrete.SHARE_OF_GAP if self._relaxes else 1)
        if state.phase is Phase.START and method is not monolith and self._study.topology.options:
            self._start_as_built(gap)
        if "hint" in state.method_state:
            hint = np.clip(state.method_state["hint"], program.first_stage.col_lower, program.first_stage.col_upper)
            benders.evaluate_and_add_cuts(subproblems, state, hint, gap)
            del state.method_state["hint"]
        return Ending(method.solve(subproblems, state, gap, self._callback))

    def _start_as_built(self, gap: Gap) -> None:
        """Knowing nothing yet, the master would start from any network at all."""
        first, point = self._model.program.first_stage, self._investment.point(Plan())
        allowed = np.all((first.col_lower <= point) & (point <= first.col_upper)) and not first.violations(point)
        if allowed and not any(misshapen(self._study, Plan())):
            benders.evaluate_and_add_cuts(self.subproblems, self._state, point, gap)

    def _verify(self, state: SolverState, cause: str) -> Result:
        """Solves the best plan again, checks it, and repairs it if need be. `cause` is that of an open gap."""
        gap = self._task.gap
        assert state.incumbent is not None
        inspection, lower = self._inspect(state.incumbent), state.lower
        allowed = 0.1 * gap.allowed(state.upper) + _AGREEMENT * state.magnitude
        # The monolith may stop at a dispatch that its own on/off decisions could better.
        cheaper = np.inf if "choices" in state.method_state else allowed
        if not inspection.feasible or not -cheaper <= inspection.objective - state.upper <= allowed:
            raise self._ranks.shared(
                SolverError("Solved again, the best plan does not cost what the search had found.")
            )
        if self._fails(inspection):
            repaired = self._repair(inspection).of_search(state, gap)
            if repaired.violations:
                return self._results.infeasible(
                    "With the losses of an AC flow, no plan meets the limits", repaired.violations
                )
            if not repaired.best:
                return self._unverified(inspection, repaired.lower)
            inspection.file.discard()
            inspection, lower = repaired.best, repaired.lower
            cause = "It passes the AC check after repair, but the bound is that of the relaxation, which can cheat."
        if gap.closed(inspection.objective, lower):
            return self._checked(Status.CONVERGED, "The gap is closed.", inspection, lower)
        return self._checked(Status.STALLED, f"The plan is sound, but the gap stays open. {cause}", inspection, lower)

    def _made_whole(self, point: Floats) -> SolverState | None:
        """The search whose best plan has its true cost, whatever is discrete. None if there is no such plan."""
        subproblems, state = self.subproblems, self._state
        if not isinstance(subproblems, discrete.DiscreteSubproblems):
            return state
        if not self._relaxes:
            subproblems.give(point, state.method_state["choices"])
            return state
        self._state, self._relaxes = replace(state, upper=np.inf, incumbent=None), False
        if not integer_search.solve(subproblems, self._state, point, self._task.gap, self._callback):
            return None
        if self._state.incumbent is None:
            found = "\n  ".join(subproblems.violations(point)[:10])
            raise self._ranks.shared(SolverError(f"The best plans meet the limits only relaxed. {_TRY}\n  {found}"))
        return replace(self._state, cuts=state.cuts)

    def _evaluate(self) -> Result:
        first_stage = self._model.program.first_stage
        point = self._investment.point(self._task.plan)
        if missed := list(misshapen(self._study, self._task.plan)) or first_stage.violations(point):
            return self._results.infeasible(_NOT_THIS, missed)
        inspection = self._inspect(point)
        if not inspection.feasible:
            return self._results.infeasible(_NOT_THIS, self.subproblems.violations(point))
        if self._fails(inspection):
            repaired = self._repair(inspection).of_plan(point)
            if repaired.violations:
                return self._results.infeasible(f"{_NOT_THIS}, with the losses of an AC flow", repaired.violations)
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
        inspection = Inspection(self._model, self.subproblems, point, self._callback.folder)
        inspection.run()
        return inspection

    def _fails(self, inspection: Inspection) -> bool:
        return self._study.settings.network.model == NetworkModel.BRANCH_FLOW and inspection.finding.violations > 0

    def _repair(self, failed: Inspection) -> Repair:
        self._callback.note(f"The AC check fails, first in {failed.finding.example}. Repairing the dispatch.")
        model = self._ranks.locally(lambda: self._build(repairable=True))
        return Repair(model, self._ranks, self._task, self._callback)

    def _unverified(self, inspection: Inspection, lower: float) -> Result:
        message = f"The plan fails the AC check, and no repair was found. First in {inspection.finding.example}."
        return self._checked(Status.UNVERIFIED, message, inspection, lower)

    def _checked(self, status: Status, message: str, inspection: Inspection, lower: float) -> Result:
        result = self._results.checked(status, message, inspection, lower)
        result = replace(result, cost_without_builds=self._results.cost_without_builds(self.subproblems))
        self.operation_file = inspection.file.path
        return result
