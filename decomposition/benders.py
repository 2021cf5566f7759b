"""Benders decomposition: first on the relaxed first stage, with in-out stabilisation, then on whole plans."""

import os
from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.cuts import Cuts
from decomposition.master import Master
from decomposition.options import Gap, Watch
from decomposition.search import Ending, Phase, Search
from decomposition.subproblems import Subproblems

_STEP = float(os.environ.get("STEP", 0.5))  # how far a trial point lies from the centre towards the master's point
_RG = float(os.environ.get("RG", 0.5))
_MG = float(os.environ.get("MG", 0.5))


def solve(subproblems: Subproblems, search: Search, gap: Gap, watch: Watch) -> Ending:
    """Carries the search on until the gap is closed or cannot be."""
    ranks = subproblems.ranks
    master = Master(subproblems.program, subproblems.parts, watch)
    master_gap = Gap(_MG * gap.relative, _MG * gap.absolute)
    while not gap.closed(search.upper, search.lower):
        watch.iterating()
        with ranks.clock("master"):
            proposal = ranks.first(partial(master.propose, search, master_gap))
        if proposal is None:
            return Ending.INFEASIBLE
        search.raise_bound(proposal.bound)
        learnt = False
        if not gap.closed(search.upper, search.lower):
            point = _stabilised(proposal.point, search)
            if search.phase is Phase.START and os.environ.get("ROOM"):
                learn(subproblems, search, master.roomiest(), gap)
            learnt = learn(subproblems, search, point, gap)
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
    evaluation = subproblems.evaluate(point, accuracy=max(0.05 * gap.relative, 1e-10))
    costs = np.append(program.weights * evaluation.costs, program.first_stage.value(point))
    search.cuts = Cuts.joined([search.cuts, evaluation.cuts])
    search.offer(point, float(costs.sum()), program.first_stage.is_whole(point), float(np.abs(costs).sum()))
    return len(evaluation.cuts) > 0


def _stabilised(point: Floats, search: Search) -> Floats:
    """In-out: a point between the master's and the best one so far, or the master's own if the bound is stuck."""
    if (
        search.phase is not Phase.RELAXED
        or search.centre is None
        or (search.history and search.lower <= search.history[-1].lower)
    ):
        return point
    return np.where(
        np.abs(point - search.centre) < 1e-9, search.centre, search.centre + _STEP * (point - search.centre)
    )


def _next_phase(search: Search, gap: Gap, learnt: bool) -> Phase:
    if search.phase is Phase.START:
        return Phase.RELAXED
    settled = Gap(_RG * max(gap.relative, 1e-5), _RG * gap.absolute).closed(search.relaxed, search.lower)
    return Phase.INTEGER if settled or not learnt else search.phase
