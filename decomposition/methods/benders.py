"""Benders decomposition: first on the relaxed first stage, with in-out stabilisation, then on whole plans."""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.methods.master import Master
from decomposition.options import Gap, SolverCallback
from decomposition.problem.cuts import FEASIBILITY, Cuts
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState

_ROUGHNESS = 0.3  # of the gap that is left: how far the cuts at a fractional point may fall short
_TAILING, _INWARDS = 4, 0.3  # after so many integer iterations, a second cut lies this far towards the centre


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Carries the search on until the gap is closed or cannot be."""
    master = Master(subproblems.program, subproblems.cut_groups, callback)
    while not gap.closed(state.upper, state.lower):
        callback.iterating()
        added_cuts = iterate(master, subproblems, state, gap)
        if added_cuts is None:
            return Ending.INFEASIBLE
        exhausted = state.phase is Phase.INTEGER and not added_cuts
        state.phase = _next_phase(state, gap, added_cuts, subproblems.are_large)
        callback.iterated(state)
        if exhausted and not gap.closed(state.upper, state.lower):
            return Ending.STALLED
    return Ending.CONVERGED


def iterate(master: Master, subproblems: Subproblems, state: SolverState, gap: Gap) -> bool | None:
    """Solves the master, and costs a point near its optimum. Says whether that gave cuts; None if there is no point."""
    ranks = subproblems.ranks
    # Once a good plan is known, the master may only have to confirm it, and that needs no finer gap.
    confirming = not subproblems.are_large and gap.times(3).closed(state.upper, state.lower)
    with ranks.clock("master"):
        if (proposal := ranks.first(partial(master.propose, state, gap.times(0.95 if confirming else 0.5)))) is None:
            return None
        state.raise_bound(proposal.bound)
        closed = gap.closed(state.upper, state.lower)
        trials = [] if closed else [ranks.first(partial(_trial, master, proposal.point, state, gap)), proposal.point]
    added_cuts = any(evaluate_and_add_cuts(subproblems, state, trial, gap) for trial in trials)
    tailing = sum(row.phase is Phase.INTEGER for row in state.history) >= _TAILING
    if added_cuts and tailing and state.centre is not None and not gap.closed(state.upper, state.lower):
        # Where whole plans lie far apart, a cut at one says little about the next. One further inside says more.
        inner = proposal.point + _INWARDS * (state.centre - proposal.point)
        state.cuts = Cuts.joined([state.cuts, subproblems.evaluate(inner, 0.05 * gap.relative + 1e-10).cuts])
    state.close_iteration()
    return added_cuts


def evaluate_and_add_cuts(subproblems: Subproblems, state: SolverState, point: Floats, gap: Gap) -> bool:
    """Costs a point and keeps its cuts. Says whether there were any."""
    program = subproblems.program
    integral = program.first_stage.is_integral(point)
    left = min(max(state.relaxed - state.lower, gap.allowed(state.relaxed)), 0.02 * state.magnitude)
    evaluation = subproblems.evaluate(point, max(0.05 * gap.relative, 1e-10), 0.0 if integral else _ROUGHNESS * left)
    costs = np.append(program.weights * evaluation.costs, program.first_stage.value(point))
    state.cuts = Cuts.joined([state.cuts, evaluation.cuts])
    state.method_state["trial"] = point
    state.offer(point, program.objective(point, evaluation.costs), integral, float(np.abs(costs).sum()))
    return len(evaluation.cuts) > 0


def _trial(master: Master, point: Floats, state: SolverState, gap: Gap) -> Floats:
    """The point to cost next, given the master's."""
    relaxed = state.phase is Phase.RELAXED
    known = state.relaxed if relaxed else state.upper
    blocked = np.count_nonzero(state.cuts.cut_group == FEASIBILITY) > 1 and np.isfinite(state.lower)
    if blocked and "trial" in state.method_state and state.phase is not Phase.START:
        tries = sum(row.phase is state.phase for row in state.history)
        room = min(0.5 * (known - state.lower), (0.02 * relaxed + 0.001 * tries) * abs(state.lower))
        if (inside := master.inside(state, state.lower + max(room, 0.8 * gap.allowed(state.lower)))) is not None:
            return inside
    return stabilised(point, state)


def stabilised(point: Floats, state: SolverState) -> Floats:
    """In-out: a point between the master's and the best one so far, or the master's own if the bound is stuck."""
    stuck = bool(state.history) and state.lower <= state.history[-1].lower
    if state.phase is not Phase.RELAXED or state.centre is None or stuck:
        return point
    step = 0.5 if state.relaxed - state.lower > 0.1 * state.magnitude else 0.75
    return np.where(np.abs(point - state.centre) < 1e-9, state.centre, state.centre + step * (point - state.centre))


def _next_phase(state: SolverState, gap: Gap, added_cuts: bool, dear_passes: bool) -> Phase:
    """Where passes are cheap, it pays to give the integer master such good cuts that it is solved only once."""
    if state.phase is Phase.START:
        return Phase.RELAXED
    settled = (
        Gap(max(gap.relative, 1e-5), gap.absolute).times(2 if dear_passes else 0.5).closed(state.relaxed, state.lower)
    )
    return Phase.INTEGER if settled or not added_cuts else state.phase
