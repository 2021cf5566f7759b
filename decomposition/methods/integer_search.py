"""The search for the best plan at its true cost, once that with relaxed subproblems has ended."""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.highs import Status
from decomposition.methods import monolith
from decomposition.methods.master import Master
from decomposition.options import Gap, Watch
from decomposition.problem.cuts import Cuts
from decomposition.second_stage.integer.discrete import SHARE_OF_GAP, DiscreteSubproblems
from decomposition.second_stage.integer.milps import NODES
from decomposition.state import Search

_MOST_PLANS = 6
_PROGRESS = 0.9  # a round that leaves this share of the gap has failed
_SMALL = 4_000  # columns of all subproblems together


def solve(subproblems: DiscreteSubproblems, search: Search, point: Floats, gap: Gap, watch: Watch) -> bool:
    """`search` starts with the relaxation's cuts and bound, and no plan. Returns False if it proves that there is none.

    The lifted cuts hold only for plans that may beat its best, so they must not reach any other search.
    """
    program, ranks = subproblems.program, subproblems.ranks
    master, left, tried = Master(program, subproblems.parts, watch), np.inf, set[bytes]()

    def cost(plan: Floats) -> bool:
        """Says whether that closes the gap."""
        tried.add(plan.tobytes())
        found = program.objective(plan, subproblems.true_costs(plan))
        search.offer(plan, found, True, search.magnitude)
        watch.note(f"Not relaxed, plan {len(tried)} costs {found:,.0f}. The bound is {search.lower:,.0f}.")
        return gap.closed(search.upper, search.lower)

    for _ in range(_MOST_PLANS):
        if cost(point):
            return True
        before, left, next_point = left, search.upper - search.lower, None
        if subproblems.are_few and left < _PROGRESS * before:
            box = ranks.first(partial(master.ranges, search))
            search.cuts = Cuts.joined([search.cuts, subproblems.evaluate(point).cuts, subproblems.lifted(point, *box)])
            if proposal := ranks.first(partial(master.propose, search, gap.times(SHARE_OF_GAP))):
                search.raise_bound(proposal.bound)
                next_point = proposal.point
        if gap.closed(search.upper, search.lower):
            return True
        if next_point is None or next_point.tobytes() in tried:
            next_point = ranks.first(partial(master.with_at_least, search, subproblems.wanted(point), gap))
        if next_point is None or next_point.tobytes() in tried:
            break
        point = next_point

    if len(program.groups) * len(program.scenarios.weights) * program.recourse.columns <= _SMALL:
        watch.note("The study is small, so it is given to HiGHS whole.")
        answer, found, choices = ranks.first(partial(monolith.attempt, program, search, gap, watch, NODES))
        if answer.stop:
            raise ranks.shared(answer.stop)
        search.raise_bound(answer.bound)
        if answer.point is not None and found < search.upper:
            subproblems.give(answer.point, choices)
            cost(answer.point)
        return answer.status is not Status.INFEASIBLE or search.best is not None
    return True
