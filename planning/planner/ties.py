"""Breaks the ties of an objective that is the CVaR alone, by the expected cost.

At a weight of 1, the futures outside the tail do not count, so a search may leave them with any plan that keeps them
there. A second search therefore fixes the decisions along the futures in the tail, and minimises the expected cost over
the others. If that moves a further future into the tail, and so raises the CVaR, its decisions are fixed too, and the
search is repeated. The first search's bound still holds, since the objective is the same.
"""

from dataclasses import replace

import numpy as np

from decomposition.arrays import Floats, Mask
from decomposition.callback import UnloggedCallback
from decomposition.cuts.kinds import Cuts
from decomposition.state import SolverState
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.formulation.investment import Investment
from planning.planner.checking import PlanChecker
from planning.planner.search import PlanSearch
from planning.planner.verification import Verification
from planning.second_stage import SecondStage
from planning.study.plan import Plan

_SAME_OBJECTIVE = 0.05  # of the allowed gap: what two dispatches of the same tail may differ by


def with_ties_broken(best: PlanEvaluation, checker: PlanChecker) -> PlanEvaluation:
    """Returns a sound plan with the same CVaR as `best`, and as low an expected cost as is found."""
    gap = checker.task.gap
    is_fixed = _tail(best)  # by future
    while not is_fixed.all():
        with checker.callback.activity("Planning the futures outside the tail"):
            point = _least_expected_cost(best, is_fixed, checker)
        if point is None or np.array_equal(point, best.point):
            break
        other = checker.sound_dispatch(point)
        if other is None:
            break
        has_same_cvar = other.objective <= best.objective + _SAME_OBJECTIVE * gap.allowed(best.objective)
        if has_same_cvar and sum(other.costs.values()) < sum(best.costs.values()):
            best.file.discard()
            return other
        other.file.discard()
        has_entered = _tail(other) & ~is_fixed
        if not has_entered.any():
            break
        is_fixed |= has_entered
    return best


def _tail(evaluation: PlanEvaluation) -> Mask:
    """Marks the futures whose costs make up a plan's CVaR."""
    futures = evaluation.model.program.all_futures
    costs = futures.costs(evaluation.point, evaluation.operating_costs)
    return futures.risk.tail(costs, futures.probabilities) > 0


def _least_expected_cost(best: PlanEvaluation, is_fixed: Mask, checker: PlanChecker) -> Floats | None:
    """Searches for the plan of least expected cost, among those that agree with `best` in the marked futures."""
    study = checker.task.study
    paths = [path for path, fixed in zip(study.timeline.paths.values(), is_fixed, strict=True) if fixed]
    settled = best.model.investment.plan(best.point, stages=np.unique(np.concatenate(paths)).tolist())
    given = checker.task.plan
    settings = replace(study.settings, risk=replace(study.settings.risk, cvar_weight=0.0))
    task = replace(
        checker.task,
        study=replace(study, settings=settings),
        plan=Plan({**given.built, **settled.built}, {**given.closed, **settled.closed}),
    )

    ranks = checker.ranks
    callback = UnloggedCallback(checker.callback)
    second_stage = SecondStage(task, Investment(task.study, task.epsilon), ranks, callback)
    state = SolverState(Cuts.none(0), hint=best.point, money_base=study.base.money)
    search = PlanSearch(task, state, second_stage, callback)
    outcome = Verification(search, PlanChecker(task, second_stage, ranks, callback)).outcome(search.run(earlier=None))
    if outcome.evaluation is None:
        return None
    outcome.evaluation.file.discard()
    return outcome.evaluation.point
