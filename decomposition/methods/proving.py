"""Raises the lower bound, once local cuts promise no better plan and the proving cuts still leave a gap.

First come Benders iterations on the proving cuts alone. When those gain little, the links are narrowed to the ranges in
which a plan could still beat the incumbent by the gap: optimisation-based bound tightening (Gleixner et al., J. Glob.
Optim. 67, 2017). A subproblem's relaxation is tighter over narrower ranges, and so the iterations begin again.

Cuts that hold only within narrowed ranges stay in this module.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, Cuts
from decomposition.gap import Gap
from decomposition.methods import benders
from decomposition.methods.master import Master
from decomposition.second_stage.solver import Effort
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState

_MASTER_SHARE = 0.2  # of the gap
_LEVEL_SHARE = 0.9  # of the gap: a plan that gains less on the incumbent need not be looked for
_GAIN = 0.1  # of the gap that is left: an iteration whose cuts lift its own point by less has gained little
_NARROWING = 0.9  # a narrowing that leaves this share of the ranges has failed
_PATIENCE = 12
_PROGRESS = 0.9  # the search ends when so many iterations leave this share of the gap
_VIOLATED = 1e-7


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    first = subproblems.program.first_stage
    search = _Search(subproblems, state, gap, callback)
    left: list[float] = []
    subproblems.narrow(first.col_lower, first.col_upper, Effort.THOROUGH)
    try:
        while not gap.closed(state.upper, state.lower):
            callback.iterating()
            state.phase = Phase.PROVING
            has_gained = search.iterate()
            if has_gained is None:
                return Ending.INFEASIBLE
            state.close_iteration()
            callback.iterated(state)
            left.append(state.upper - state.lower)
            is_slow = len(left) > _PATIENCE and _PROGRESS * left[-1 - _PATIENCE] < left[-1] < np.inf
            if not gap.closed(state.upper, state.lower) and (is_slow or not (has_gained or search.narrow())):
                return Ending.STALLED
        return Ending.CONVERGED
    finally:
        subproblems.narrow(first.col_lower, first.col_upper, Effort.USUAL)


class _Search:
    def __init__(self, subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> None:
        self._subproblems = subproblems
        self._state = state
        self._gap = gap
        self._callback = callback
        self._program = subproblems.program  # with the narrowed ranges
        self._cuts = state.cuts
        self._level = np.inf  # every plan outside the ranges costs at least this

    def iterate(self) -> bool | None:
        """Says whether it has gained much. None if it has proved that there is no plan."""
        state = self._state
        ranks = self._subproblems.ranks
        with ranks.clock("master"):
            proposal = ranks.first(
                partial(self._master().prove, self._cuts, state, self._gap.times(_MASTER_SHARE), True)
            )
        if proposal is None and state.incumbent is None:
            return None
        state.raise_bound(min(self._level, state.upper if proposal is None else proposal.bound))
        if proposal is None or self._gap.closed(state.upper, state.lower):
            return False

        point = proposal.point
        before = self._value(point)
        evaluation = self._subproblems.evaluate(point, benders.accuracy_for(state, self._gap))
        self._cuts = Cuts.joined([self._cuts, evaluation.cuts.proving])
        if self._level == np.inf:
            state.add_cuts(evaluation.cuts)
        benders.offer(self._program, state, point, evaluation.costs)
        after = self._value(point)
        return after == np.inf or after - before > _GAIN * min(state.upper - state.lower, state.magnitude or np.inf)

    def narrow(self) -> bool:
        """Says whether the ranges have become much narrower."""
        state = self._state
        if state.incumbent is None:
            return False
        first = self._program.first_stage
        self._level = min(self._level, state.upper - _LEVEL_SHARE * self._gap.allowed(state.upper))
        ranks = self._subproblems.ranks
        with ranks.clock("master"), self._callback.activity("Narrowing the ranges of the units"):
            lower, upper = ranks.first(partial(self._master().ranges, self._cuts, self._level, state.magnitude))
        if (lower > upper).any():
            state.raise_bound(self._level)
            return True
        self._program = replace(self._program, first_stage=replace(first, col_lower=lower, col_upper=upper))
        self._subproblems.narrow(lower, upper, Effort.THOROUGH)
        links = np.unique(self._program.link_columns)
        return bool((upper - lower)[links].sum() < _NARROWING * (first.col_upper - first.col_lower)[links].sum())

    def _master(self) -> Master:
        return Master(self._program, self._subproblems.cut_groups, self._callback)

    def _value(self, point: Floats) -> float:
        """By the proving cuts."""
        cuts = self._cuts
        values = np.einsum("ij,ij->i", cuts.coefficients, self._program.linking_variables(point)[cuts.group])
        is_optimality = cuts.cut_group != FEASIBILITY
        if (values[~is_optimality] > _VIOLATED).any():
            return np.inf
        costs = np.full((len(self._program.groups), self._subproblems.cut_groups), -np.inf)
        np.maximum.at(costs, (cuts.group[is_optimality], cuts.cut_group[is_optimality]), values[is_optimality])
        return self._program.objective(point, costs.sum(axis=1)) if np.isfinite(costs).all() else -np.inf
