"""Leads from the end of a search to a plan whose dispatch passes the AC check, or to the reason why there is none.

These are the steps 2 to 6 at the head of `solve.py`.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from decomposition.arrays import Floats
from decomposition.errors import CrossedBounds, SolverError
from decomposition.gap import Gap
from decomposition.methods import infeasibility
from decomposition.state import Ending, SolverState
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.planner.checking import PlanChecker
from planning.planner.nearby import NearbyPlans
from planning.planner.search import NONCONVEX, PlanSearch
from planning.study.plan import radiality_violations

# The final cost of a plan may differ from the search's by the sum of these two. More than that is taken for an error.
_DRIFT_SHARE_OF_GAP = 0.1  # since the search costs a plan only as accurately as the gap needs
_DRIFT_SHARE_OF_COSTS = 1e-6  # for the solvers' tolerances, which remain at a gap of 0

_SMALL_STUDY = 2_000  # buses x steps x subproblems. Up to this, further work on an open gap takes only seconds
_WIDE_GAP = Gap(0.02)  # beyond this, a stalled search has probably been misled by its local cuts

_DOES_NOT_ADD_UP = "The best plan of the search did not add up when it was recomputed, so there is no bound."


@dataclass(frozen=True)
class Outcome:
    """What a search has come to.

    Attributes:
        evaluation: The best plan, if there is one. It fails the AC check only if no plan was found that passes.
        lower: The lower bound. It is infinite if it is proved that no plan is feasible.
        cause: Why the gap may have stayed open.
        violations: Without a plan, the limits that the nearest one misses.
    """

    evaluation: PlanEvaluation | None
    lower: float
    cause: str = ""
    violations: list[str] = field(default_factory=list)


class Verification:
    """Verifies the best plan of one search. Every method is called by all ranks together."""

    def __init__(self, search: PlanSearch, checker: PlanChecker) -> None:
        self._search = search
        self._checker = checker
        self._second_stage = checker.second_stage
        self._gap = checker.task.gap

    def outcome(self, ending: Ending) -> Outcome:
        """Returns the outcome of the search. It has no bound if the cost of its plan refutes that."""
        outcome = self._verified(ending)
        evaluation = outcome.evaluation
        if evaluation is None or not self._has_exact_cost(evaluation):
            return outcome
        if evaluation.objective >= outcome.lower - self._tolerance(evaluation.objective):
            return outcome
        money_base = self._search.state.money_base
        self._search.recover_from(CrossedBounds(money_base * outcome.lower, money_base * evaluation.objective))
        return replace(outcome, lower=-np.inf)

    def _verified(self, ending: Ending) -> Outcome:
        search = self._search
        point = search.state.incumbent
        if point is None:
            return self._without_plan(ending)
        cause = search.cause_of_open_gap()

        # 2. Integer operation.
        state = search.enforce_integer_operation()
        if state is None:
            return Outcome(None, np.inf, violations=self._violations(point))
        if state.incumbent is None:
            return self._with_nearby_plan(point, Outcome(None, state.lower, cause, self._violations(point)))

        # 3 and 4. Final dispatch and AC check.
        point = state.incumbent
        lower = state.lower
        evaluation = self._confirm_best_plan(state)
        if not evaluation.feasible:
            evaluation.file.discard()
            return self._with_nearby_plan(point, Outcome(None, lower, cause, evaluation.subproblems.violations(point)))
        if self._checker.is_sound(evaluation):
            return self._improved(Outcome(evaluation, lower, cause), has_converged=ending is Ending.CONVERGED)
        if not self._checker.fails_ac_check(evaluation):  # so the model is at fault, and its bound proves nothing
            return self._with_nearby_plan(point, Outcome(evaluation, -np.inf, _DOES_NOT_ADD_UP))

        # 5. Repair.
        repaired = self._checker.repair_of(evaluation).of_search(state, self._gap)
        if repaired.best is None and not repaired.violations:  # `evaluate` may still find what this plan misses
            repaired = replace(self._checker.new_repair().of_plan(point), lower=repaired.lower)
        if repaired.best is None and not repaired.violations:
            return self._with_nearby_plan(point, Outcome(evaluation, repaired.lower, NONCONVEX))
        evaluation.file.discard()
        outcome = Outcome(repaired.best, repaired.lower, NONCONVEX, repaired.violations)
        return self._improved(outcome) if repaired.best else self._with_nearby_plan(point, outcome)

    def _without_plan(self, ending: Ending) -> Outcome:
        """A search with nonconvex subproblems may end with neither a plan nor a proof that there is none."""
        checker = self._checker
        state = self._search.state
        subproblems = self._second_stage.subproblems
        missed = checker.ranks.first(lambda: infeasibility.first_stage_violations(subproblems.program.first_stage))
        if missed:
            return Outcome(None, np.inf, violations=missed)
        nearest = infeasibility.nearest_plan(subproblems, state, checker.callback)
        violations = self._violations(nearest)
        if violations and ending is Ending.INFEASIBLE:
            return Outcome(None, np.inf, violations=violations)

        outcome = Outcome(None, state.lower, NONCONVEX, violations)
        if not checker.task.checked:
            return outcome
        sound = None if violations else checker.sound_dispatch(nearest)
        outcome = replace(outcome, evaluation=sound) if sound else self._with_nearby_plan(nearest, outcome)
        if outcome.evaluation is None:
            return replace(outcome, violations=violations or self._violations_without_builds())
        return self._after_new_search(outcome.evaluation)

    def _after_new_search(self, sound: PlanEvaluation) -> Outcome:
        """Lets the search go on from its first sound plan, since it may now find a better one, and a bound."""
        ending = self._search.run_from(sound.point)
        if self._search.state.incumbent is None:
            return Outcome(sound, -np.inf, NONCONVEX)
        outcome = self._verified(ending)
        found = outcome.evaluation
        if found is None:
            return Outcome(sound, outcome.lower if outcome.lower < np.inf else -np.inf, NONCONVEX)
        if self._checker.is_sound(found) and found.objective < sound.objective:
            sound.file.discard()
            return outcome
        found.file.discard()
        return replace(outcome, evaluation=sound)

    def _confirm_best_plan(self, state: SolverState) -> PlanEvaluation:
        """Dispatches and checks the best plan. The LP solver has to find the same cost as in the search."""
        assert state.incumbent is not None
        evaluation = self._checker.dispatch(state.incumbent, must_be_feasible=True)
        if self._second_stage.is_radial or not evaluation.feasible:
            return evaluation
        tolerance = self._tolerance(state.upper)
        # The monolith may stop at a dispatch that can be improved on under its own discrete decisions.
        allowed_saving = np.inf if state.choices is not None else tolerance
        if not -allowed_saving <= evaluation.objective - state.upper <= tolerance:
            error = SolverError("Solved again, the best plan does not cost what the search had found.")
            raise self._checker.ranks.shared(error)
        return evaluation

    def _tolerance(self, cost: float) -> float:
        return _DRIFT_SHARE_OF_GAP * self._gap.allowed(cost) + _DRIFT_SHARE_OF_COSTS * self._search.state.magnitude

    def _has_exact_cost(self, evaluation: PlanEvaluation) -> bool:
        """The LP solver's cost is a little too low, so only the radial solver's can refute a bound."""
        return self._second_stage.is_radial and evaluation.subproblems is self._second_stage.subproblems

    # 6. Nearby plans.

    def _with_nearby_plan(self, point: Floats, failed: Outcome) -> Outcome:
        """Puts a sound plan near `point` in the place of an outcome without one, if it finds any."""
        self._checker.callback.note("The best plan has no sound dispatch, so nearby plans are tried.")
        evaluation = NearbyPlans(self._checker).best_near(point)
        if evaluation is None:
            return failed
        if failed.evaluation:
            failed.evaluation.file.discard()
        return Outcome(evaluation, failed.lower, failed.cause)

    def _improved(self, outcome: Outcome, has_converged: bool = False) -> Outcome:
        """Looks for a cheaper plan nearby, if the gap is open and that is either quick or likely to pay.

        If the search `has_converged`, the gap is only that of the discrete decisions which it has relaxed.
        """
        evaluation = outcome.evaluation
        assert evaluation is not None
        study = self._checker.task.study
        is_small = len(study.tree.buses) * study.steps * study.subproblems <= _SMALL_STUDY
        is_wide = not _WIDE_GAP.closed(evaluation.objective, outcome.lower)
        is_far_off = is_wide and not has_converged and not self._search.has_tried_nearby_plans
        if self._gap.closed(evaluation.objective, outcome.lower) or not (is_small or is_far_off):
            return outcome
        return replace(outcome, evaluation=NearbyPlans(self._checker).best_near(evaluation.point, evaluation))

    def _violations_without_builds(self) -> list[str]:
        """These are for when the nearest plan is so large that no flow can be found for it."""
        task = self._checker.task
        radiality = list(radiality_violations(task.study, task.plan))
        return radiality or self._violations(self._second_stage.model.investment.point(task.plan))

    def _violations(self, point: Floats) -> list[str]:
        return self._second_stage.subproblems.violations(point)
