"""Progressive hedging on bundles that learn their operating costs from Benders cuts.

The bundles hedge with integers relaxed. Their mean is costed on every subproblem, which gives the next
cuts, and their weights give a Lagrangian bound. The mean is then rounded to a plan. If that leaves the
gap open, the last bounds come from the bundles joined, with whole units.
"""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from decomposition.methods import benders
from decomposition.methods.master import Master, money_unit
from decomposition.methods.ph.bundles import Bundles
from decomposition.options import Gap, Watch
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, Search

if TYPE_CHECKING:
    from decomposition.methods.ph.mpisppy_adapter import Hedger

WEATHER_BUNDLES = 4  # of a program with one future
_PATIENCE, _PROGRESS = 6, 0.9  # a phase ends when so many iterations leave this share of its gap
_ROUGH = Gap(0.1)  # plain Benders iterations give the bundles their first cuts, up to this gap
_FINEST_GAP = 1e-4  # of the joined bundles


def solve(subproblems: Subproblems, search: Search, gap: Gap, watch: Watch) -> Ending:
    """Carries the search on until the gap is closed, or neither bound moves."""
    master = Master(subproblems.program, subproblems.parts, watch)
    hedging = _Hedging(subproblems, master, search, gap, watch)
    joined_gap = Gap(max(gap.relative, _FINEST_GAP), gap.absolute)
    while not gap.closed(search.upper, search.lower):
        watch.iterating()
        if (
            search.phase is not Phase.INTEGER
            and "weights" not in search.state
            and not _ROUGH.closed(search.relaxed, search.lower)
        ):
            learnt = benders.iterate(master, subproblems, search, gap)
        elif search.phase is Phase.RELAXED:
            learnt = hedging.iterate()
        elif search.history[-1].phase is not Phase.INTEGER:
            learnt = hedging.round()
        else:
            learnt = benders.iterate(master, subproblems, search, joined_gap)
        if learnt is None:
            return Ending.INFEASIBLE
        stuck = not learnt or _is_stuck(search)
        ended = search.phase is Phase.INTEGER and stuck
        settled = search.phase is Phase.RELAXED and (stuck or gap.times(0.5).closed(search.relaxed, search.lower))
        search.phase = Phase.INTEGER if settled or search.phase is Phase.INTEGER else Phase.RELAXED
        watch.iterated(search)
        if ended and not gap.closed(search.upper, search.lower):
            return Ending.STALLED
    return Ending.CONVERGED


class _Hedging:
    def __init__(self, subproblems: Subproblems, master: Master, search: Search, gap: Gap, watch: Watch) -> None:
        self._subproblems, self._master, self._search, self._gap, self._watch = subproblems, master, search, gap, watch
        self._ranks = subproblems.ranks

    @cached_property
    def _bundles(self) -> Bundles:
        magnitude = float(self._search.state.setdefault("magnitude", np.array([self._search.magnitude]))[0])
        return Bundles(self._subproblems, self._master, money_unit(magnitude), magnitude)

    @cached_property
    def _hedger(self) -> "Hedger":
        from decomposition.methods.ph.mpisppy_adapter import Hedger

        return Hedger(self._bundles, self._search.cuts, self._ranks)

    def iterate(self) -> bool | None:
        search, bundles = self._search, self._bundles
        assert search.centre is not None
        if not len(bundles.links):  # nothing is shared, so there is nothing to hedge
            return benders.iterate(self._master, self._subproblems, search, self._gap)
        with self._ranks.clock("master"):
            if "weights" in search.state:
                last_weights, last_means, rho = (search.state[name] for name in ("weights", "means", "rho"))
                weights, means = self._hedger.step(search.cuts, last_weights, last_means, rho)
                rho = bundles.next_rho(rho, weights - last_weights, means - last_means)
                bound, _ = self._relaxation(weights)
            else:
                weights, rho = np.zeros(bundles.member.shape), bundles.rho
                bound, means = self._relaxation(weights)
            links = bundles.links
            point = self._ranks.first(partial(self._master.projected, search, links, means[: len(links)]))
        if point is None:
            return None
        search.raise_bound(bound)
        benders.learn(self._subproblems, search, benders.stabilised(point, search), self._gap)
        search.state |= {"weights": weights, "means": means, "rho": rho}
        search.close_iteration()
        return True

    def round(self) -> bool:
        with self._ranks.clock("master"):
            point = self._ranks.first(
                partial(self._master.rounded, self._search, Gap(max(self._gap.relative / 4, _FINEST_GAP)))
            )
        if point is not None:
            benders.learn(self._subproblems, self._search, point, self._gap)
        self._search.close_iteration()
        return True

    def _relaxation(self, weights: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound, and the mean of the points that give it."""
        bundles, ranks, search = self._bundles, self._ranks, self._search
        balanced, mine = bundles.balanced(weights), range(ranks.rank, len(bundles.all), ranks.size)
        parts = ranks.each(lambda: {i: bundles.relaxation(i, search.cuts, balanced, self._watch) for i in mine})
        bounds, points = np.zeros(len(bundles.all)), np.zeros(weights.shape)
        for index, (bound, point) in (item for part in parts for item in part.items()):
            bounds[index] = bound
            points[index, bundles.member[index]] = 0.0 if point is None else point
        return float(bundles.probabilities @ bounds), (bundles.shares * points).sum(axis=0)


def _is_stuck(search: Search) -> bool:
    rows = [row for row in search.history if row.phase is search.phase and np.isfinite(row.relaxed)]
    left = [(row.relaxed if search.phase is Phase.RELAXED else row.upper) - row.lower for row in rows]
    if len(left) <= _PATIENCE or (search.phase is Phase.INTEGER and not np.isfinite(left[-1])):
        return False
    return not left[-1] < _PROGRESS * left[-1 - _PATIENCE]
