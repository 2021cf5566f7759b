"""The steps of a run, from a task to its result.

1. Search: the task's method finds the best plan and a lower bound.
2. Integer operation: where the search has relaxed on/off decisions, taps or capacitor steps, they are enforced.
3. Final dispatch: every subproblem of the best plan is solved again, and its operation is kept.
4. AC check: each step of that dispatch is compared with an exact power flow.
5. Repair: if the check fails, the dispatch is restricted until it passes, and other plans may be tried.

A task that only evaluates a given plan starts at the third step.
"""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.errors import CrossedBounds, SolverError, Stopped
from decomposition.methods import infeasibility
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.solver import NoDispatchFound
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, SolverState
from planning.data.settings import NetworkModel
from planning.evaluation.assemble import ResultBuilder
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.investment import Investment
from planning.planner.migration import migrate
from planning.planner.search import NONCONVEX, PlanSearch
from planning.repair.search import Repair
from planning.results.result import RunResult, Status
from planning.second_stage import SecondStage
from planning.study.plan import asset_limit_violations, radiality_violations
from planning.task import Method, Task
from planning.words import money

# The final cost of a plan may differ from the search's by the sum of these two. More than that is taken for an error.
_DRIFT_SHARE_OF_GAP = 0.1  # since the search costs a plan only as accurately as the gap needs
_DRIFT_SHARE_OF_COSTS = 1e-6  # for the solvers' tolerances, which remain at a gap of 0

# The first lines of the messages that list violated limits.
_NO_PLAN = "No plan meets the limits. The nearest misses these"
_NO_PLAN_FOUND = "No plan was found that meets the limits in an AC flow, though one may exist. The nearest misses these"
_NO_PLAN_WITH_AC_LOSSES = "With the losses of an AC flow, no plan meets the limits"
_GIVEN_PLAN_FAILS = "The plan does not meet the limits"


class Planner:
    """Carries out one task. Every method is called by all ranks together.

    `state` is where the search starts, and is updated as it goes on. For a point of a trade-off curve, `earlier` are
    the subproblems of the same study at another level of its epsilon constraint.
    """

    def __init__(
        self, task: Task, state: SolverState, ranks: Ranks, callback: SolverCallback, earlier: Subproblems | None = None
    ) -> None:
        self._given_task = task
        self._task = task.in_per_unit()
        self._study = self._task.study
        self._state = state
        self._ranks = ranks
        self._callback = callback
        self._earlier = earlier
        self._search: PlanSearch | None = None  # once one has begun
        self.operation_file: Path | None = None  # on the first rank, once the result has an operation

    @property
    def subproblems(self) -> Subproblems:
        return self._second_stage.subproblems

    def run(self) -> RunResult:
        """Returns the task's result, also if the study is infeasible or the run is stopped."""
        only_evaluates = self._task.method is Method.EVALUATE
        migrate(self._state, self._task, self._callback)
        try:
            violations = list(asset_limit_violations(self._study, self._task.plan))
            if violations:
                return self._results.infeasible(_GIVEN_PLAN_FAILS if only_evaluates else _NO_PLAN, violations)
            result = self._evaluate_given_plan() if only_evaluates else self._solve()
            return replace(result, lp_fallbacks=self._second_stage.fallbacks())
        except Stopped as stop:
            return self._stopped_result(stop)

    def _solve(self) -> RunResult:
        # 1. Search.
        search = PlanSearch(self._task, self._state, self._second_stage, self._ranks, self._callback)
        self._search = search
        ending = search.run(self._earlier)
        point = search.state.incumbent
        if point is None:
            return self._result_without_plan(search.state, ending)
        if not self._task.checked:
            # Neither a relaxed cost nor one that includes the price of an epsilon constraint is the plan's own.
            has_true_cost = not search.is_relaxed and not self._task.epsilon
            return self._results.unchecked(Status(ending), "The plan has had no AC check.", has_true_cost)
        cause = search.cause_of_open_gap()

        # 2. Integer operation.
        state = search.enforce_integer_operation()
        if state is None:
            return self._results.infeasible(_NO_PLAN, self.subproblems.violations(point))

        # 3 and 4. Final dispatch and AC check.
        evaluation, lower = self._confirm_best_plan(search, state)

        # 5. Repair.
        if self._fails_ac_check(evaluation):
            repaired = self._start_repair(evaluation).of_search(state, self._task.gap)
            if repaired.violations:
                return self._results.infeasible(_NO_PLAN_WITH_AC_LOSSES, repaired.violations)
            if not repaired.best:
                return self._unverified_result(evaluation, repaired.lower)
            evaluation.file.discard()
            evaluation = repaired.best
            lower = repaired.lower
            cause = NONCONVEX

        if self._task.gap.closed(evaluation.objective, lower):
            return self._checked_result(
                Status.CONVERGED, "The plan is proven to be within the gap of the best.", evaluation, lower
            )
        message = f"The plan is sound, but the gap stays open. {search.failure or cause}"
        return self._checked_result(Status.STALLED, message, evaluation, lower)

    def _evaluate_given_plan(self) -> RunResult:
        plan = self._task.plan
        first_stage = self.subproblems.program.first_stage
        point = self._investment.point(plan)
        violations = list(radiality_violations(self._study, plan)) or first_stage.violations(point)
        if violations:
            return self._results.infeasible(_GIVEN_PLAN_FAILS, violations)

        # 3 and 4. Final dispatch and AC check.
        evaluation = self._dispatch_and_check(point)
        if not evaluation.feasible:
            return self._results.infeasible(_GIVEN_PLAN_FAILS, self.subproblems.violations(point))

        # 5. Repair.
        if self._fails_ac_check(evaluation):
            repaired = self._start_repair(evaluation).of_plan(point)
            if repaired.violations:
                lead = f"{_GIVEN_PLAN_FAILS}, with the losses of an AC flow"
                return self._results.infeasible(lead, repaired.violations)
            if not repaired.best:
                return self._unverified_result(evaluation, -np.inf)
            evaluation = repaired.best

        message = "The plan is costed." + self._remark_on_relaxed_cost(point, evaluation.objective)
        return self._checked_result(Status.EVALUATED, message, evaluation, -np.inf)

    # The final dispatch, the AC check and the repair.

    def _confirm_best_plan(self, search: PlanSearch, state: SolverState) -> tuple[PlanEvaluation, float]:
        """Dispatches and checks the best plan, and compares its cost with what the search has found.

        Returns the evaluation and the lower bound, which is -inf if the plan's cost refutes it.
        """
        assert state.incumbent is not None
        searched_by_lp = not self._second_stage.is_radial  # read first, since the dispatch may fall back to the LP
        evaluation = self._dispatch_and_check(state.incumbent, must_be_feasible=True)
        tolerance = _DRIFT_SHARE_OF_GAP * self._task.gap.allowed(state.upper) + _DRIFT_SHARE_OF_COSTS * state.magnitude

        is_confirmed = evaluation.feasible
        if is_confirmed and searched_by_lp:
            # The monolith may stop at a dispatch that can be improved on under its own discrete decisions.
            allowed_saving = np.inf if state.choices is not None else tolerance
            is_confirmed = -allowed_saving <= evaluation.objective - state.upper <= tolerance
        if not is_confirmed:
            error = SolverError("Solved again, the best plan does not cost what the search had found.")
            raise self._ranks.shared(error)

        if self._second_stage.is_radial and evaluation.objective < state.lower - tolerance:
            search.recover_from(CrossedBounds(state.money_base * state.lower, state.money_base * evaluation.objective))
            return evaluation, -np.inf
        return evaluation, state.lower

    def _dispatch_and_check(self, point: Floats, must_be_feasible: bool = False) -> PlanEvaluation:
        """Where the radial solver gives no dispatch that passes the AC check, the LP solver takes its place."""
        second_stage = self._second_stage
        evaluation = PlanEvaluation(second_stage.model, second_stage.subproblems, point, self._callback.folder)
        try:
            with self._callback.activity("Dispatching the plan, and checking it by an AC flow"):
                evaluation.run()
            is_acceptable = not self._fails_ac_check(evaluation) and (evaluation.feasible or not must_be_feasible)
        except NoDispatchFound:
            is_acceptable = False
        if is_acceptable or not second_stage.is_radial:
            return evaluation

        evaluation.file.discard()
        self._callback.note("The radial solver could not find the plan's dispatch, so it is left to the LP.")
        second_stage.fall_back()
        return self._dispatch_and_check(point)

    def _fails_ac_check(self, evaluation: PlanEvaluation) -> bool:
        """Under `block-losses` the check only reports, so no plan fails it."""
        is_branch_flow = self._study.settings.network.model == NetworkModel.BRANCH_FLOW
        return is_branch_flow and evaluation.finding.violations > 0

    def _start_repair(self, failed: PlanEvaluation) -> Repair:
        self._callback.note(f"The AC check fails, first in {failed.finding.example}. Repairing the dispatch.")
        return Repair(self._second_stage.repairable_model(), self._ranks, self._task, self._callback)

    # The results that a run can end with.

    def _checked_result(self, status: Status, message: str, evaluation: PlanEvaluation, lower: float) -> RunResult:
        with self._callback.activity("Working out the results"):
            result = self._results.checked(status, message, evaluation, lower)
            cost_without_builds = self._results.cost_without_builds(self.subproblems, evaluation)
        self.operation_file = evaluation.file.path
        return replace(result, cost_without_builds=cost_without_builds)

    def _unverified_result(self, evaluation: PlanEvaluation, lower: float) -> RunResult:
        message = f"The plan fails the AC check, and no repair was found. First in {evaluation.finding.example}."
        return self._checked_result(Status.UNVERIFIED, message, evaluation, lower)

    def _result_without_plan(self, state: SolverState, ending: Ending) -> RunResult:
        """Lists the limits that the nearest plan misses.

        A search with nonconvex subproblems may end with neither a plan nor a proof that there is none. For any other
        search, that is an error.
        """
        is_proven = ending is Ending.INFEASIBLE
        if not is_proven and state.local_cuts is None:
            error = SolverError("The search has stalled before it found a plan that meets the limits.")
            raise self._ranks.shared(error)
        violations = infeasibility.violations(self.subproblems, state, self._callback)
        return self._results.infeasible(_NO_PLAN if is_proven else _NO_PLAN_FOUND, violations)

    def _stopped_result(self, stop: Stopped) -> RunResult:
        results = self._results
        if results.state.incumbent is None:
            progress = "No plan is known yet"
        else:
            progress = "The best plan so far has had no final dispatch and no AC check"
        message = f"{stop} {progress}; `feederplan resume` carries on."
        is_relaxed = self._search is not None and self._search.is_relaxed
        return results.unchecked(Status.STOPPED, message, has_true_cost=not is_relaxed)

    def _remark_on_relaxed_cost(self, point: Floats, cost: float) -> str:
        """A discrete dispatch is not proven optimal. Where it is far above its relaxation, a sentence says so."""
        program = self.subproblems.program
        if not program.recourse.discrete:
            return ""
        relaxed = program.objective(point, self.subproblems.evaluate(point).costs)
        if self._task.gap.closed(cost, relaxed):
            return ""
        amount = money(self._study.base.money * relaxed)
        return f" With its on/off decisions and steps relaxed it costs {amount}: no dispatch is cheaper."

    @property
    def _results(self) -> ResultBuilder:
        state = self._search.state if self._search else self._state
        return ResultBuilder(self._given_task, self._investment, state, self._ranks.size)

    # The models are built on first use, within `run`, so that a stop during a long build still gives a result.

    @cached_property
    def _investment(self) -> Investment:
        return Investment(self._study, self._task.epsilon)

    @cached_property
    def _second_stage(self) -> SecondStage:
        return SecondStage(self._task, self._investment, self._ranks, self._callback)
