"""Subproblems that one rank solves together."""

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp.bases import Basis
from decomposition.second_stage.lp.simplex import Vertex


class Batch:
    """Subproblems, one a row, and their answers as they come in.

    At an optimum, `rhs_gradient . rhs_parameters` and `cost_gradient . cost_parameters` both equal the cost: they are
    its gradients, from the duals and from the solution. An answer may violate tangents, as long as its
    shortfall is within `cut_tolerance`. Its cost is then too low by about that much, and its cut still holds.
    """

    def __init__(
        self,
        recourse: Recourse,
        keys: Ints,
        rhs_parameters: Floats,
        cost_parameters: Floats,
        in_full: bool,
        cut_tolerance: float = 0.0,
    ) -> None:
        self.recourse = recourse
        self.keys = keys
        self.rhs_parameters = rhs_parameters
        self.cost_parameters = cost_parameters
        self.solved = np.zeros(len(keys), dtype=bool)
        self.rhs_gradient = np.zeros_like(rhs_parameters)
        self.cost_gradient = np.zeros_like(cost_parameters)
        self.in_full = in_full
        self.cut_tolerance = cut_tolerance
        self.shortfall = np.zeros(len(keys))
        self.primal = np.zeros((len(keys) * in_full, recourse.columns))
        self.duals = np.zeros((len(keys) * in_full, recourse.rows + len(recourse.tangents.cone)))

    @property
    def values(self) -> Floats:
        return np.einsum("ij,ij->i", self.rhs_gradient, self.rhs_parameters)

    def take_vertex(self, member: int, vertex: Vertex) -> None:
        recourse = self.recourse
        duals = vertex.duals[: recourse.columns + recourse.rows]
        self.solved[member] = True
        self.shortfall[member] = vertex.shortfall
        self.cost_gradient[member] = recourse.cost_by_price @ vertex.primal
        self.rhs_gradient[member] = recourse.bounds_by_feature @ np.concatenate(
            [np.maximum(duals, 0), np.minimum(duals, 0)]
        )
        if self.in_full:
            rows = np.concatenate([np.arange(recourse.rows), recourse.rows + vertex.tangents])
            self.primal[member] = vertex.primal
            self.duals[member, rows] = vertex.duals[recourse.columns :]

    def offer(self, members: Ints, basis: Basis) -> int:
        """Answers those members at which the basis is optimal, and counts them."""
        shortfall = basis.shortfall(self.rhs_parameters[members], self.cost_parameters[members])
        return self.take_basis(
            members[shortfall <= self.cut_tolerance], basis, shortfall[shortfall <= self.cut_tolerance]
        )

    def take_basis(self, members: Ints, basis: Basis, shortfall: Floats | float) -> int:
        rhs_parameters = self.rhs_parameters[members]
        cost_parameters = self.cost_parameters[members]
        self.solved[members] = True
        self.shortfall[members] = shortfall
        self.rhs_gradient[members] = cost_parameters @ basis.value
        self.cost_gradient[members] = rhs_parameters @ basis.value.T
        if self.in_full:
            self.primal[members] = rhs_parameters @ basis.primal.T
            self.duals[members[:, None], basis.active] = cost_parameters @ basis.duals.T
        return len(members)
