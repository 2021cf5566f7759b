"""The second-stage LP that all subproblems share.

    minimise    (cost @ prices) . y
    subject to  lower @ features <= (y, matrix @ y) <= upper @ features
                tangents @ y >= 0

The matrix is the same in every subproblem. Only two short vectors change: the *features*, each a
datum times a link, and the *prices*: the data in the objective, then one price for each limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class Soft:
    """Marks a constraint as one to blame when a model is infeasible, and words the blame."""

    complaint: str  # reads on with "by <amount> <unit>"
    unit: str = ""
    weight: float = 1.0  # the heavier, the later it is blamed

    def missed_by(self, amount: float) -> str:
        figure = f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
        return f"{self.complaint} by {figure} {self.unit}".rstrip()


@dataclass(frozen=True)
class Products:
    """A list of terms, each one datum times one value."""

    datum: Ints
    value: Ints

    def of(self, data: Floats, values: Floats) -> Floats:
        return data[:, self.datum] * values[:, self.value]


@dataclass(frozen=True)
class Side:
    """The lower or the upper bounds of all columns, then of all rows."""

    coefficients: Sparse  # bound x feature
    beyond: Floats  # 0 where there is a bound, and infinite where there is none

    @cached_property
    def exists(self) -> Mask:
        return self.beyond == 0

    def at(self, features: Floats) -> Floats:
        return (self.coefficients @ features.T).T + self.beyond


@dataclass(frozen=True)
class Tangents:
    """Rows that enclose cones. Those of one cone are adjacent, in the order of their contact points.

    So if one is tight, has a neighbour on either side, and both of those hold, then all hold.
    """

    matrix: Sparse
    cone: Ints  # of each row

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.cone, prepend=-1))

    @cached_property
    def ends(self) -> Ints:
        """Each cone's last row."""
        return np.flatnonzero(np.diff(self.cone, append=-1))

    @cached_property
    def middles(self) -> Ints:
        return (self.starts + self.ends) // 2

    def nearest(self, slack: Floats) -> Ints:
        """Each cone's row of least slack."""
        least = np.flatnonzero(slack == np.minimum.reduceat(slack, self.starts)[self.cone])
        return least[np.diff(self.cone[least], prepend=-1) > 0]

    def doubtful(self, tight: Ints) -> Mask:
        """The rows that have to be tested to know that all hold, given the tight ones."""
        inner = tight[(tight > self.starts[self.cone[tight]]) & (tight < self.ends[self.cone[tight]])]
        doubtful = self.around(inner, 1) | (np.bincount(self.cone[inner], minlength=len(self.starts)) == 0)[self.cone]
        doubtful[tight] = False
        return doubtful

    def around(self, rows: Ints, reach: int) -> Mask:
        """These rows and, within their cones, `reach` neighbours on either side."""
        near = np.clip(rows[:, None] + np.arange(-reach, reach + 1), 0, len(self.cone) - 1)
        chosen = np.zeros(len(self.cone), dtype=bool)
        chosen[near[self.cone[near] == self.cone[rows, None]]] = True
        return chosen


@dataclass(frozen=True)
class Recourse:
    matrix: Sparse
    lower: Side
    upper: Side
    features: Products
    tangents: Tangents
    cost: Sparse  # column x price
    cost_data: Ints  # the datum behind each price that is not a limit's
    limits: tuple[Soft, ...]
    soft: dict[int, Soft]  # by row

    @property
    def columns(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def cost_by_price(self) -> Sparse:
        return self.cost.T.tocsr()

    @cached_property
    def bounds_by_feature(self) -> Sparse:
        """All lower bounds and then all upper bounds, as the columns."""
        return sparse.vstack([self.lower.coefficients, self.upper.coefficients]).T.tocsr()

    def with_rows_as_bounds(self) -> "Recourse":
        """The same LP, with each row of one variable as that variable's bound where it has none."""
        n, size = self.columns, self.columns + self.rows
        # Entry i of the stack is the lower bound of i, and entry size + i its upper bound.
        stack = self.bounds_by_feature.T.tocsr()
        exists = np.concatenate([self.lower.exists, self.upper.exists])
        source, factor = np.arange(2 * size), np.ones(2 * size)
        kept = np.ones(size, dtype=bool)
        for row in np.flatnonzero(np.diff(self.matrix.indptr) == 1):
            entry = self.matrix.indptr[row]
            column, coefficient = self.matrix.indices[entry], self.matrix.data[entry]
            sides = np.array([n + row, size + n + row])
            targets = np.array([column, size + column])[:: 1 if coefficient > 0 else -1][exists[sides]]
            if not exists[targets].any():
                source[targets], factor[targets] = sides[exists[sides]], 1 / coefficient
                exists[targets], kept[n + row] = True, False

        def side(entries: Ints, infinity: float) -> Side:
            coefficients = sparse.diags_array(factor[entries]) @ stack[source[entries]]
            return Side(coefficients.tocsr(), np.where(exists[entries], 0.0, infinity))

        entries = np.flatnonzero(kept)
        lower, upper = side(entries, -np.inf), side(size + entries, np.inf)
        return replace(self, matrix=self.matrix[kept[n:]], lower=lower, upper=upper, soft={})

    def elastic(self) -> "Recourse":
        """The LP that minimises the weighted violation of the soft rows.

        Its last columns are the shortfall of each soft row, then the excess of each.
        """
        n, count = self.columns, 2 * len(self.soft)
        signs = np.repeat([1.0, -1.0], len(self.soft))
        slacks = sparse.csr_array((signs, (2 * list(self.soft), range(count))), shape=(self.rows, count))
        weights = np.concatenate([np.zeros(n), 2 * [soft.weight for soft in self.soft.values()]])

        def widened(side: Side, beyond: float) -> Side:
            blank = sparse.csr_array((count, side.coefficients.shape[1]))
            coefficients = sparse.vstack([side.coefficients[:n], blank, side.coefficients[n:]], format="csr")
            return Side(coefficients, np.insert(side.beyond, n, np.full(count, beyond)))

        tangents = self.tangents.matrix.copy()
        tangents.resize(tangents.shape[0], n + count)
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, slacks], format="csr"),
            lower=widened(self.lower, 0.0),
            upper=widened(self.upper, np.inf),
            tangents=Tangents(tangents, self.tangents.cone),
            cost=sparse.csr_array(weights[:, None]),
            cost_data=np.zeros(1, dtype=int),
            limits=(),
        )
