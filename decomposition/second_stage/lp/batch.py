"""Subproblems that one rank solves together."""

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp.bases import Basis
from decomposition.second_stage.lp.simplex import Vertex


class Batch:
    """Subproblems, one a row, and their answers as they come in.

    At an optimum, `by_feature . features` and `by_price . prices` both equal the cost: they are
    its gradients, from the duals and from the solution. An answer may violate tangents, as long as its
    shortfall is within `allowed`. Its cost is then too low by about that much, and its cut still holds.
    """

    def __init__(
        self, recourse: Recourse, keys: Ints, features: Floats, prices: Floats, in_full: bool, allowed: float = 0.0
    ) -> None:
        self.recourse, self.keys, self.features, self.prices = recourse, keys, features, prices
        self.solved = np.zeros(len(keys), dtype=bool)
        self.by_feature, self.by_price = np.zeros_like(features), np.zeros_like(prices)
        self.in_full, self.allowed = in_full, allowed
        self.shortfall = np.zeros(len(keys))
        self.primal = np.zeros((len(keys) * in_full, recourse.columns))
        self.duals = np.zeros((len(keys) * in_full, recourse.rows + len(recourse.tangents.cone)))

    @property
    def values(self) -> Floats:
        return np.einsum("ij,ij->i", self.by_feature, self.features)

    def take_vertex(self, member: int, vertex: Vertex) -> None:
        recourse = self.recourse
        duals = vertex.duals[: recourse.columns + recourse.rows]
        self.solved[member], self.shortfall[member] = True, vertex.shortfall
        self.by_price[member] = recourse.cost_by_price @ vertex.primal
        self.by_feature[member] = recourse.bounds_by_feature @ np.concatenate(
            [np.maximum(duals, 0), np.minimum(duals, 0)]
        )
        if self.in_full:
            rows = np.concatenate([np.arange(recourse.rows), recourse.rows + vertex.tangents])
            self.primal[member], self.duals[member, rows] = vertex.primal, vertex.duals[recourse.columns :]

    def offer(self, members: Ints, basis: Basis) -> int:
        """Answers those members at which the basis is optimal, and counts them."""
        shortfall = basis.shortfall(self.features[members], self.prices[members])
        return self.take_basis(members[shortfall <= self.allowed], basis, shortfall[shortfall <= self.allowed])

    def take_basis(self, members: Ints, basis: Basis, shortfall: Floats | float) -> int:
        features, prices = self.features[members], self.prices[members]
        self.solved[members], self.shortfall[members] = True, shortfall
        self.by_feature[members], self.by_price[members] = prices @ basis.value, features @ basis.value.T
        if self.in_full:
            self.primal[members] = features @ basis.primal.T
            self.duals[members[:, None], basis.active] = prices @ basis.duals.T
        return len(members)
