"""Progressive hedging on bundles that learn their operating costs from Benders cuts.

The bundles hedge with integers relaxed. Their mean is costed on every subproblem, which gives the next
cuts, and their weights give a Lagrangian bound. The mean is then rounded to a plan. If that leaves the
gap open, the last bounds come from the bundles joined, with whole units.
"""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.gap import Gap
from decomposition.methods import benders
from decomposition.methods.master import Master
from decomposition.methods.ph.bundles import Bundles
from decomposition.problem.scaling import money_unit
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, HedgingState, Phase, SolverState

if TYPE_CHECKING:
    from decomposition.methods.ph.mpisppy_adapter import Hedger

WEATHER_BUNDLES = 4  # of a program with one future
_PATIENCE = 6
_PROGRESS = 0.9  # a phase ends when so many iterations leave this share of its gap
_ROUGH = Gap(0.1)  # plain Benders iterations give the bundles their first cuts, up to this gap
_FINEST_GAP = 1e-4  # of the joined bundles


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Carries the search on until the gap is closed, or neither bound moves."""
    master = Master(subproblems.program, subproblems.cut_groups, callback)
    hedging = _Hedging(subproblems, master, state, gap, callback)
    joined_gap = Gap(max(gap.relative, _FINEST_GAP), gap.absolute)
    while not benders.is_done(state, gap):
        callback.iterating()
        if (
            state.phase is not Phase.INTEGER
            and state.hedging is None
            and not _ROUGH.closed(state.relaxed, state.estimate)
        ):
            added_cuts = benders.iterate(master, subproblems, state, gap)
        elif state.phase is Phase.RELAXED:
            added_cuts = hedging.iterate()
        elif state.history[-1].phase is not Phase.INTEGER:
            added_cuts = hedging.round()
        else:
            added_cuts = benders.iterate(master, subproblems, state, joined_gap)
        if added_cuts is None:
            return benders.without_a_point(state)
        stuck = not added_cuts or _is_stuck(state)
        ended = state.phase is Phase.INTEGER and stuck
        settled = state.phase is Phase.RELAXED and (stuck or gap.times(0.5).closed(state.relaxed, state.estimate))
        state.phase = Phase.INTEGER if settled or state.phase is Phase.INTEGER else Phase.RELAXED
        callback.iterated(state)
        if ended:
            break
    return Ending.CONVERGED if gap.closed(state.upper, state.lower) else Ending.STALLED


class _Hedging:
    def __init__(
        self, subproblems: Subproblems, master: Master, state: SolverState, gap: Gap, callback: SolverCallback
    ) -> None:
        self._subproblems = subproblems
        self._master = master
        self._state = state
        self._gap = gap
        self._callback = callback
        self._ranks = subproblems.ranks

    @cached_property
    def _bundles(self) -> Bundles:
        if self._state.hedging_magnitude is None:
            self._state.hedging_magnitude = self._state.magnitude
        magnitude = self._state.hedging_magnitude
        return Bundles(self._subproblems, self._master, money_unit(magnitude), magnitude)

    @cached_property
    def _hedger(self) -> "Hedger":
        from decomposition.methods.ph.mpisppy_adapter import Hedger

        return Hedger(self._bundles, self._state.steering_cuts, self._ranks)

    def iterate(self) -> bool | None:
        state = self._state
        bundles = self._bundles
        assert state.centre is not None
        if not len(bundles.link_columns):  # nothing is shared, so there is nothing to hedge
            return benders.iterate(self._master, self._subproblems, state, self._gap)
        with self._ranks.clock("master"):
            if last := state.hedging:
                weights, means = self._hedger.step(state.steering_cuts, last.weights, last.means, last.rho)
                rho = bundles.next_rho(last.rho, weights - last.weights, means - last.means)
                bound, _ = self._relaxation(weights)
            else:
                weights = np.zeros(bundles.member.shape)
                rho = bundles.rho
                bound, means = self._relaxation(weights)
            link_columns = bundles.link_columns
            point = self._ranks.first(partial(self._master.projected, state, link_columns, means[: len(link_columns)]))
        if point is None:
            return None
        state.raise_estimate(bound)
        benders.evaluate_and_add_cuts(self._subproblems, state, benders.stabilised(point, state), self._gap)
        state.hedging = HedgingState(weights, means, rho)
        state.close_iteration()
        return True

    def round(self) -> bool:
        with self._ranks.clock("master"):
            point = self._ranks.first(
                partial(self._master.rounded, self._state, Gap(max(self._gap.relative / 4, _FINEST_GAP)))
            )
        if point is not None:
            benders.evaluate_and_add_cuts(self._subproblems, self._state, point, self._gap)
        self._state.close_iteration()
        return True

    def _relaxation(self, weights: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound, and the mean of the points that give it."""
        bundles = self._bundles
        ranks = self._ranks
        state = self._state
        balanced = bundles.balanced(weights)
        mine = range(ranks.rank, len(bundles.all), ranks.size)
        parts = ranks.each(
            lambda: {i: bundles.relaxation(i, state.steering_cuts, balanced, self._callback) for i in mine}
        )
        bounds = np.zeros(len(bundles.all))
        points = np.zeros(weights.shape)
        for index, (bound, point) in (item for part in parts for item in part.items()):
            bounds[index] = bound
            points[index, bundles.member[index]] = 0.0 if point is None else point
        return float(bundles.probabilities @ bounds), (bundles.shares * points).sum(axis=0)


def _is_stuck(state: SolverState) -> bool:
    rows = [row for row in state.history if row.phase is state.phase and np.isfinite(row.relaxed)]
    left = [(row.relaxed if state.phase is Phase.RELAXED else row.upper) - row.estimate for row in rows]
    if len(left) <= _PATIENCE or (state.phase is Phase.INTEGER and not np.isfinite(left[-1])):
        return False
    return not left[-1] < _PROGRESS * left[-1 - _PATIENCE]
