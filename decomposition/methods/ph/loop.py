"""Progressive hedging, on bundles that learn their operating costs from Benders cuts.

Each *bundle* b, with probability p[b], has its own copy x[b] of the first stage and its own cost f[b](x[b]). The
copies have to agree on the *hedged* columns. With a *weight* w[b] on each of those, and a penalty rho, a step is

    x[b] = argmin of  f[b](x) + w[b] . x + rho / 2 * |x - mean|**2
    mean = sum over b of p[b] * x[b]
    w[b] = w[b] + rho * (x[b] - mean)

Since the weights have a mean of zero, they also give a Lagrangian lower bound:

    sum over b of p[b] * minimum of (f[b](x) + w[b] . x)

Here the second stage in f[b] is modelled by Benders cuts, so that a bundle is a small LP. The search has four stages:

1. Benders iterations give the bundles their first cuts.
2. The bundles hedge, with their integer columns relaxed. After each step the mean is costed, which adds cuts.
3. The best point is rounded to a plan.
4. If that leaves the gap open, Benders iterations on the integer master give the last bounds.

Sources:
- Rockafellar and Wets, "Scenarios and policy aggregation in optimization under uncertainty", Mathematics of Operations
  Research 16, 1991.
- Gade et al., "Obtaining lower bounds from the progressive hedging algorithm for stochastic mixed-integer programs",
  Mathematical Programming 157, 2016.
"""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError
from decomposition.gap import Gap
from decomposition.methods import benders
from decomposition.methods.benders import IterationOutcome
from decomposition.methods.master import Master
from decomposition.methods.ph.bundles import Bundles
from decomposition.problem.scaling import money_unit
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, HedgingState, Phase, SolverState

if TYPE_CHECKING:
    from decomposition.methods.ph.mpisppy_adapter import Hedger

WEATHER_BUNDLES = 4  # for a program with one future. More bundles can use more ranks, and have more to agree on

_WARM_UP_GAP = Gap(0.1)  # stage 1 ends at this relaxed gap. With a coarser one, hedging would start on poorer cuts
_HEDGING_GAP = 0.5  # times the target gap. Stage 2 ends there, which leaves the other half for rounding
_ROUNDING_GAP = 0.25  # times the target gap. The MILP of stage 3 may lose only some of that half
_FINEST_GAP = 1e-4  # relative, for stages 3 and 4. A finer gap is a task for Benders decomposition itself
_PATIENCE = 6  # iterations over which progress is judged. More may still close the gap, and take longer to give up
_STALLED_SHARE = 0.9  # a phase ends if that many iterations leave this share of its open gap


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Iterates from this state until the gap is closed, or neither bound moves any more."""
    search = _HedgingSearch(subproblems, state, gap, callback)
    while not benders.is_done(state, gap):
        callback.iterating()
        outcome = search.iterate()
        if outcome is IterationOutcome.MASTER_INFEASIBLE:
            return benders.ending_of_infeasible_master(state)
        is_stuck = outcome is IterationOutcome.NO_PROGRESS or _has_stalled(state)
        is_exhausted = state.phase is Phase.INTEGER and is_stuck
        state.phase = _next_phase(state, gap, is_stuck)
        callback.iterated(state)
        if is_exhausted:
            break
    return Ending.CONVERGED if gap.closed(state.upper, state.lower) else Ending.STALLED


def _next_phase(state: SolverState, gap: Gap, is_stuck: bool) -> Phase:
    if state.phase is Phase.INTEGER:
        return Phase.INTEGER
    has_converged = gap.times(_HEDGING_GAP).closed(state.centre_cost, state.estimate)
    if state.phase is Phase.RELAXED and (is_stuck or has_converged):
        return Phase.INTEGER
    return Phase.RELAXED


def _has_stalled(state: SolverState) -> bool:
    """Says whether the last iterations of the current phase have hardly reduced its gap."""
    iterations = [past for past in state.history if past.phase is state.phase and np.isfinite(past.centre_cost)]
    if len(iterations) <= _PATIENCE:
        return False
    if state.phase is Phase.RELAXED:
        open_gaps = [past.centre_cost - past.estimate for past in iterations]
    else:
        open_gaps = [past.upper - past.estimate for past in iterations]
    if state.phase is Phase.INTEGER and not np.isfinite(open_gaps[-1]):
        return False  # the search must not give up before it has a plan
    has_shrunk = open_gaps[-1] < _STALLED_SHARE * open_gaps[-1 - _PATIENCE]
    return not has_shrunk


class _HedgingSearch:
    def __init__(self, subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> None:
        self._subproblems = subproblems
        self._state = state
        self._gap = gap
        self._callback = callback
        self._ranks = subproblems.ranks
        self._master = Master(subproblems.program, subproblems.cut_groups, callback)

    def iterate(self) -> IterationOutcome:
        """Runs one iteration. Its stage is read from the state, so that a resumed search goes on where it was."""
        state = self._state
        is_before_hedging = state.phase is not Phase.INTEGER and state.hedging is None
        if is_before_hedging and not _WARM_UP_GAP.closed(state.centre_cost, state.estimate):
            return benders.iterate(self._master, self._subproblems, state, self._gap)
        if state.phase is Phase.RELAXED:
            return self._hedge()
        if state.history[-1].phase is not Phase.INTEGER:
            return self._round()
        final_gap = Gap(max(self._gap.relative, _FINEST_GAP), self._gap.absolute)
        return benders.iterate(self._master, self._subproblems, state, final_gap)

    @cached_property
    def _bundles(self) -> Bundles:
        state = self._state
        if state.hedging_magnitude is None or state.hedging_unit is None:
            state.hedging_magnitude = state.magnitude
            state.hedging_unit = money_unit(state.magnitude)
        return Bundles(self._subproblems, self._master, state.hedging_unit, state.hedging_magnitude)

    @cached_property
    def _hedger(self) -> "Hedger":
        from decomposition.methods.ph.mpisppy_adapter import Hedger  # importing it loads mpi-sppy and starts MPI

        return Hedger(self._bundles, self._state.steering_cuts, self._ranks)

    def _hedge(self) -> IterationOutcome:
        """Takes one step of progressive hedging, and costs the feasible point that is nearest to the mean."""
        state = self._state
        bundles = self._bundles
        columns = bundles.shared_columns
        assert state.centre is not None
        if not len(columns):  # there is nothing to hedge
            return benders.iterate(self._master, self._subproblems, state, self._gap)

        with self._ranks.clock("master"):
            last = state.hedging
            if last is None:  # the first step has neither weights nor a penalty
                weights: Floats = np.zeros(bundles.has_column.shape)
                rho = bundles.initial_rho
                bound, means = self._lagrangian_bound(weights)
            else:
                try:
                    weights, means = self._hedger.step(state.steering_cuts, last.weights, last.means, last.rho)
                except SolverError as error:  # the later stages need no hedging, so the search is not lost
                    self._callback.note(f"{error} The bundles are joined instead.")
                    state.close_iteration()
                    return IterationOutcome.NO_PROGRESS
                rho = bundles.next_rho(last.rho, weights - last.weights, means - last.means)
                bound, _ = self._lagrangian_bound(weights)
            point = self._ranks.first(partial(self._master.projected, state, columns, means[: len(columns)]))
        if point is None:
            return IterationOutcome.MASTER_INFEASIBLE
        state.raise_estimate(bound)
        benders.evaluate_and_add_cuts(self._subproblems, state, benders.in_out_point(point, state), self._gap)
        state.hedging = HedgingState(weights, means, rho)
        state.close_iteration()
        return IterationOutcome.PROGRESS

    def _round(self) -> IterationOutcome:
        """Rounds the best point to a plan, and costs that."""
        state = self._state
        rounding_gap = Gap(max(_ROUNDING_GAP * self._gap.relative, _FINEST_GAP))
        with self._ranks.clock("master"):
            plan = self._ranks.first(partial(self._master.rounded_centre, state, rounding_gap))
        if plan is not None:
            benders.evaluate_and_add_cuts(self._subproblems, state, plan, self._gap)
        state.close_iteration()
        return IterationOutcome.PROGRESS

    def _lagrangian_bound(self, weights: Floats) -> tuple[float, Floats]:
        """Returns the bound that these weights give, and the mean of the hedged columns at the bundles' optima."""
        bundles = self._bundles
        cuts = self._state.steering_cuts
        weights = bundles.dual_feasible(weights)
        my_bundles = range(self._ranks.rank, len(bundles), self._ranks.size)

        def solve_mine() -> dict[int, tuple[float, Floats | None]]:
            return {index: bundles.solve_lagrangian(index, cuts, weights, self._callback) for index in my_bundles}

        bounds = np.zeros(len(bundles))
        points = np.zeros(weights.shape)  # bundle x hedged column
        for solved in self._ranks.each(solve_mine):
            for index, (bound, point) in solved.items():
                bounds[index] = bound
                if point is not None:
                    points[index, bundles.has_column[index]] = point
        return float(bundles.probabilities @ bounds), bundles.mean(points)
