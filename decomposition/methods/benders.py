"""Benders decomposition: first on the relaxed first stage, with in-out stabilisation, then on whole plans."""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.methods.master import Master
from decomposition.options import Gap, Watch
from decomposition.problem.cuts import FEASIBILITY, Cuts
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, Search

_ROUGHNESS = 0.3  # of the gap that is left: how far the cuts at a fractional point may fall short
_TAILING, _INWARDS = 4, 0.3  # after so many integer iterations, a second cut lies this far towards the centre


def solve(subproblems: Subproblems, search: Search, gap: Gap, watch: Watch) -> Ending:
    """Carries the search on until the gap is closed or cannot be."""
    master = Master(subproblems.program, subproblems.parts, watch)
    while not gap.closed(search.upper, search.lower):
        watch.iterating()
        learnt = iterate(master, subproblems, search, gap)
        if learnt is None:
            return Ending.INFEASIBLE
        exhausted = search.phase is Phase.INTEGER and not learnt
        search.phase = _next_phase(search, gap, learnt, subproblems.are_large)
        watch.iterated(search)
        if exhausted and not gap.closed(search.upper, search.lower):
            return Ending.STALLED
    return Ending.CONVERGED


def iterate(master: Master, subproblems: Subproblems, search: Search, gap: Gap) -> bool | None:
    """Solves the master, and costs a point near its optimum. Says whether that gave cuts; None if there is no point."""
    ranks = subproblems.ranks
    # Once a good plan is known, the master may only have to confirm it, and that needs no finer gap.
    confirming = not subproblems.are_large and gap.times(3).closed(search.upper, search.lower)
    with ranks.clock("master"):
        if (proposal := ranks.first(partial(master.propose, search, gap.times(0.95 if confirming else 0.5)))) is None:
            return None
        search.raise_bound(proposal.bound)
        closed = gap.closed(search.upper, search.lower)
        trials = [] if closed else [ranks.first(partial(_trial, master, proposal.point, search, gap)), proposal.point]
    learnt = any(learn(subproblems, search, trial, gap) for trial in trials)
    tailing = sum(row.phase is Phase.INTEGER for row in search.history) >= _TAILING
    if learnt and tailing and search.centre is not None and not gap.closed(search.upper, search.lower):
        # Where whole plans lie far apart, a cut at one says little about the next. One further inside says more.
        inner = proposal.point + _INWARDS * (search.centre - proposal.point)
        search.cuts = Cuts.joined([search.cuts, subproblems.evaluate(inner, 0.05 * gap.relative + 1e-10).cuts])
    search.close_iteration()
    return learnt


def learn(subproblems: Subproblems, search: Search, point: Floats, gap: Gap) -> bool:
    """Costs a point and keeps its cuts. Says whether there were any."""
    program = subproblems.program
    whole = program.first_stage.is_whole(point)
    left = min(max(search.relaxed - search.lower, gap.allowed(search.relaxed)), 0.02 * search.magnitude)
    evaluation = subproblems.evaluate(point, max(0.05 * gap.relative, 1e-10), 0.0 if whole else _ROUGHNESS * left)
    costs = np.append(program.weights * evaluation.costs, program.first_stage.value(point))
    search.cuts = Cuts.joined([search.cuts, evaluation.cuts])
    search.state["trial"] = point
    search.offer(point, program.objective(point, evaluation.costs), whole, float(np.abs(costs).sum()))
    return len(evaluation.cuts) > 0


def _trial(master: Master, point: Floats, search: Search, gap: Gap) -> Floats:
    """The point to cost next, given the master's."""
    relaxed = search.phase is Phase.RELAXED
    known = search.relaxed if relaxed else search.upper
    blocked = np.count_nonzero(search.cuts.part == FEASIBILITY) > 1 and np.isfinite(search.lower)
    if blocked and "trial" in search.state and search.phase is not Phase.START:
        tries = sum(row.phase is search.phase for row in search.history)
        room = min(0.5 * (known - search.lower), (0.02 * relaxed + 0.001 * tries) * abs(search.lower))
        if (inside := master.inside(search, search.lower + max(room, 0.8 * gap.allowed(search.lower)))) is not None:
            return inside
    return stabilised(point, search)


def stabilised(point: Floats, search: Search) -> Floats:
    """In-out: a point between the master's and the best one so far, or the master's own if the bound is stuck."""
    stuck = bool(search.history) and search.lower <= search.history[-1].lower
    if search.phase is not Phase.RELAXED or search.centre is None or stuck:
        return point
    step = 0.5 if search.relaxed - search.lower > 0.1 * search.magnitude else 0.75
    return np.where(np.abs(point - search.centre) < 1e-9, search.centre, search.centre + step * (point - search.centre))


def _next_phase(search: Search, gap: Gap, learnt: bool, dear_passes: bool) -> Phase:
    """Where passes are cheap, it pays to give the integer master such good cuts that it is solved only once."""
    if search.phase is Phase.START:
        return Phase.RELAXED
    settled = (
        Gap(max(gap.relative, 1e-5), gap.absolute).times(2 if dear_passes else 0.5).closed(search.relaxed, search.lower)
    )
    return Phase.INTEGER if settled or not learnt else search.phase
