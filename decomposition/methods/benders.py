"""Benders decomposition: first on the relaxed first stage, with in-out stabilisation, then on whole plans."""

from functools import partial

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY
from decomposition.gap import Gap
from decomposition.methods.master import Master
from decomposition.problem.program import Program
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState

_ROUGHNESS = 0.3  # of the gap that is left: how far the cuts at a fractional point may fall short
_ACCURACY = 0.1  # of the gap that is asked for: likewise at a whole plan
_FIRST_ACCURACY = 3e-3  # of the first plan, which is seldom the best
_STEERING_SHARE = 0.4  # of the gap, for a search by local cuts. The rest is for what proving cuts fall short by
_TAILING = 4
_INWARDS = 0.3  # after so many integer iterations, a second cut lies this far towards the centre


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Carries the search on until the gap is closed, or the steering cuts promise no better plan."""
    master = Master(subproblems.program, subproblems.cut_groups, callback)
    while not is_done(state, gap):
        callback.iterating()
        added_cuts = iterate(master, subproblems, state, gap)
        if added_cuts is None:
            return without_a_point(state)
        exhausted = state.phase is Phase.INTEGER and not added_cuts
        state.phase = _next_phase(state, _steering_gap(state, gap), added_cuts, subproblems.are_large)
        callback.iterated(state)
        if exhausted:
            break
    return Ending.CONVERGED if gap.closed(state.upper, state.lower) else Ending.STALLED


def is_done(state: SolverState, gap: Gap) -> bool:
    return gap.closed(state.upper, state.lower) or _steering_gap(state, gap).closed(state.upper, state.estimate)


def without_a_point(state: SolverState) -> Ending:
    """How a search ends whose steering cuts leave no point. Local cuts cannot prove that there is none."""
    return Ending.INFEASIBLE if state.local_cuts is None else Ending.STALLED


def iterate(master: Master, subproblems: Subproblems, state: SolverState, gap: Gap) -> bool | None:
    """Solves the master, and costs a point near its optimum. Says whether that gave cuts; None if there is no point."""
    ranks = subproblems.ranks
    steering_gap = _steering_gap(state, gap)
    # Once a good plan is known, the master may only have to confirm it, and that needs no finer gap.
    confirming = not subproblems.are_large and steering_gap.times(3).closed(state.upper, state.estimate)
    with ranks.clock("master"):
        proposal = ranks.first(partial(master.propose, state, steering_gap.times(0.95 if confirming else 0.5)))
        if proposal is None:
            return None
        state.raise_estimate(proposal.bound)
        if state.local_cuts is not None and (
            proof := ranks.first(partial(master.prove, state.cuts, state, gap, False))
        ):
            state.raise_bound(proof.bound)
        trials = []
        if not is_done(state, gap):
            trials = [ranks.first(partial(_trial, master, proposal.point, state, steering_gap)), proposal.point]
    added_cuts = any(evaluate_and_add_cuts(subproblems, state, trial, gap) for trial in trials)
    tailing = sum(row.phase is Phase.INTEGER for row in state.history) >= _TAILING
    if added_cuts and tailing and state.centre is not None and not is_done(state, gap):
        # Where whole plans lie far apart, a cut at one says little about the next. One further inside says more.
        inner = proposal.point + _INWARDS * (state.centre - proposal.point)
        state.add_cuts(subproblems.evaluate(inner, accuracy_for(state, gap)).cuts)
    state.close_iteration()
    return added_cuts


def accuracy_for(state: SolverState, gap: Gap) -> float:
    """How far, relatively, a cut may lie below its cost. The objective may be far smaller than its parts."""
    if not state.magnitude:
        return max(_ACCURACY * gap.relative, _FIRST_ACCURACY * (state.phase is Phase.START))
    return max(_ACCURACY * gap.allowed(state.relaxed) / state.magnitude, 1e-10) if np.isfinite(state.relaxed) else 0.0


def _steering_gap(state: SolverState, gap: Gap) -> Gap:
    return gap if state.local_cuts is None else gap.times(_STEERING_SHARE)


def evaluate_and_add_cuts(subproblems: Subproblems, state: SolverState, point: Floats, gap: Gap) -> bool:
    """Costs a point and keeps its cuts. Says whether there were any."""
    program = subproblems.program
    integral = program.first_stage.is_integral(point)
    left = min(max(state.relaxed - state.estimate, gap.allowed(state.relaxed)), 0.02 * state.magnitude)
    evaluation = subproblems.evaluate(point, accuracy_for(state, gap), 0.0 if integral else _ROUGHNESS * left)
    state.add_cuts(evaluation.cuts)
    state.last_trial = point
    offer(program, state, point, evaluation.costs)
    return len(evaluation.cuts) > 0


def offer(program: Program, state: SolverState, point: Floats, group_costs: Floats) -> None:
    first = program.first_stage
    magnitude = np.abs(program.weights * group_costs).sum() + abs(first.value(point))
    state.offer(point, program.objective(point, group_costs), first.is_integral(point), float(magnitude))


def _trial(master: Master, point: Floats, state: SolverState, gap: Gap) -> Floats:
    """The point to cost next, given the master's."""
    relaxed = state.phase is Phase.RELAXED
    known = state.relaxed if relaxed else state.upper
    blocked = np.count_nonzero(state.steering_cuts.cut_group == FEASIBILITY) > 1 and np.isfinite(state.estimate)
    if blocked and state.last_trial is not None and state.phase is not Phase.START:
        tries = sum(row.phase is state.phase for row in state.history)
        room = min(0.5 * (known - state.estimate), (0.02 * relaxed + 0.001 * tries) * abs(state.estimate))
        if (inside := master.inside(state, state.estimate + max(room, 0.8 * gap.allowed(state.estimate)))) is not None:
            return inside
    return stabilised(point, state)


def stabilised(point: Floats, state: SolverState) -> Floats:
    """In-out: a point between the master's and the best one so far, or the master's own if the bound is stuck."""
    stuck = bool(state.history) and state.estimate <= state.history[-1].estimate
    if state.phase is not Phase.RELAXED or state.centre is None or stuck:
        return point
    # Half way would often be a whole plan, which has to be costed exactly.
    step = 0.49 if state.relaxed - state.estimate > 0.1 * state.magnitude else 0.74
    return np.where(np.abs(point - state.centre) < 1e-9, state.centre, state.centre + step * (point - state.centre))


def _next_phase(state: SolverState, gap: Gap, added_cuts: bool, dear_passes: bool) -> Phase:
    """Where passes are cheap, it pays to give the integer master such good cuts that it is solved only once."""
    if state.phase is Phase.START:
        return Phase.RELAXED
    settled = (
        Gap(max(gap.relative, 1e-5), gap.absolute)
        .times(2 if dear_passes else 0.5)
        .closed(state.relaxed, state.estimate)
    )
    return Phase.INTEGER if settled or not added_cuts else state.phase
