"""Multi-cut Benders decomposition, with in-out stabilisation.

The cost Q[g](z) of each group is convex in its linking variables z. Solving the subproblems at a trial point gives the
cost there and, from their duals, affine functions that lie below it everywhere. The scenarios of a group are divided
into one or more *cut groups* k. Each has its own cuts and its own cost variable theta[g, k] in the *master problem*:

    minimise    first-stage cost(x) + sum over g and k of weight[g] * theta[g, k]
    subject to  the first stage's constraints
                theta[g, k] >= a . z[g]    for each optimality cut a of (g, k)
                          0 >= a . z[g]    for each feasibility cut a of g

The master's optimum is a lower bound, and the cost of any plan is an upper bound. Each iteration solves the master,
costs a trial point and adds its cuts, until the bounds meet. After the first iteration the master is solved as an LP,
which gathers cuts cheaply. It becomes a MILP once that relaxation has converged.

Successive optima of the master lie far apart, which makes the plain method slow. So in the relaxed phase the trial
point lies between the master's optimum (the *out* point) and the best point so far (the *in* point, or centre):

    trial = centre + step * (optimum - centre),    0 < step <= 1

Once there are two or more feasibility cuts, the trial point comes from the level method in `level_set.py` instead.
Where subproblems are nonconvex, the master's optimum is only an estimate: see `state.py`.

Sources:
- Benders, "Partitioning procedures for solving mixed-variables programming problems", Numerische Mathematik 4, 1962.
- Birge and Louveaux, "A multicut algorithm for two-stage stochastic linear programs", Eur. J. Oper. Res. 34, 1988.
- McDaniel and Devine, "A modified Benders' partitioning algorithm for mixed integer programming", Management
  Science 24, 1977, for the relaxed phase.
- Ben-Ameur and Neto, "Acceleration of cutting-plane and column generation algorithms: applications to network
  design", Networks 49, 2007, for in-out stabilisation.
"""

from enum import Enum, auto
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

# How exactly the master is solved, in multiples of the target gap. A coarser MILP is faster, and its bound is weaker.
_MASTER_GAP = 0.5  # leaves the other half of the gap for the error of the cuts
_NEARLY_DONE = 3  # within so many gaps of the end, the master may only have to confirm the incumbent
_CONFIRMING_GAP = 0.95  # and to confirm it, a gap just inside the target is enough
_STEERING_GAP = 0.4  # the target of a search by local cuts. The rest is left for the weaker proving cuts

# How far a cut may lie below the cost at its own point. Coarser cuts are faster to find, and raise the bound less.
_CUT_ACCURACY = 0.1  # times the target gap, so that the cuts' error cannot keep the gap open
_FIRST_CUT_ACCURACY = 3e-3  # relative. It is for the first plan, which is seldom the best
_FINEST_CUT_ACCURACY = 1e-10  # relative. It keeps the accuracy attainable when the target gap is 0
_FRACTIONAL_CUT_TOLERANCE = 0.3  # times the open gap. A fractional point is never the answer, so may be costed roughly
_LARGEST_OPEN_GAP = 0.02  # times the costs. It caps that open gap, which is huge or infinite at first

# In-out stabilisation. A short step damps the master's jumps, and a long one gets to its optimum sooner.
_SHORT_STEP = 0.49  # not 0.5, because half way would often be a plan, which has to be costed exactly
_LONG_STEP = 0.74  # not 0.75, likewise
_LONG_STEPS_BELOW = 0.1  # the open gap, as a share of the costs, below which the master is trusted with long steps
_SAME_VALUE = 1e-9  # a column this near to the centre keeps the centre's value, so that known costs can be reused

_LEVEL_FROM_CUTS = 2  # so many feasibility cuts start the level method, which takes extra solves of the master

# The level method may spend this much above the master's optimum. More keeps it further from the feasibility cuts.
_LEVEL_OF_OPEN_GAP = 0.5  # at most this share of the open gap, so that the point can still beat the best one
_LEVEL_WHEN_RELAXED = 0.02  # times the optimum, in the relaxed phase only
_LEVEL_PER_ITERATION = 0.001  # times the optimum, for each iteration of the phase, since the earlier room was too small
_LEAST_LEVEL = 0.8  # times the target gap: a feasible plan that close to the bound ends the search

# The relaxed phase ends at one of these multiples of the target gap.
_RELAXED_GAP_IF_SMALL = 0.5  # cuts are cheap, so it pays to gather enough for the MILP to be solved only once
_RELAXED_GAP_IF_LARGE = 2  # cuts are expensive, so they are better spent at plans
_FINEST_RELAXED_GAP = 1e-5  # relative. It ends the phase even when the target gap is 0

# It also ends if its trial points keep turning out infeasible, so that many iterations leave nearly the whole open gap.
_STUCK_ITERATIONS = 30
_STUCK_SHARE = 0.97

# Where plans lie far apart, as with switches, a cut at one says little about the next. One further inside says more.
_INTERIOR_CUTS_AFTER = 4  # integer iterations. A search that ends sooner is spared the extra subproblems
_INTERIOR_STEP = 0.3  # from the plan towards the centre: further says more about other plans, and less about this one


class IterationOutcome(Enum):
    """What one iteration of a method has achieved."""

    PROGRESS = auto()  # it is worth going on in the same way. For Benders, there are new cuts
    NO_PROGRESS = auto()
    MASTER_INFEASIBLE = auto()  # the cuts leave no feasible point


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Iterates from this state until the gap is closed, or the steering cuts promise no better plan."""
    master = Master(subproblems.program, subproblems.cut_groups, callback)
    while not is_done(state, gap):
        callback.iterating()
        outcome = iterate(master, subproblems, state, gap)
        if outcome is IterationOutcome.MASTER_INFEASIBLE:
            return ending_of_infeasible_master(state)
        is_exhausted = state.phase is Phase.INTEGER and outcome is IterationOutcome.NO_PROGRESS
        state.phase = _next_phase(state, _steering_gap(state, gap), outcome, subproblems.prefer_larger_master)
        callback.iterated(state)
        if is_exhausted:
            break
    return Ending.CONVERGED if gap.closed(state.upper, state.lower) else Ending.STALLED


def is_done(state: SolverState, gap: Gap) -> bool:
    """Says whether the gap is closed, or the steering cuts promise no plan that is much better than the incumbent."""
    return gap.closed(state.upper, state.lower) or _steering_gap(state, gap).closed(state.upper, state.estimate)


def ending_of_infeasible_master(state: SolverState) -> Ending:
    """An infeasible master proves that the program is infeasible, unless it has local cuts."""
    return Ending.INFEASIBLE if state.local_cuts is None else Ending.STALLED


def iterate(master: Master, subproblems: Subproblems, state: SolverState, gap: Gap) -> IterationOutcome:
    """Solves the master, costs a point near its optimum, and adds the cuts from there."""
    ranks = subproblems.ranks
    steering_gap = _steering_gap(state, gap)
    is_confirming = not subproblems.prefer_larger_master and steering_gap.times(_NEARLY_DONE).closed(
        state.upper, state.estimate
    )
    master_gap = steering_gap.times(_CONFIRMING_GAP if is_confirming else _MASTER_GAP)
    with ranks.clock("master"):
        proposal = ranks.first(partial(master.propose, state, master_gap))
        if proposal is None:
            return IterationOutcome.MASTER_INFEASIBLE
        state.raise_estimate(proposal.bound)
        if state.local_cuts is not None:
            proof = ranks.first(partial(master.prove, state.cuts, state, gap, integral=False))
            if proof is not None:
                state.raise_bound(proof.bound)
        if is_done(state, gap):
            state.close_iteration()
            return IterationOutcome.NO_PROGRESS
        trial = ranks.first(partial(_trial_point, master, proposal.point, state, steering_gap))

    has_new_cuts = evaluate_and_add_cuts(subproblems, state, trial, gap)
    if not has_new_cuts:  # the trial point was known already, but the master's own optimum may not be
        has_new_cuts = evaluate_and_add_cuts(subproblems, state, proposal.point, gap)
    is_tailing_off = _iterations_in(state, Phase.INTEGER) >= _INTERIOR_CUTS_AFTER
    if has_new_cuts and is_tailing_off and state.centre is not None and not is_done(state, gap):
        interior = proposal.point + _INTERIOR_STEP * (state.centre - proposal.point)
        state.add_cuts(subproblems.evaluate(interior, cut_accuracy(state, gap)).cuts)
    state.close_iteration()
    return IterationOutcome.PROGRESS if has_new_cuts else IterationOutcome.NO_PROGRESS


def evaluate_and_add_cuts(subproblems: Subproblems, state: SolverState, point: Floats, gap: Gap) -> bool:
    """Costs a point, and records it and its cuts in the state. Says whether there were any new cuts."""
    program = subproblems.program
    cut_tolerance = 0.0
    if not program.first_stage.is_integral(point):
        open_gap = max(state.centre_cost - state.estimate, gap.allowed(state.centre_cost))
        cut_tolerance = _FRACTIONAL_CUT_TOLERANCE * min(open_gap, _LARGEST_OPEN_GAP * state.magnitude)
    evaluation = subproblems.evaluate(point, cut_accuracy(state, gap), cut_tolerance)
    state.add_cuts(evaluation.cuts)
    state.last_trial = point
    offer(program, state, point, evaluation.costs)
    return len(evaluation.cuts) > 0


def offer(program: Program, state: SolverState, point: Floats, group_costs: Floats) -> None:
    """Offers a point to the state as its centre and incumbent, given each group's cost there."""
    first_stage = program.first_stage
    cost = program.objective(point, group_costs)
    magnitude = np.abs(program.weights * group_costs).sum() + abs(first_stage.value(point))
    state.offer(point, cost, first_stage.is_integral(point), max(float(magnitude), program.least_magnitude))


def cut_accuracy(state: SolverState, gap: Gap) -> float:
    """Returns how far, relatively, a cut may lie below its subproblems' cost. A result of 0 leaves it to their solver.

    The gap is relative to the objective, in which costs and revenues may nearly cancel. So once the magnitude of the
    costs is known, the gap is converted into a share of that.
    """
    if not state.magnitude:
        accuracy = _CUT_ACCURACY * gap.relative
        return max(accuracy, _FIRST_CUT_ACCURACY) if state.phase is Phase.START else accuracy
    if not np.isfinite(state.centre_cost):
        return 0.0
    return max(_CUT_ACCURACY * gap.allowed(state.centre_cost) / state.magnitude, _FINEST_CUT_ACCURACY)


def in_out_point(optimum: Floats, state: SolverState) -> Floats:
    """Returns a point between the centre and the master's optimum.

    It is the optimum itself outside the relaxed phase, and also when the last cuts have not raised the estimate.
    """
    is_stuck = bool(state.history) and state.estimate <= state.history[-1].estimate
    if state.phase is not Phase.RELAXED or state.centre is None or is_stuck:
        return optimum
    is_far_from_done = state.centre_cost - state.estimate > _LONG_STEPS_BELOW * state.magnitude
    step = _SHORT_STEP if is_far_from_done else _LONG_STEP
    direction = optimum - state.centre
    return np.where(np.abs(direction) < _SAME_VALUE, state.centre, state.centre + step * direction)


def _trial_point(master: Master, optimum: Floats, state: SolverState, gap: Gap) -> Floats:
    """Returns the point to cost next: that of the level method if it applies and finds one, or the in-out point."""
    is_often_infeasible = np.count_nonzero(state.steering_cuts.cut_group == FEASIBILITY) >= _LEVEL_FROM_CUTS
    has_started = state.phase is not Phase.START and state.last_trial is not None and np.isfinite(state.estimate)
    if is_often_infeasible and has_started:
        point = master.level_point(state, _level(state, gap))
        if point is not None:
            return point
    return in_out_point(optimum, state)


def _level(state: SolverState, gap: Gap) -> float:
    """Returns the most that the level method's point may cost, by the cuts."""
    share = _LEVEL_PER_ITERATION * _iterations_in(state, state.phase)
    best_cost = state.upper
    if state.phase is Phase.RELAXED:
        share += _LEVEL_WHEN_RELAXED
        best_cost = state.centre_cost
    room = min(_LEVEL_OF_OPEN_GAP * (best_cost - state.estimate), share * abs(state.estimate))
    return state.estimate + max(room, _LEAST_LEVEL * gap.allowed(state.estimate))


def _next_phase(state: SolverState, gap: Gap, outcome: IterationOutcome, has_large_subproblems: bool) -> Phase:
    if state.phase is Phase.START:
        return Phase.RELAXED
    factor = _RELAXED_GAP_IF_LARGE if has_large_subproblems else _RELAXED_GAP_IF_SMALL
    relaxed_gap = Gap(max(gap.relative, _FINEST_RELAXED_GAP), gap.absolute).times(factor)
    if outcome is IterationOutcome.NO_PROGRESS or relaxed_gap.closed(state.centre_cost, state.estimate):
        return Phase.INTEGER
    return Phase.INTEGER if _is_stuck(state) else state.phase


def _is_stuck(state: SolverState) -> bool:
    """Says whether the phase's last iterations have hardly narrowed the gap between the centre and the estimate."""
    if _iterations_in(state, state.phase) <= _STUCK_ITERATIONS:
        return False
    earlier = state.history[-1 - _STUCK_ITERATIONS]
    earlier_gap = earlier.centre_cost - earlier.estimate
    return bool(earlier_gap < np.inf and state.centre_cost - state.estimate > _STUCK_SHARE * earlier_gap)


def _steering_gap(state: SolverState, gap: Gap) -> Gap:
    """Returns the target for the gap between the incumbent's cost and the estimate."""
    return gap if state.local_cuts is None else gap.times(_STEERING_GAP)


def _iterations_in(state: SolverState, phase: Phase) -> int:
    return len([iteration for iteration in state.history if iteration.phase is phase])
