"""Subproblems with discrete columns. A search sees them relaxed; here a plan gets its true cost."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.batch import Batch
from decomposition.chooser import Chooser
from decomposition.cuts import Cuts
from decomposition.master import Master
from decomposition.options import Accelerations, Gap, Watch
from decomposition.program import Program
from decomposition.ranks import Ranks
from decomposition.search import Search
from decomposition.subproblems import Operated, Subproblems

SHARE_OF_GAP = 0.25  # for the relaxed search, and again for each subproblem's choice
_MOST_PLANS = 6
_MOST_LIFTED = 1_000  # subproblems; beyond that a MILP for each takes too long
_MOST_PRICES = 5
_PROGRESS = 0.9  # the search ends when a round leaves this share of the gap


class DiscreteSubproblems(Subproblems):
    """Its solutions are true ones, while `evaluate` still gives the relaxation's costs and cuts."""

    def __init__(
        self, program: Program, ranks: Ranks, fast: Accelerations, watch: Watch, gap: Gap, least_parts: int = 1
    ) -> None:
        super().__init__(program, ranks, fast, watch, least_parts)
        self._settled = Subproblems(program.settled(), ranks, fast, watch)
        assert self._settled.program.choices is not None
        self._choices = self._settled.program.choices
        rel_gap = max(SHARE_OF_GAP * gap.relative, 1e-7)
        self._chooser = Chooser(self.sweep.kernel, self._settled.sweep.kernel, rel_gap, watch)
        self._prices: dict[tuple[int, bytes], Floats] = {}  # of a group's limits, at which its choices were best
        self._given: dict[tuple[int, bytes], Floats] = {}

    def give(self, point: Floats, choices: Floats) -> None:
        """Choices that are known to be good at a point, by group and scenario."""
        for group, links in enumerate(self.program.links(point)):
            self._given[group, links.tobytes()] = self._chooser.nearest(choices[group])

    def operate(self, point: Floats, groups: Sequence[int] | None = None) -> Iterator[Operated]:
        self._settle(point, range(len(self.program.groups)) if groups is None else groups)
        return self._settled.operate(point, groups)

    def true_costs(self, point: Floats) -> Floats:
        """Of each group; infinite where no feasible choice was found."""
        groups = range(len(self.program.groups))
        self._settle(point, groups)
        found = self._settled.priced(point, groups)
        return np.array([found[group].cost if group in found else np.inf for group in groups])

    def complaints(self, point: Floats) -> list[str]:
        if relaxed := super().complaints(point):
            return relaxed
        missed = (self.program.groups[group].name for group in np.flatnonzero(np.isinf(self.true_costs(point))))
        return [f"{name}: no dispatch in whole steps, or with units on or off, was found" for name in missed]

    def lifted(self, point: Floats, lower: Floats, upper: Floats) -> Cuts:
        """Cuts on the true costs, which hold where the links lie within these bounds, by group."""
        links, weights = self.program.links(point), self.program.scenarios.weights
        searches = self.priced(point, range(len(links)))

        def mine() -> Floats:
            sums = np.zeros((len(links), self.sweep.chunks, links.shape[1]))
            for group, search in searches.items():
                for scenarios, batch, data in self._batches(group, links[group], search.prices):
                    cuts = self._chooser.lifted(batch, data, (lower[group], upper[group]))
                    np.add.at(sums[group], self.sweep.chunk[scenarios], weights[scenarios, None] * cuts)
            return sums

        with self.ranks.clock("subproblems"):
            sums = np.sum(self.ranks.each(mine), axis=0)
        return Cuts.joined([Cuts.none(lower.shape[1]), *(Cuts.optimality(g, self.in_part @ sums[g]) for g in searches)])

    def _settle(self, point: Floats, groups: Sequence[int]) -> None:
        links = self.program.links(point)
        for group in groups:
            key = (group, links[group].tobytes())
            if key in self._given:
                self._choices[group] = self._given[key]
                continue
            if key not in self._prices:
                self._prices[key] = self._best_prices(point, group) if self.program.recourse.limits else np.zeros(0)
            self._choose(group, links[group], self._prices[key])

    def _best_prices(self, point: Floats, group: int) -> Floats:
        """Choices made at the relaxation's prices may leave a limit hard to meet. Higher prices are then tried."""
        links, found = self.program.links(point)[group], self.priced(point, [group]).get(group)
        best = prices = found.prices if found else np.zeros(len(self.program.recourse.limits))
        least = np.inf
        for _ in range(_MOST_PRICES if found else 0):
            self._choose(group, links, prices)
            found = self._settled.priced(point, [group]).get(group)
            if found is None or (np.isfinite(least) and found.cost >= least):
                break
            if np.isinf(found.cost):
                prices = np.where(found.excess > 0, np.maximum(8 * prices, 1.0), prices)
                continue
            best, least = prices, found.cost
            if np.all(found.prices <= 1.5 * prices):
                break
            prices = np.maximum(prices, np.minimum(found.prices, np.maximum(1.5 * prices, 0.02 * found.prices)))
        return best

    def _choose(self, group: int, links: Floats, prices: Floats) -> None:
        def mine() -> None:
            for scenarios, batch, data in self._batches(group, links, prices):
                self._choices[group, scenarios] = self._chooser.choose(batch, data, links)

        with self.ranks.clock("subproblems"):
            self.ranks.locally(mine)

    def _batches(self, group: int, links: Floats, prices: Floats) -> Iterator[tuple[Ints, Batch, Floats]]:
        mine = self.sweep.scenarios_of(group)
        for part in self.sweep.parts(len(mine), in_full=True):
            groups, weights = np.full(len(mine[part]), group), np.tile(np.append(1.0, prices), (len(mine[part]), 1))
            yield mine[part], *self.sweep.batch(groups, mine[part], links[None], weights, in_full=True)


def subproblems_of(
    program: Program, ranks: Ranks, fast: Accelerations, watch: Watch, gap: Gap, least_parts: int = 1
) -> Subproblems:
    if program.recourse.discrete:
        return DiscreteSubproblems(program, ranks, fast, watch, gap, least_parts)
    return Subproblems(program, ranks, fast, watch, least_parts)


def solve(subproblems: DiscreteSubproblems, search: Search, point: Floats, gap: Gap, watch: Watch) -> None:
    """Costs plans truly, from the relaxed search's best on, and lifts the cuts at each while that helps.

    `search` starts with the relaxation's cuts and bound, and no plan. The lifted cuts hold only for plans
    that may beat its best, so they must not reach any other search.
    """
    program, ranks = subproblems.program, subproblems.ranks
    master, left = Master(program, subproblems.parts, watch), np.inf
    for number in range(1, _MOST_PLANS + 1):
        cost = program.objective(point, subproblems.true_costs(point))
        search.offer(point, cost, True, search.magnitude)
        watch.note(f"Not relaxed, plan {number} costs {cost:,.0f}. The bound is {search.lower:,.0f}.")
        stuck, left = search.upper - search.lower > _PROGRESS * left, search.upper - search.lower
        if gap.closed(search.upper, search.lower) or stuck:
            return
        if len(program.groups) * len(program.scenarios.weights) > _MOST_LIFTED:
            return
        box = ranks.first(partial(master.ranges, search))
        search.cuts = Cuts.joined([search.cuts, subproblems.evaluate(point).cuts, subproblems.lifted(point, *box)])
        if (proposal := ranks.first(partial(master.propose, search, gap.times(SHARE_OF_GAP)))) is None:
            return
        search.raise_bound(proposal.bound)
        if gap.closed(search.upper, search.lower):
            return
        point = proposal.point
