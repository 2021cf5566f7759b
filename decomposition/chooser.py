"""Chooses the values of subproblems' discrete columns, on one rank: by rounding, or else by a MILP."""

import hashlib
from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints
from decomposition.batch import Batch
from decomposition.extensive import discrete_columns, extensive_form, with_discrete
from decomposition.highs import Answer
from decomposition.kernel import Kernel
from decomposition.master import money_unit
from decomposition.options import Watch
from decomposition.program import Group, Linear, Program, Scenarios

_NODES = 500  # a limit on time would make the result depend on the machine
_THIN_FROM = 1_500  # tangents
_WHOLE = 1e-7


class Chooser:
    """`relaxed` and `settled` solve the two LPs. A choice is good enough within `rel_gap` of a bound."""

    def __init__(self, relaxed: Kernel, settled: Kernel, rel_gap: float, watch: Watch) -> None:
        self._relaxed, self._settled, self._rel_gap, self._watch = relaxed, settled, rel_gap, watch
        self._columns, self._levels = np.array(list(relaxed.recourse.discrete)), relaxed.recourse.discrete.values()
        self._solved: dict[bytes, Answer] = {}

    def choose(self, batch: Batch, data: Floats, links: Floats) -> Floats:
        """For a batch of one group. Where no choice is feasible, it gives one that is not."""
        self._relaxed.solve(batch, np.arange(len(data)), self._watch.check)
        values, allowed = batch.primal[:, self._columns], self._rel_gap * np.abs(batch.values)
        down, up = self._neighbours(values)
        best, cost = self.nearest(values), np.full(len(data), np.inf)

        def unsettled() -> Ints:
            return np.flatnonzero(batch.solved & (cost - batch.values > allowed + 1e-9))

        def offer(members: Ints, choices: Floats) -> None:
            features = np.hstack([batch.features[members], choices])
            tried = Batch(self._settled.recourse, batch.keys[members], features, batch.prices[members], False)
            self._settled.solve(tried, members, self._watch.check)
            better = tried.solved & (tried.values < cost[members])
            best[members[better]], cost[members[better]] = choices[better], tried.values[better]

        for choices in (best.copy(), up, down):
            offer(members := unsettled(), choices[members])
        # The cost is convex, so for one column alone the better of its two neighbours is the optimum.
        for member in unsettled().tolist() if len(self._columns) > 1 else ():
            for thin in (True, False):
                answer = self._milp(batch, member, data[member], (links[1:], links[1:]), 0 * links[1:], thin)
                if answer.point is not None:
                    offer(np.array([member]), self.nearest(answer.point[None]))
                if answer.point is None or np.isfinite(cost[member]):
                    break
        return best

    def lifted(self, batch: Batch, data: Floats, box: tuple[Floats, Floats]) -> Floats:
        """The relaxation's cuts, each raised as far as holds for the true cost at all whole links in a box."""
        self._relaxed.solve(batch, np.arange(len(data)), self._watch.check)
        features = batch.recourse.features
        cuts = (batch.by_feature * data[:, features.datum]) @ np.eye(1 + len(box[0]))[features.value]
        down, up = self._neighbours(batch.primal[:, self._columns])
        for member in np.flatnonzero((down < up).any(axis=1)).tolist():
            slopes = np.where(box[0] < box[1], cuts[member, 1:], 0.0)
            bound = self._milp(batch, member, data[member], box, slopes, thin=True).bound
            cuts[member, 0] = max(cuts[member, 0], bound - (cuts[member, 1:] - slopes) @ box[0])
        return cuts

    def nearest(self, values: Floats) -> Floats:
        down, up = self._neighbours(values)
        return np.where(values - down < up - values, down, up)

    def _neighbours(self, values: Floats) -> tuple[Floats, Floats]:
        down, up = np.zeros((2, *values.shape))
        for i, levels in enumerate(self._levels):
            down[:, i] = levels[np.maximum(np.searchsorted(levels, values[:, i] + _WHOLE) - 1, 0)]
            up[:, i] = levels[np.minimum(np.searchsorted(levels, values[:, i] - _WHOLE), len(levels) - 1)]
        return down, up

    def _milp(
        self, batch: Batch, member: int, data: Floats, box: tuple[Floats, Floats], slopes: Floats, thin: bool
    ) -> Answer:
        """The least of the cost less `slopes . links` in a box. Its point has only the discrete columns."""
        key = hashlib.sha256(np.concatenate([data, batch.prices[member], *box, slopes, [thin]]).tobytes()).digest()
        if key in self._solved:
            return self._solved[key]
        recourse, count, value = batch.recourse, len(slopes), abs(float(batch.values[member]))
        if thin and len(recourse.tangents.cone) > _THIN_FROM:
            recourse = replace(recourse, tangents=recourse.tangents.thinned(batch.primal[member], self._columns))
        unit = money_unit(100 * value)
        cost = sparse.csr_array((recourse.cost @ batch.prices[member])[:, None] / unit)
        program = Program(
            Linear(-slopes / unit, *box, box[0] < box[1], sparse.csr_array((0, count)), np.zeros(0), np.zeros(0)),
            replace(recourse, cost=cost, cost_data=np.zeros(1, dtype=int), limits=()),
            (Group("", 1.0, np.arange(count), np.ones(len(data))),),
            Scenarios(("",), np.ones(1), data[None]),
        )
        problem = with_discrete(extensive_form(program), program)
        solver = highs.load(
            problem, mip_rel_gap=0.0, mip_abs_gap=self._rel_gap * value / unit, mip_max_nodes=_NODES, **highs.LEAN
        )
        answer = highs.solve(solver, problem, self._watch)
        if answer.stop:
            raise answer.stop
        point = None if answer.point is None else answer.point[discrete_columns(program).ravel()]
        self._solved[key] = replace(answer, point=point, bound=answer.bound * unit)
        return self._solved[key]
