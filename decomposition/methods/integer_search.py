"""The search for the best plan at its true cost, once that with relaxed subproblems has ended."""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import NewCuts
from decomposition.gap import Gap
from decomposition.highs import SolveStatus
from decomposition.methods import monolith
from decomposition.methods.master import Master
from decomposition.second_stage.integer.discrete import SHARE_OF_GAP, DiscreteSubproblems
from decomposition.second_stage.integer.milps import NODES
from decomposition.state import SolverState

_MOST_PLANS = 6
_PROGRESS = 0.9  # a round that leaves this share of the gap has failed
_SMALL = 4_000  # columns of all subproblems together


def solve(
    subproblems: DiscreteSubproblems, state: SolverState, point: Floats, gap: Gap, callback: SolverCallback
) -> bool:
    """`state` starts with the relaxation's cuts and bound, and no plan. Returns False if it proves that there is none.

    The strengthened cuts hold only for plans that may beat its best, so they must not reach any other search.
    """
    program = subproblems.program
    ranks = subproblems.ranks
    master = Master(program, subproblems.cut_groups, callback)
    left = np.inf
    tried = set[bytes]()

    def cost(plan: Floats) -> bool:
        """Says whether that closes the gap."""
        tried.add(plan.tobytes())
        found = program.objective(plan, subproblems.true_costs(plan))
        state.offer(plan, found, True, state.magnitude)
        callback.note(f"Not relaxed, plan {len(tried)} costs {found:,.0f}. The bound is {state.lower:,.0f}.")
        return gap.closed(state.upper, state.lower)

    for _ in range(_MOST_PLANS):
        if cost(point):
            return True
        before = left
        left = state.upper - state.lower
        next_point = None
        if subproblems.are_few and left < _PROGRESS * before:
            ranges = ranks.first(partial(master.ranges, state.cuts, state.upper, state.magnitude))
            lower, upper = (bounds[program.link_columns] for bounds in ranges)
            state.add_cuts(subproblems.evaluate(point).cuts)
            state.add_cuts(NewCuts(subproblems.strengthened_cuts(point, lower, upper)))
            if proposal := ranks.first(partial(master.prove, state.cuts, state, gap.times(SHARE_OF_GAP), True)):
                state.raise_bound(proposal.bound)
                next_point = proposal.point
        if gap.closed(state.upper, state.lower):
            return True
        if next_point is None or next_point.tobytes() in tried:
            next_point = ranks.first(partial(master.with_at_least, state, subproblems.wanted(point), gap))
        if next_point is None or next_point.tobytes() in tried:
            break
        point = next_point

    count = len(program.groups) * len(program.scenarios.weights)
    if count * program.recourse.columns <= _SMALL and count * subproblems.as_lp.recourse.columns <= _SMALL:
        callback.note("The study is small, so it is given to HiGHS whole.")
        answer, found, choices = ranks.first(partial(monolith.attempt, subproblems.as_lp, state, gap, callback, NODES))
        if answer.stop:
            raise ranks.shared(answer.stop)
        state.raise_bound(answer.bound)
        if answer.point is not None and found < state.upper:
            subproblems.improve(answer.point, choices)
            cost(answer.point)
        return answer.status is not SolveStatus.INFEASIBLE or state.incumbent is not None
    return True
