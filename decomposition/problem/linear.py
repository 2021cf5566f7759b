"""A mixed-integer linear program as arrays, with methods that derive one program from another."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask, Sparse
from decomposition.words import figure

_FEASIBILITY_TOLERANCE = 1e-6  # HiGHS may miss a row of a MILP by this much, so that is no violation
_ROUNDING_ERROR = 1e-12  # relative to a row's value. It matters in rows with large values, such as budgets


@dataclass(frozen=True)
class ElasticConstraint:
    """Marks a constraint that may be violated in order to explain why a model is infeasible.

    The *elastic* model gives each such constraint slack variables, and minimises their weighted sum. The constraints
    that it still violates are reported to the user.
    """

    description: str  # the start of a sentence that goes on with "by <amount> <unit>"
    unit: str = ""
    weight: float = 1.0  # the cost of a unit of violation. Constraints with low weights give way first
    base: float = 1.0  # what a violation of 1 comes to in `unit`
    # Whether it forces a quantity up, as must-run output does. Its violation then hides the limit that is in the way.
    is_forcing: bool = False

    def missed_by(self, amount: float) -> str:
        """Describes a violation by this amount."""
        return f"{self.description} by {figure(self.base * amount)} {self.unit}".rstrip()


def elastic_slacks(elastic_rows: Mapping[int, ElasticConstraint], row_count: int) -> tuple[Sparse, Floats]:
    """Returns the coefficients (row x slack) and the costs of the slack columns of an elastic model.

    The slacks are the shortfall of each elastic row, and then the excess of each.
    """
    rows = np.tile(np.array(list(elastic_rows), dtype=int), 2)
    signs = np.repeat([1.0, -1.0], len(elastic_rows))
    coefficients = sparse.csr_array((signs, (rows, np.arange(len(rows)))), shape=(row_count, len(rows)))
    weights = np.array([constraint.weight for constraint in elastic_rows.values()], dtype=float)
    return coefficients, np.tile(weights, 2)


@dataclass(frozen=True)
class LinearProgram:
    """A mixed-integer linear program.

        minimise    cost . x + offset
        subject to  row_lower <= matrix @ x <= row_upper
                    col_lower <= x <= col_upper
                    x[integer] is integral

    The methods that return a program leave this one unchanged.
    """

    cost: Floats  # by column
    col_lower: Floats  # by column
    col_upper: Floats  # by column
    integer: Mask  # by column
    matrix: Sparse  # row x column
    row_lower: Floats  # by row
    row_upper: Floats  # by row
    offset: float = 0.0
    elastic_rows: dict[int, ElasticConstraint] = field(default_factory=dict)  # by row
    implied: tuple[int, ...] = ()  # integer columns that are integral whenever the others are, so need no branching

    def value(self, point: Floats) -> float:
        """Returns the objective at a point."""
        return float(self.cost @ point + self.offset)

    def is_integral(self, point: Floats) -> bool:
        return bool(np.all(point[self.integer] == np.round(point[self.integer])))

    def allows(self, point: Floats) -> bool:
        """Says whether a point keeps all bounds and rows, within a solver's tolerance."""
        if np.any((point < self.col_lower) | (point > self.col_upper)):
            return False
        missed, tolerance = self._missed(point)
        return bool(np.all(missed <= tolerance))

    def violations(self, point: Floats) -> list[str]:
        """Describes the elastic rows that a point misses by more than a solver's tolerance."""
        missed, tolerance = self._missed(point)
        return [
            constraint.missed_by(missed[row])
            for row, constraint in self.elastic_rows.items()
            if missed[row] > tolerance[row]
        ]

    def _missed(self, point: Floats) -> tuple[Floats, Floats]:
        """Returns by how much a point misses each row, and by how much it may."""
        activity = self.matrix @ point
        missed = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return missed, _FEASIBILITY_TOLERANCE + _ROUNDING_ERROR * np.abs(activity)

    def fixed(self, columns: Ints, values: Floats) -> "LinearProgram":
        """Returns the program with these columns fixed to these values."""
        lower = self.col_lower.copy()
        upper = self.col_upper.copy()
        lower[columns] = values
        upper[columns] = values
        return replace(self, col_lower=lower, col_upper=upper)

    def without_objective(self) -> "LinearProgram":
        """Returns the program with the same constraints, in which every point costs nothing."""
        return replace(self, cost=np.zeros(len(self.cost)), offset=0.0)

    def with_columns(
        self,
        cost: Floats,
        lower: Floats | float = 0.0,
        upper: Floats | float = np.inf,
        integer: bool = False,
        coefficients: Sparse | None = None,
    ) -> "LinearProgram":
        """Returns the program with one more column for each entry of `cost`, after the existing columns.

        `coefficients` (row x new column) are their entries in the existing rows. By default they have none.
        """
        count = len(cost)
        if coefficients is None:
            coefficients = sparse.csr_array((len(self.row_lower), count))
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            col_lower=np.concatenate([self.col_lower, np.full(count, lower)]),
            col_upper=np.concatenate([self.col_upper, np.full(count, upper)]),
            integer=np.concatenate([self.integer, np.full(count, integer)]),
            matrix=sparse.hstack([self.matrix, coefficients], format="csr"),
        )

    def with_rows(
        self,
        coefficients: Sparse,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
    ) -> "LinearProgram":
        """Returns the program with the rows `lower <= coefficients @ x <= upper`, after the existing rows."""
        count = coefficients.shape[0]
        matrix = sparse.vstack([self.matrix, coefficients], format="csr")
        matrix.sum_duplicates()  # HiGHS refuses a row that has two entries in one column
        return replace(
            self,
            matrix=matrix,
            row_lower=np.concatenate([self.row_lower, np.full(count, lower)]),
            row_upper=np.concatenate([self.row_upper, np.full(count, upper)]),
        )
