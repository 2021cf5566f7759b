"""The steps of a run, from a task to its result.

1. Search: the task's method finds the best plan and a lower bound. Needless builds are then dropped.
2. Integer operation: where the search has relaxed on/off decisions, taps or capacitor steps, they are enforced.
3. Final dispatch: every subproblem of the best plan is solved again, and its operation is kept.
4. AC check: each step of that dispatch is compared with an exact power flow.
5. Repair: if the check fails, the dispatch is restricted until it passes, and other plans may be tried.
6. Nearby plans: these are tried if there is still no sound plan, or if the gap is wide or the study small.
7. Ties: if the objective is the CVaR alone, the futures outside its tail get their plans.
8. Recomputation: the plan's balance, yearly limits and costs are worked out again from its dispatch.

If no plan mends some voltage limit or rating, the steps are taken again with that limit widened.

A task that only evaluates a given plan takes the steps 3, 4, 5 and 8.
"""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback, UnloggedCallback
from decomposition.cuts.kinds import Cuts
from decomposition.errors import SolverError, Stopped
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import SolverState
from planning.devices.upgrade import Upgrade
from planning.evaluation.assemble import ResultBuilder
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.investment import Investment
from planning.planner.checking import PlanChecker
from planning.planner.migration import migrate
from planning.planner.search import PlanSearch
from planning.planner.ties import with_ties_broken
from planning.planner.verification import Verification
from planning.results.result import RunResult, Status
from planning.second_stage import SecondStage
from planning.study.plan import asset_limit_violations, radiality_violations
from planning.study.study import Study
from planning.task import Method, Task
from planning.words import money

# The first lines of the messages that list violated limits.
_NO_PLAN = "No plan meets the limits. The nearest misses these"
_NO_PLAN_FOUND = "No plan was found that meets the limits, though one may exist. The nearest misses these"
_UNFIXABLE = "The plan is the best for the rest of the grid. Even with all that is on offer, these limits are missed"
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
        self._widens_limits = True  # where nothing on offer mends them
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
        search = PlanSearch(self._task, self._state, self._second_stage, self._callback)
        self._search = search
        ending = search.run(self._earlier)
        if not self._task.checked and search.state.incumbent is not None:
            # Neither a relaxed cost nor one that includes the price of an epsilon constraint is the plan's own.
            has_true_cost = not search.is_relaxed and not self._task.epsilon
            return self._results.unchecked(Status(ending), "The plan has had no AC check.", has_true_cost)

        outcome = Verification(search, self._checker).outcome(ending)
        evaluation = outcome.evaluation
        lower = outcome.lower
        if evaluation is None and (for_the_rest := self._result_for_the_rest()):
            return for_the_rest
        if evaluation is None:
            return self._infeasible_result(_NO_PLAN if lower == np.inf else _NO_PLAN_FOUND, outcome.violations)
        if self._checker.fails_ac_check(evaluation):
            return self._unverified_result(evaluation, lower, "neither a repair nor a sound plan nearby")
        if self.subproblems.program.all_futures.risk.weight == 1:
            evaluation = with_ties_broken(evaluation, self._checker)

        if self._task.gap.closed(evaluation.objective, lower):
            message = "The plan is proven to be within the gap of the best."
            return self._checked_result(Status.CONVERGED, message, evaluation, lower)
        message = f"The plan is sound, but the gap stays open. {search.failure or outcome.cause}"
        return self._checked_result(Status.STALLED, message, evaluation, lower)

    def _result_for_the_rest(self) -> RunResult | None:
        """Where no upgrade on offer mends some limits, returns an infeasible result with the best plan for the rest."""
        study = self._given_task.study
        has_upgrades = any(isinstance(asset, Upgrade) for asset in study.candidates)
        is_own_run = self._task.epsilon is None and self._widens_limits
        if not (has_upgrades and is_own_run and self._second_stage.is_radial) or study.topology.is_reconfigurable:
            return None
        from planning.reinforcement import unfixable  # it loads Numba

        for variant, condition in unfixable.variants_to_test(study):
            tested = self if variant is study else self._planner_of(variant)
            limits = self._ranks.first(partial(unfixable.unfixable_limits, tested._second_stage.model, self._callback))
            if not limits:
                continue
            self._callback.note("Nothing on offer mends some limits, so the rest of the grid is planned without them.")
            planner = self._planner_of(unfixable.widened(study, limits))
            with self._callback.activity("Planning the rest of the grid"):
                unfixable.narrow_other_stages(planner._second_stage.model, self._second_stage.model, limits)
                rest = planner._solve_afresh()
            if rest.status in (Status.CONVERGED, Status.STALLED):
                self.operation_file = planner.operation_file
                infeasible = self._results.infeasible(_UNFIXABLE + condition, list(unfixable.described(study, limits)))
                return unfixable.as_infeasible(rest, infeasible)
        return None

    def _planner_of(self, variant: Study) -> "Planner":
        task = replace(self._given_task, study=variant, method=Method.BENDERS)
        planner = Planner(task, SolverState(Cuts.none(0)), self._ranks, UnloggedCallback(self._callback))
        planner._widens_limits = False
        return planner

    def _solve_afresh(self) -> RunResult:
        migrate(self._state, self._task, self._callback)
        return self._solve()

    def _evaluate_given_plan(self) -> RunResult:
        plan = self._task.plan
        first_stage = self.subproblems.program.first_stage
        point = self._investment.point(plan)
        violations = list(radiality_violations(self._study, plan)) or first_stage.violations(point)
        if violations:
            return self._results.infeasible(_GIVEN_PLAN_FAILS, violations)

        evaluation = self._checker.dispatch(point)
        if not evaluation.feasible:
            return self._infeasible_result(_GIVEN_PLAN_FAILS, evaluation.subproblems.violations(point))
        if self._checker.fails_ac_check(evaluation):
            repaired = self._checker.repair_of(evaluation).of_plan(point)
            if repaired.violations:
                lead = f"{_GIVEN_PLAN_FAILS}, with the losses of an AC flow"
                return self._results.infeasible(lead, repaired.violations)
            if not repaired.best:
                return self._unverified_result(evaluation, -np.inf, "no repair")
            evaluation = repaired.best

        message = "The plan is costed." + self._remark_on_relaxed_cost(point, evaluation.objective)
        return self._checked_result(Status.EVALUATED, message, evaluation, -np.inf)

    # The results that a run can end with.

    def _checked_result(self, status: Status, message: str, evaluation: PlanEvaluation, lower: float) -> RunResult:
        if status is not Status.UNVERIFIED and (discrepancies := evaluation.discrepancies()):
            status = Status.UNVERIFIED
            message = f"Recomputed from its dispatch, the plan does not add up. First in {discrepancies[0]}."
        with self._callback.activity("Working out the results"):
            result = self._results.checked(status, message, evaluation, lower)
            cost_without_builds = self._results.cost_without_builds(self.subproblems, evaluation)
        self.operation_file = evaluation.file.path
        return replace(result, cost_without_builds=cost_without_builds)

    def _unverified_result(self, evaluation: PlanEvaluation, lower: float, not_found: str) -> RunResult:
        message = f"The plan fails the AC check, and {not_found} was found. First in {evaluation.finding.example}."
        return self._checked_result(Status.UNVERIFIED, message, evaluation, lower)

    def _infeasible_result(self, lead: str, violations: list[str]) -> RunResult:
        """Nothing is called infeasible unless it can be said which limit is missed."""
        if not violations:
            error = SolverError("The solver has found neither a dispatch, nor a limit that stands in the way of one.")
            raise self._ranks.shared(error)
        return self._results.infeasible(lead, violations)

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

    @cached_property
    def _checker(self) -> PlanChecker:
        return PlanChecker(self._task, self._second_stage, self._ranks, self._callback)
