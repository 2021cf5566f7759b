"""A local search among the plans near one that has no sound dispatch, or that is not proven to be the best.

The cuts come from a relaxation. So they cannot show that a plan fails only once its gensets are on or off, or only
with the losses of an AC flow. This search relies on no cut: it changes the units in service, and checks each plan.

A *move* bounds the units of some candidates in some stages. It leads to the plan within those bounds that differs
least from the present one. The moves are tried in this order:

1. While no plan is sound: fewer units of all that cannot stand idle, by 1, 2, 4 and so on, since output that has
   nowhere to go is the usual cause.
2. One unit less, or one more, of a single candidate, or one switch closed: first in all stages, and then in each
   stage alone.

Whenever a plan is sound and is the cheapest so far, the search goes on from there. It repeats the move that has led
there, with twice the step for as long as that pays. The moves are gone through until none pays. If no plan at all is
sound by then, the search starts again from the plan that builds least.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from decomposition import highs
from decomposition.arrays import Floats, Ints
from decomposition.errors import SolverError
from decomposition.methods.level_set import projection_problem
from planning.evaluation.plan_evaluation import PlanEvaluation
from planning.planner.checking import PlanChecker
from planning.words import money

_MOST_PLANS = 200  # that are costed. More may find a cheaper plan, and each takes a pass over the subproblems
_MOST_DISPATCHES = 16  # that give no better plan. Each may need MILPs and a repair
_LEAST_SAVING = 0.1  # of the allowed gap. A plan that saves no more is not worth a dispatch


class _Move(NamedTuple):
    columns: Ints  # of the first stage
    change: float  # the least by which each has to rise, or, if negative, to fall


class NearbyPlans:
    """One local search. Every method is called by all ranks together."""

    def __init__(self, checker: PlanChecker) -> None:
        self._checker = checker
        self._investment = checker.second_stage.model.investment
        self._first_stage = checker.second_stage.subproblems.program.first_stage
        self._best: PlanEvaluation | None = None
        self._tried: set[bytes] = set()
        self._plans = 0  # that have been costed since the search started
        self._vain_dispatches = 0  # of those, that have not given a better plan

    def best_near(self, point: Floats, sound: PlanEvaluation | None = None) -> PlanEvaluation | None:
        """Returns the cheapest sound plan that is found, if any. `sound` is the dispatch at `point`, if it has one."""
        self._best = sound
        self._tried.add(point.tobytes())
        with self._checker.callback.activity("Trying nearby plans"):
            if self._best is None and self._checker.second_stage.spare_radial:
                self._keep_if_best(point)  # which has so far had only the LP solver's dispatch
            self._descend(point)
            if self._best is None:
                self._start_from_least(point)
        return self._best

    def _start_from_least(self, point: Floats) -> None:
        remove_all = _Move(self._investment.serving.ravel(), -np.inf)
        least = self._checker.ranks.first(partial(self._plan_after, point, remove_all))
        if least is not None:
            self._plans = 0
            self._vain_dispatches = 0
            self._try_plan(least)
            self._descend(least)

    def _descend(self, start: Floats) -> None:
        """Goes through the moves until none pays. Until a plan is sound, they are moves from `start`."""
        has_improved = True
        while has_improved:
            has_improved = False
            for move in self._moves(start):
                while self._try_move(self._best.point if self._best else start, move):
                    has_improved = True
                    move = move._replace(change=2 * move.change)

    def _try_move(self, point: Floats, move: _Move) -> bool:
        """Makes a move from a plan, and says whether that has given a new best plan."""
        if self._plans >= _MOST_PLANS or self._vain_dispatches >= _MOST_DISPATCHES:
            return False
        neighbour = self._checker.ranks.first(partial(self._plan_after, point, move))
        return neighbour is not None and self._try_plan(neighbour)

    def _try_plan(self, point: Floats) -> bool:
        if point.tobytes() in self._tried:
            return False
        self._tried.add(point.tobytes())
        self._plans += 1
        return self._keep_if_best(point)

    def _moves(self, start: Floats) -> Iterator[_Move]:
        serving = self._investment.serving  # stage x candidate
        always_injects = np.array([asset.always_injects for asset in self._checker.task.study.candidates], dtype=bool)
        forced = serving[:, always_injects].ravel()
        fewer = 1
        while self._best is None and fewer < 2 * start[forced].max(initial=0):
            yield _Move(forced, -fewer)
            fewer *= 2

        forced_first = np.argsort(~always_injects, kind="stable")
        for stages in (slice(None), *range(len(serving))):
            for change in (-1, 1):
                for k in forced_first:
                    yield _Move(np.atleast_1d(serving[stages, k]), change)
            for switch in self._investment.closed.T:
                yield _Move(np.atleast_1d(switch[stages]), 1)

    def _plan_after(self, point: Floats, move: _Move) -> Floats | None:
        """Returns the nearest plan that makes a move as far as the bounds allow, or None if there is none."""
        first_stage = self._first_stage
        lower = first_stage.col_lower.copy()
        upper = first_stage.col_upper.copy()
        moved = np.clip(point[move.columns] + move.change, lower[move.columns], upper[move.columns])
        if np.array_equal(moved, point[move.columns]):
            return None
        bounds = lower if move.change > 0 else upper
        bounds[move.columns] = moved

        linking = np.unique(self._investment.linking_columns)
        within_bounds = replace(first_stage, col_lower=lower, col_upper=upper)
        problem = projection_problem(within_bounds, linking, point[linking], ranges=np.ones(len(linking)))
        result = highs.solve(highs.load(problem), problem, self._checker.callback)
        if result.stop:
            raise result.stop
        return None if result.point is None else result.point[: len(point)]

    def _keep_if_best(self, point: Floats) -> bool:
        """Dispatches a plan if its relaxed cost promises a saving, and says whether it has become the best."""
        checker = self._checker
        to_beat = np.inf
        if self._best:
            to_beat = self._best.objective - _LEAST_SAVING * checker.task.gap.allowed(self._best.objective)
        try:
            subproblems = checker.second_stage.subproblems
            if subproblems.program.objective(point, subproblems.evaluate(point).costs) >= to_beat:
                return False
            self._vain_dispatches += 1
            evaluation = checker.sound_dispatch(point)
        except SolverError as error:
            checker.callback.note(f"A nearby plan could not be costed. {error}")
            return False
        if evaluation is None:
            return False
        if evaluation.objective >= to_beat:
            evaluation.file.discard()
            return False

        if self._best:
            self._best.file.discard()
        self._best = evaluation
        self._vain_dispatches -= 1
        cost = money(checker.task.study.base.money * evaluation.objective)
        checker.callback.note(f"A nearby plan is sound, and costs {cost}.")
        return True
