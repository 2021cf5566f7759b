"""From a study to a result: the search, the AC check and, where that fails, the repair."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.errors import CrossedBounds, SolverError, Stopped
from decomposition.gap import Gap
from decomposition.methods import benders, infeasibility, integer_search, monolith, proving
from decomposition.methods.ph import loop as hedging
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer import discrete
from decomposition.second_stage.solver import Unsettled
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState
from planning.data.settings import NetworkModel
from planning.evaluation.assemble import ResultBuilder
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.investment import Investment
from planning.repair.search import Repair
from planning.results.result import RunResult, Status
from planning.second_stage import SecondStage
from planning.study.plan import Plan, misshapen, objections
from planning.task import Method, Task

_AGREEMENT = 1e-6  # between the search's cost of a plan and the final one, beyond a tenth of the gap
_RADIAL_SHARE = 0.9  # of the gap, for its search. The final dispatch is found afresh, and may cost a little more
_NO_PLAN = "No plan meets the limits. The nearest misses these"
_NONE_FOUND = "No plan was found that meets the limits in an AC flow, though one may exist. The nearest misses these"
_NOT_THIS = "The plan does not meet the limits"
_TRY = "`--method monolith` relaxes nothing."
_RELAXED = f"The bound is that of on/off decisions and steps relaxed. {_TRY}"
_NONCONVEX = (
    "Where it pays to waste energy, as at a voltage or export limit, the bound allows for more than is possible."
)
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
        """`earlier` are the subproblems of the same study at another level of its epsilon constraint."""
        self._task = task
        self._study = task.study
        self._state = state
        self._ranks = ranks
        self._callback = callback
        self._earlier = earlier
        self._relaxes = False  # whether the search's costs are those of discrete decisions relaxed
        self._failure = ""  # of the search, after it had found a plan
        self.operation_file: Path | None = None  # on the first rank, once the result has an operation

    @property
    def subproblems(self) -> Subproblems:
        return self._second_stage.subproblems

    def run(self) -> RunResult:
        evaluates = self._task.method is Method.EVALUATE
        try:
            if broken := list(objections(self._study, self._task.plan)):
                return self._results.infeasible(_NOT_THIS if evaluates else _NO_PLAN, broken)
            result = self._evaluate() if evaluates else self._solve()
            return replace(result, lp_fallbacks=self._second_stage.fallbacks())
        except Stopped as stop:
            has_plan = self._state.incumbent is not None
            known = (
                "The best plan so far has had no final dispatch and no AC check" if has_plan else "No plan is known yet"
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
    def _second_stage(self) -> SecondStage:
        return SecondStage(self._task, self._investment, self._ranks, self._callback)

    def _solve(self) -> RunResult:
        state = self._state
        try:
            ending = self._search()
        except SolverError as error:
            if state.incumbent is None:
                raise
            ending = Ending.STALLED
            self._survive(error)
        if state.incumbent is None:
            if ending is not Ending.INFEASIBLE and state.local_cuts is None:
                raise self._ranks.shared(
                    SolverError("The search has stalled before it found a plan that meets the limits.")
                )
            missed = infeasibility.violations(self.subproblems, state, self._callback)
            return self._results.infeasible(_NO_PLAN if ending is Ending.INFEASIBLE else _NONE_FOUND, missed)
        if not self._task.checked:
            costed = not self._relaxes and not self._task.epsilon  # the price of an epsilon constraint is no cost
            return self._results.unchecked(Status(ending), "The plan has had no AC check.", costed)
        cause = _RELAXED if self._relaxes else _STALLED[self._task.method] if state.local_cuts is None else _NONCONVEX
        point = state.incumbent
        if (whole := self._made_whole(point)) is None:
            return self._results.infeasible(_NO_PLAN, self.subproblems.violations(point))
        return self._verify(whole, cause)

    def _survive(self, error: SolverError) -> None:
        """Goes on with the plan that there is."""
        if isinstance(error, CrossedBounds) and self._second_stage.fallbacks():
            self._state.lower = self._state.upper  # the LP is a relaxation, so the plan's cost is what is too low
            return
        self._failure = f"The search for a better plan failed. {error}"
        self._callback.note(self._failure)
        if isinstance(error, CrossedBounds):
            self._state.lower = -np.inf

    def _search(self) -> Ending:
        state = self._state
        subproblems = self.subproblems
        first = subproblems.program.first_stage
        method = {Method.BENDERS: benders, Method.PH: hedging, Method.MONOLITH: monolith}[self._task.method]
        self._take_up_state()
        self._relaxes = bool(subproblems.program.recourse.discrete) and method is not monolith
        if self._relaxes and state.phase is Phase.START:
            self._callback.note("           (The operation's on/off decisions and steps are relaxed in these rows.)")
        gap = self._task.gap.times(
            discrete.SHARE_OF_GAP if self._relaxes else _RADIAL_SHARE if self._second_stage.is_radial else 1
        )
        if state.phase is Phase.START and method is not monolith and self._study.topology.options:
            self._start_as_built(gap)
        if state.hint is not None:
            hint = np.clip(state.hint, first.col_lower, first.col_upper)
            benders.evaluate_and_add_cuts(subproblems, state, hint, gap)
            state.hint = None

        ending = Ending(method.solve(subproblems, state, gap, self._callback))
        if ending is Ending.STALLED and method is monolith and self._second_stage.is_radial:
            ending = benders.solve(subproblems, state, gap, self._callback)  # its LP's losses were a little too low
        if ending is Ending.STALLED and state.local_cuts is not None:
            ending = proving.solve(subproblems, state, gap, self._callback)
        return ending

    def _take_up_state(self) -> None:
        """Fits what an earlier run has left to this one."""
        state = self._state
        self.subproblems.take_cut_groups(state.layout)
        if not state.adopt(self.subproblems.layout):
            self._callback.note(
                "This version lays the model out differently, so the checkpoint's search starts afresh."
            )
        if self._earlier:
            self.subproblems.inherit(self._earlier)
        if state.phase is Phase.PROVING:
            state.phase = Phase.INTEGER
        if self._second_stage.is_radial and not state.has_exact_costs:
            state.doubt_costs()  # the LP is a relaxation, so its cuts still hold
            state.has_exact_costs = True

    def _start_as_built(self, gap: Gap) -> None:
        """Knowing nothing yet, the master would start from any network at all."""
        first = self.subproblems.program.first_stage
        point = self._investment.point(Plan())
        allowed = np.all((first.col_lower <= point) & (point <= first.col_upper)) and not first.violations(point)
        if allowed and not any(misshapen(self._study, Plan())):
            benders.evaluate_and_add_cuts(self.subproblems, self._state, point, gap)

    def _verify(self, state: SolverState, cause: str) -> RunResult:
        """Solves the best plan again, checks it, and repairs it if need be. `cause` is that of an open gap."""
        gap = self._task.gap
        assert state.incumbent is not None
        is_lp = not self._second_stage.is_radial
        evaluation = self._evaluation_of(state.incumbent, must_be_feasible=True)
        lower = state.lower
        allowed = 0.1 * gap.allowed(state.upper) + _AGREEMENT * state.magnitude
        # The monolith may stop at a dispatch that its own on/off decisions could better.
        cheaper = np.inf if state.choices is not None else allowed
        if not evaluation.feasible or (is_lp and not -cheaper <= evaluation.objective - state.upper <= allowed):
            raise self._ranks.shared(
                SolverError("Solved again, the best plan does not cost what the search had found.")
            )
        if self._second_stage.is_radial and evaluation.objective < lower - allowed:
            self._survive(CrossedBounds(lower, evaluation.objective))
            lower = -np.inf
        if self._fails(evaluation):
            repaired = self._repair(evaluation).of_search(state, gap)
            if repaired.violations:
                lead = "With the losses of an AC flow, no plan meets the limits"
                return self._results.infeasible(lead, repaired.violations)
            if not repaired.best:
                return self._unverified(evaluation, repaired.lower)
            evaluation.file.discard()
            evaluation = repaired.best
            lower = repaired.lower
            cause = _NONCONVEX
        if gap.closed(evaluation.objective, lower):
            return self._checked(Status.CONVERGED, "The gap is closed.", evaluation, lower)
        message = f"The plan is sound, but the gap stays open. {self._failure or cause}"
        return self._checked(Status.STALLED, message, evaluation, lower)

    def _made_whole(self, point: Floats) -> SolverState | None:
        """The search whose best plan has its true cost, whatever is discrete. None if there is no such plan."""
        subproblems = self.subproblems
        state = self._state
        if not isinstance(subproblems, discrete.DiscreteSubproblems):
            return state
        if not self._relaxes:
            assert state.choices is not None
            subproblems.give(point, state.choices)
            return state
        self._state = replace(state, upper=np.inf, incumbent=None)
        self._relaxes = False
        try:
            if not integer_search.solve(subproblems, self._state, point, self._task.gap, self._callback):
                return None
        except SolverError as error:
            if self._state.incumbent is None:
                raise
            self._survive(error)
        if self._state.incumbent is None:
            found = "\n  ".join(subproblems.violations(point)[:10])
            raise self._ranks.shared(SolverError(f"The best plans meet the limits only relaxed. {_TRY}\n  {found}"))
        return replace(self._state, cuts=state.cuts, local_cuts=state.local_cuts)

    def _evaluate(self) -> RunResult:
        first_stage = self.subproblems.program.first_stage
        point = self._investment.point(self._task.plan)
        if missed := list(misshapen(self._study, self._task.plan)) or first_stage.violations(point):
            return self._results.infeasible(_NOT_THIS, missed)
        evaluation = self._evaluation_of(point)
        if not evaluation.feasible:
            return self._results.infeasible(_NOT_THIS, self.subproblems.violations(point))
        if self._fails(evaluation):
            repaired = self._repair(evaluation).of_plan(point)
            if repaired.violations:
                return self._results.infeasible(f"{_NOT_THIS}, with the losses of an AC flow", repaired.violations)
            if not repaired.best:
                return self._unverified(evaluation, -np.inf)
            evaluation = repaired.best
        message = "The plan is costed."
        program = self.subproblems.program
        if program.recourse.discrete:
            relaxed = program.objective(point, self.subproblems.evaluate(point).costs)
            if not self._task.gap.closed(evaluation.objective, relaxed):
                message += (
                    f" With its on/off decisions and steps relaxed it costs {relaxed:,.0f}: no dispatch is cheaper."
                )
        return self._checked(Status.EVALUATED, message, evaluation, -np.inf)

    def _evaluation_of(self, point: Floats, must_be_feasible: bool = False) -> PlanEvaluation:
        """Where the radial solver gives no dispatch that passes the AC check, the LP solver takes its place."""
        second_stage = self._second_stage
        evaluation = PlanEvaluation(second_stage.model, second_stage.subproblems, point, self._callback.folder)
        try:
            with self._callback.activity("Dispatching the plan, and checking it by an AC flow"):
                evaluation.run()
            is_settled = not self._fails(evaluation) and (evaluation.feasible or not must_be_feasible)
        except Unsettled:
            is_settled = False
        if is_settled or not second_stage.is_radial:
            return evaluation
        evaluation.file.discard()
        self._callback.note("The radial solver could not settle the plan's dispatch, so it is left to the LP.")
        second_stage.fall_back()
        return self._evaluation_of(point)

    def _fails(self, evaluation: PlanEvaluation) -> bool:
        return self._study.settings.network.model == NetworkModel.BRANCH_FLOW and evaluation.finding.violations > 0

    def _repair(self, failed: PlanEvaluation) -> Repair:
        self._callback.note(f"The AC check fails, first in {failed.finding.example}. Repairing the dispatch.")
        return Repair(self._second_stage.repairable_model(), self._ranks, self._task, self._callback)

    def _unverified(self, evaluation: PlanEvaluation, lower: float) -> RunResult:
        message = f"The plan fails the AC check, and no repair was found. First in {evaluation.finding.example}."
        return self._checked(Status.UNVERIFIED, message, evaluation, lower)

    def _checked(self, status: Status, message: str, evaluation: PlanEvaluation, lower: float) -> RunResult:
        with self._callback.activity("Working out the results"):
            result = self._results.checked(status, message, evaluation, lower)
            result = replace(
                result, cost_without_builds=self._results.cost_without_builds(self.subproblems, evaluation)
            )
        self.operation_file = evaluation.file.path
        return result
