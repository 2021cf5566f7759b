"""Benders decomposition: first on the relaxed first stage, with in-out stabilisation, then on whole plans."""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.cuts import Cuts
from decomposition.master import Master
from decomposition.options import Gap, Watch
from decomposition.search import Ending, Phase, Search
from decomposition.subproblems import Subproblems

_ROUGHNESS = 0.3  # of the gap that is left: how far the cuts at a fractional point may fall short


def solve(subproblems: Subproblems, search: Search, gap: Gap, watch: Watch) -> Ending:
    """Carries the search on until the gap is closed or cannot be."""
    ranks = subproblems.ranks
    master = Master(subproblems.program, subproblems.parts, watch)
    while not gap.closed(search.upper, search.lower):
        watch.iterating()
        with ranks.clock("master"):
            proposal = ranks.first(partial(master.propose, search, gap.times(0.5)))
        if proposal is None:
            return Ending.INFEASIBLE
        search.raise_bound(proposal.bound)
        learnt = False
        if not gap.closed(search.upper, search.lower):
            learnt = learn(subproblems, search, stabilised(proposal.point, search), gap)
        search.close_iteration()
        exhausted = search.phase is Phase.INTEGER and not learnt
        search.phase = _next_phase(search, gap, learnt)
        watch.iterated(search)
        if exhausted and not gap.closed(search.upper, search.lower):
            return Ending.STALLED
    return Ending.CONVERGED


def learn(subproblems: Subproblems, search: Search, point: Floats, gap: Gap) -> bool:
    """Costs a point and keeps its cuts. Says whether there were any."""
    program = subproblems.program
    whole = program.first_stage.is_whole(point)
    left = min(max(search.relaxed - search.lower, gap.allowed(search.relaxed)), 0.02 * search.magnitude)
    evaluation = subproblems.evaluate(point, max(0.05 * gap.relative, 1e-10), 0.0 if whole else _ROUGHNESS * left)
    costs = np.append(program.weights * evaluation.costs, program.first_stage.value(point))
    search.cuts = Cuts.joined([search.cuts, evaluation.cuts])
    search.offer(point, float(costs.sum()), whole, float(np.abs(costs).sum()))
    return len(evaluation.cuts) > 0


def stabilised(point: Floats, search: Search) -> Floats:
    """In-out: a point between the master's and the best one so far, or the master's own if the bound is stuck."""
    stuck = bool(search.history) and search.lower <= search.history[-1].lower
    if search.phase is not Phase.RELAXED or search.centre is None or stuck:
        return point
    step = 0.5 if search.relaxed - search.lower > 0.1 * search.magnitude else 0.75
    return np.where(np.abs(point - search.centre) < 1e-9, search.centre, search.centre + step * (point - search.centre))


def _next_phase(search: Search, gap: Gap, learnt: bool) -> Phase:
    """The centre lags behind the master's point, so the relaxed phase can end at twice the gap."""
    if search.phase is Phase.START:
        return Phase.RELAXED
    settled = Gap(max(gap.relative, 1e-5), gap.absolute).times(2).closed(search.relaxed, search.lower)
    return Phase.INTEGER if settled or not learnt else search.phase
