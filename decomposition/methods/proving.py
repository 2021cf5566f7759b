"""Raises the lower bound, once the local cuts promise no better plan but the proving cuts still leave a gap.

Where a subproblem is nonconvex, its proving cuts come from a relaxation. That relaxation is tighter the narrower the
ranges of the linking variables are. So two steps alternate:

1. Benders iterations run on the proving cuts alone, for as long as they make progress.
2. The ranges are narrowed by optimisation-based bound tightening. With a *level* a little below the incumbent's cost,
   each linking variable is minimised and maximised subject to `master's objective <= level`.

Every plan outside the narrowed ranges costs at least the level, and so

    lower bound = min(level, the master's optimum within the ranges)

In a small program there is a third step, for when neither of those helps: the range of one linking variable is split in
two, as in spatial branch and bound. Each part is a *node*, which has its own ranges and cuts. The search always works
on the node with the lowest bound, and that is the bound of the whole program.

Cuts that are found within narrowed ranges hold only there. They stay in this module, and never reach the state.

Source: Gleixner, Berthold, Müller and Weltge, "Three enhancements for optimization-based bound tightening", Journal of
Global Optimization 67, 2017.
"""

from copy import copy
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import Cuts
from decomposition.gap import Gap, has_stalled
from decomposition.methods import benders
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
_MOST_BRANCHING_COLUMNS = 2_000  # of all subproblems together. In a larger program, the nodes' passes take too long
_MOST_BRANCHING_ITERATIONS = 150  # ends a search whose nodes multiply. Each takes a pass


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Iterates until the gap is closed, or neither new cuts nor narrower ranges help any more.

    A search that starts without a plan also ends once it has one, since the local cuts can then steer again.
    """
    seeks_plan = state.incumbent is None
    program = subproblems.program
    may_branch = program.subproblem_count * program.recourse.columns <= _MOST_BRANCHING_COLUMNS
    nodes = [_Node(subproblems, state, gap, callback)]
    active = None  # the node whose ranges the subproblems have
    open_gaps: list[float] = []
    try:
        while not gap.closed(state.upper, state.lower):
            callback.iterating()
            state.phase = Phase.PROVING
            node = min(nodes, key=attrgetter("bound"))
            if node is not active:
                node.activate()
                active = node
            has_progressed = node.iterate()
            lowest = min(other.bound for other in nodes)
            if lowest == np.inf and state.incumbent is None:
                return Ending.INFEASIBLE
            state.raise_bound(state.upper if lowest == np.inf else lowest)
            state.close_iteration()
            callback.iterated(state)
            if gap.closed(state.upper, state.lower):
                break
            open_gaps.append(state.upper - state.lower)
            has_first_plan = seeks_plan and state.incumbent is not None
            if has_first_plan or _gives_up(open_gaps, may_branch):
                return Ending.STALLED
            is_still_lowest = node.bound == lowest
            if has_progressed or not is_still_lowest:
                continue
            has_narrowed = node.narrow()
            if has_narrowed:
                continue
            halves = node.split() if may_branch else []
            if not halves:
                return Ending.STALLED
            nodes.remove(node)
            nodes += halves
        return Ending.CONVERGED
    finally:
        subproblems.narrow(program.first_stage.col_lower, program.first_stage.col_upper, Effort.USUAL)


def _gives_up(open_gaps: list[float], may_branch: bool) -> bool:
    if may_branch:  # the bound then stands still until the last of the lowest nodes has been raised
        return len(open_gaps) >= _MOST_BRANCHING_ITERATIONS
    return has_stalled(open_gaps, _PATIENCE, _STALLED_SHARE)


class _Node:
    """Holds some ranges of the linking variables, and the cuts that are valid within them.

    `bound` holds for the plans within the ranges with which it was made, though those may have been narrowed since.
    """

    def __init__(self, subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> None:
        self.bound = state.lower
        self._subproblems = subproblems
        self._state = state
        self._gap = gap
        self._callback = callback
        self._program = subproblems.program  # its first stage's bounds are the ranges
        self._cuts = state.cuts
        self._level = np.inf  # it is infinite until the first narrowing
        self._has_whole_ranges = True
        self._point: Floats | None = None  # the master's last plan
        self._deficits = np.zeros(len(self._program.groups))  # by group: how far the cuts lie below its cost there

    def activate(self) -> None:
        """Gives the subproblems this node's ranges."""
        first_stage = self._program.first_stage
        self._subproblems.narrow(first_stage.col_lower, first_stage.col_upper, Effort.THOROUGH)

    def iterate(self) -> bool:
        """Runs one Benders iteration on the proving cuts, and says whether its cuts have gained much."""
        state = self._state
        ranks = self._subproblems.ranks
        master_gap = self._gap.times(_MASTER_GAP)
        with ranks.clock("master"):
            proposal = ranks.first(partial(self._master().prove, self._cuts, state, master_gap, integral=True))
        self.bound = max(self.bound, min(self._level, proposal.bound if proposal else np.inf))
        if proposal is None or self._gap.closed(state.upper, self.bound):
            return False

        point = proposal.point
        self._point = point
        before = self._subproblems.objective_by_cuts(self._cuts, point)
        evaluation = self._subproblems.evaluate(point, benders.cut_accuracy(state, self._gap))
        self._cuts = Cuts.joined([self._cuts, evaluation.cuts.proving])
        if self._has_whole_ranges:
            state.add_cuts(evaluation.cuts)
        benders.offer(self._program, state, point, evaluation.costs)
        after = self._subproblems.objective_by_cuts(self._cuts, point)
        costs_by_cuts = self._subproblems.costs_by_cuts(self._cuts, point)
        self._deficits = self._program.weights * (evaluation.costs - costs_by_cuts)

        open_gap = state.upper - self.bound
        if state.magnitude:
            open_gap = min(open_gap, state.magnitude)  # without an incumbent, the gap itself is infinite
        is_cut_off = after == np.inf
        return bool(is_cut_off or after - before > _LEAST_LIFT * open_gap)

    def narrow(self) -> bool:
        """Narrows the ranges, and says whether they have become much narrower."""
        state = self._state
        if state.incumbent is not None:
            self._level = min(self._level, state.upper - _LEVEL_GAP * self._gap.allowed(state.upper))
        ranks = self._subproblems.ranks
        with ranks.clock("master"), self._callback.activity("Narrowing the ranges of the units"):
            tighten = partial(self._master().tightened_bounds, self._cuts, self._level, state.magnitude)
            lower, upper = ranks.first(tighten)
        if (lower > upper).any():  # no plan costs less than the level
            self.bound = max(self.bound, self._level)
            return True

        first_stage = self._program.first_stage
        columns = np.unique(self._program.linking_columns)
        old_width = (first_stage.col_upper - first_stage.col_lower)[columns].sum()
        new_width = (upper - lower)[columns].sum()
        self._set_ranges(lower, upper)
        self.activate()
        return bool(new_width < _FAILED_NARROWING * old_width)

    def split(self) -> list["_Node"]:
        """Splits one range beside the master's last plan. There are no halves if no split can tighten the cuts there.

        The range is the widest of the group whose cuts fall furthest short.
        """
        first_stage = self._program.first_stage
        columns = self._program.linking_columns  # group x linking variable
        widths = np.where(first_stage.integer, first_stage.col_upper - first_stage.col_lower, 0.0)[columns]
        open_groups = np.flatnonzero(widths.any(axis=1) & (self._deficits > 0))
        if self._point is None or not len(open_groups):
            return []
        group = open_groups[self._deficits[open_groups].argmax()]
        column = columns[group, widths[group].argmax()]

        top_of_lower_half = np.clip(
            self._point[column] - 1, first_stage.col_lower[column], first_stage.col_upper[column] - 1
        )
        upper = first_stage.col_upper.copy()
        upper[column] = top_of_lower_half
        lower = first_stage.col_lower.copy()
        lower[column] = top_of_lower_half + 1
        halves = [copy(self), copy(self)]
        halves[0]._set_ranges(first_stage.col_lower, upper)
        halves[1]._set_ranges(lower, first_stage.col_upper)
        return halves

    def _set_ranges(self, lower: Floats, upper: Floats) -> None:
        first_stage = replace(self._program.first_stage, col_lower=lower, col_upper=upper)
        self._program = replace(self._program, first_stage=first_stage)
        self._has_whole_ranges = False

    def _master(self) -> Master:
        return Master(self._program, self._subproblems.cut_groups, self._callback)
