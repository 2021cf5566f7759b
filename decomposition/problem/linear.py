"""A mixed-integer linear program, as arrays."""

from dataclasses import dataclass, field, replace

import numpy as np

from decomposition.arrays import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class ElasticConstraint:
    """Marks a constraint as one to blame when a model is infeasible, and words the blame."""

    description: str  # reads on with "by <amount> <unit>"
    unit: str = ""
    weight: float = 1.0  # the heavier, the later it is blamed

    def missed_by(self, amount: float) -> str:
        figure = f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
        return f"{self.description} by {figure} {self.unit}".rstrip()


@dataclass(frozen=True)
class LinearProgram:
    """A mixed-integer linear program."""

    cost: Floats
    col_lower: Floats
    col_upper: Floats
    integer: Mask
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    elastic_rows: dict[int, ElasticConstraint] = field(default_factory=dict)
    implied: tuple[int, ...] = ()  # integer columns that are whole if the others are, and need no branching

    def value(self, point: Floats) -> float:
        return float(self.cost @ point + self.offset)

    def is_integral(self, point: Floats) -> bool:
        return bool(np.all(point[self.integer] == np.round(point[self.integer])))

    def violations(self, point: Floats) -> list[str]:
        """The soft rows that a point misses by more than a solver's tolerance."""
        levels = self.matrix @ point
        missed = np.maximum(self.row_lower - levels, levels - self.row_upper)
        allowed = 1e-6 + 1e-12 * np.abs(levels)
        return [soft.missed_by(missed[row]) for row, soft in self.elastic_rows.items() if missed[row] > allowed[row]]

    def fixed(self, columns: Ints, values: Floats) -> "LinearProgram":
        lower = self.col_lower.copy()
        upper = self.col_upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, col_lower=lower, col_upper=upper)
