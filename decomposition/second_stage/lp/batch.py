"""Holds the LPs that one rank solves together, and takes their costs and gradients from solutions or from bases."""

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.lp.bases import Basis
from decomposition.second_stage.lp.simplex import Vertex


class Batch:
    """Some subproblems, which are its *members*, and their answers as they come in.

    An answer is two gradients of the cost. That in the rhs parameters comes from the duals, and makes the Benders cut.
    That in the cost parameters comes from the solution. At an optimum, `rhs_gradient . rhs_parameters` and
    `cost_gradient . cost_parameters` both equal the cost.

    An answer may violate tangents, as long as its cost underestimate is within `cut_tolerance`. Its cost is then too
    low by about that much, and its cut still holds.
    """

    def __init__(
        self,
        recourse: Recourse,
        keys: Ints,
        rhs_parameters: Floats,
        cost_parameters: Floats,
        with_solutions: bool,
        cut_tolerance: float = 0.0,
    ) -> None:
        self.recourse = recourse
        self.keys = keys  # by member
        self.rhs_parameters = rhs_parameters  # member x rhs parameter
        self.cost_parameters = cost_parameters  # member x cost parameter
        self.with_solutions = with_solutions  # whether `primal` and `duals` are kept
        self.cut_tolerance = cut_tolerance

        self.solved = np.zeros(len(keys), dtype=bool)  # by member
        self.cost_underestimate = np.zeros(len(keys))  # by member
        self.rhs_gradient = np.zeros_like(rhs_parameters)
        self.cost_gradient = np.zeros_like(cost_parameters)
        kept = len(keys) if with_solutions else 0
        self.primal = np.zeros((kept, recourse.columns))  # member x column
        self.duals = np.zeros((kept, recourse.rows + len(recourse.tangents.cone)))  # member x (rows, then tangents)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def values(self) -> Floats:
        """The cost of each member, according to its duals."""
        return np.einsum("ij,ij->i", self.rhs_gradient, self.rhs_parameters)

    def take_vertex(self, member: int, vertex: Vertex) -> None:
        """Answers one member by the solution of a simplex run."""
        recourse = self.recourse
        self.solved[member] = True
        self.cost_underestimate[member] = vertex.cost_underestimate
        self.cost_gradient[member] = recourse.cost_by_parameter @ vertex.primal
        # A positive dual belongs to a lower bound, and a negative one to an upper. No parameter moves a tangent.
        duals = vertex.duals[: recourse.columns + recourse.rows]
        duals_by_bound = np.concatenate([np.maximum(duals, 0), np.minimum(duals, 0)])
        self.rhs_gradient[member] = recourse.bounds_by_parameter @ duals_by_bound
        if self.with_solutions:
            loaded_rows = np.concatenate([np.arange(recourse.rows), recourse.rows + vertex.tangents])
            self.primal[member] = vertex.primal
            self.duals[member, loaded_rows] = vertex.duals[recourse.columns :]

    def try_basis(self, members: Ints, basis: Basis) -> int:
        """Answers those members at which the basis is optimal within the cut tolerance, and returns their number."""
        cost_underestimate = basis.cost_underestimate(self.rhs_parameters[members], self.cost_parameters[members])
        fits = cost_underestimate <= self.cut_tolerance
        self.take_basis(members[fits], basis, cost_underestimate[fits])
        return int(np.count_nonzero(fits))

    def take_basis(self, members: Ints, basis: Basis, cost_underestimate: Floats | float) -> None:
        """Answers these members by a basis, without testing it."""
        rhs_parameters = self.rhs_parameters[members]
        cost_parameters = self.cost_parameters[members]
        self.solved[members] = True
        self.cost_underestimate[members] = cost_underestimate
        self.rhs_gradient[members] = cost_parameters @ basis.value
        self.cost_gradient[members] = rhs_parameters @ basis.value.T
        if self.with_solutions:
            self.primal[members] = rhs_parameters @ basis.primal.T
            self.duals[members[:, None], basis.active] = cost_parameters @ basis.duals.T
