"""Raises the lower bound, once the local cuts promise no better plan but the proving cuts still leave a gap.

Where a subproblem is nonconvex, its proving cuts come from a relaxation. That relaxation is tighter the narrower the
ranges of the linking variables are. So two steps alternate:

1. Benders iterations run on the proving cuts alone, for as long as they make progress.
2. The ranges are narrowed by optimisation-based bound tightening. With a *level* a little below the incumbent's cost,
   each linking variable is minimised and maximised subject to `master's objective <= level`.

Every plan outside the narrowed ranges costs at least the level, and so

    lower bound = min(level, the master's optimum within the ranges)

Cuts that are found within narrowed ranges hold only there. They stay in this module, and never reach the state.

Source: Gleixner, Berthold, Müller and Weltge, "Three enhancements for optimization-based bound tightening", Journal of
Global Optimization 67, 2017.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, Cuts
from decomposition.gap import Gap
from decomposition.methods import benders
from decomposition.methods.benders import IterationOutcome
from decomposition.methods.master import Master
from decomposition.second_stage.solver import Effort
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState

_MASTER_GAP = 0.2  # times the target gap. It is fine, because the master's own gap is lost from the bound
_LEVEL_GAP = 0.9  # times the target gap: the level's distance below the incumbent. Below 1, reaching it closes the gap
_LEAST_LIFT = 0.1  # times the open gap. If new cuts lift their own point by less, narrowing is the better next step
_FAILED_NARROWING = 0.9  # a narrowing that leaves this share of the ranges will hardly tighten the cuts
_PATIENCE = 12  # iterations over which progress is judged. More may still close the gap, and take longer to give up
_STALLED_SHARE = 0.9  # the search gives up if that many iterations leave this share of the open gap
_FEASIBILITY_TOLERANCE = 1e-7  # a feasibility cut that is missed by less holds, within HiGHS's tolerance


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Iterates until the gap is closed, or neither new cuts nor narrower ranges help any more."""
    first_stage = subproblems.program.first_stage
    search = _ProvingSearch(subproblems, state, gap, callback)
    open_gaps: list[float] = []
    subproblems.narrow(first_stage.col_lower, first_stage.col_upper, Effort.THOROUGH)
    try:
        while not gap.closed(state.upper, state.lower):
            callback.iterating()
            state.phase = Phase.PROVING
            outcome = search.iterate()
            if outcome is IterationOutcome.MASTER_INFEASIBLE:
                return Ending.INFEASIBLE
            state.close_iteration()
            callback.iterated(state)
            if gap.closed(state.upper, state.lower):
                break
            open_gaps.append(state.upper - state.lower)
            if _has_stalled(open_gaps):
                return Ending.STALLED
            if outcome is IterationOutcome.NO_PROGRESS:
                has_narrowed = search.narrow()
                if not has_narrowed:
                    return Ending.STALLED
        return Ending.CONVERGED
    finally:
        subproblems.narrow(first_stage.col_lower, first_stage.col_upper, Effort.USUAL)


def _has_stalled(open_gaps: list[float]) -> bool:
    if len(open_gaps) <= _PATIENCE:
        return False
    return _STALLED_SHARE * open_gaps[-1 - _PATIENCE] < open_gaps[-1] < np.inf


class _ProvingSearch:
    """Holds the narrowed ranges, and the cuts that are valid within them."""

    def __init__(self, subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> None:
        self._subproblems = subproblems
        self._state = state
        self._gap = gap
        self._callback = callback
        self._program = subproblems.program  # its first stage's bounds are the ranges
        self._cuts = state.cuts
        self._level = np.inf  # it is infinite until the first narrowing

    def iterate(self) -> IterationOutcome:
        """Runs one Benders iteration on the proving cuts, within the ranges."""
        state = self._state
        ranks = self._subproblems.ranks
        master_gap = self._gap.times(_MASTER_GAP)
        with ranks.clock("master"):
            proposal = ranks.first(partial(self._master().prove, self._cuts, state, master_gap, integral=True))
        if proposal is None:
            if state.incumbent is None:
                return IterationOutcome.MASTER_INFEASIBLE
            state.raise_bound(min(self._level, state.upper))  # no plan is left within the ranges
            return IterationOutcome.NO_PROGRESS
        state.raise_bound(min(self._level, proposal.bound))
        if self._gap.closed(state.upper, state.lower):
            return IterationOutcome.NO_PROGRESS

        point = proposal.point
        before = self._cost_by_cuts(point)
        evaluation = self._subproblems.evaluate(point, benders.cut_accuracy(state, self._gap))
        self._cuts = Cuts.joined([self._cuts, evaluation.cuts.proving])
        if self._level == np.inf:  # nothing is narrowed yet, so these cuts hold everywhere
            state.add_cuts(evaluation.cuts)
        benders.offer(self._program, state, point, evaluation.costs)
        after = self._cost_by_cuts(point)

        open_gap = state.upper - state.lower
        if state.magnitude:
            open_gap = min(open_gap, state.magnitude)  # without an incumbent, the gap itself is infinite
        is_cut_off = after == np.inf
        if is_cut_off or after - before > _LEAST_LIFT * open_gap:
            return IterationOutcome.PROGRESS
        return IterationOutcome.NO_PROGRESS

    def narrow(self) -> bool:
        """Narrows the ranges, and says whether they have become much narrower."""
        state = self._state
        if state.incumbent is None:
            return False
        self._level = min(self._level, state.upper - _LEVEL_GAP * self._gap.allowed(state.upper))
        ranks = self._subproblems.ranks
        with ranks.clock("master"), self._callback.activity("Narrowing the ranges of the units"):
            tighten = partial(self._master().tightened_bounds, self._cuts, self._level, state.magnitude)
            lower, upper = ranks.first(tighten)
        if (lower > upper).any():  # no plan costs less than the level
            state.raise_bound(self._level)
            return True

        first_stage = self._program.first_stage
        columns = np.unique(self._program.linking_columns)
        old_width = (first_stage.col_upper - first_stage.col_lower)[columns].sum()
        new_width = (upper - lower)[columns].sum()
        self._program = replace(self._program, first_stage=replace(first_stage, col_lower=lower, col_upper=upper))
        self._subproblems.narrow(lower, upper, Effort.THOROUGH)
        return bool(new_width < _FAILED_NARROWING * old_width)

    def _master(self) -> Master:
        return Master(self._program, self._subproblems.cut_groups, self._callback)

    def _cost_by_cuts(self, point: Floats) -> float:
        """Returns the master's objective at a point: inf if a cut forbids it, and -inf if some cost has no cut yet."""
        cuts = self._cuts
        linking_variables = self._program.linking_variables(point)[cuts.group]  # cut x (1 + linking variable)
        values = np.einsum("ij,ij->i", cuts.coefficients, linking_variables)  # by cut
        is_optimality = cuts.cut_group != FEASIBILITY
        if (values[~is_optimality] > _FEASIBILITY_TOLERANCE).any():
            return np.inf
        highest = np.full((len(self._program.groups), self._subproblems.cut_groups), -np.inf)  # group x cut group
        np.maximum.at(highest, (cuts.group[is_optimality], cuts.cut_group[is_optimality]), values[is_optimality])
        if not np.isfinite(highest).all():
            return -np.inf
        return self._program.objective(point, highest.sum(axis=1))
