"""The second-stage LP that all subproblems share.

    minimise    (cost @ prices) . y
    subject to  lower @ features <= (y, matrix @ y) <= upper @ features
                tangents @ y >= 0

Only two short vectors change between subproblems: the *features*, each a datum times a link, and the
*prices*: the data in the objective, then one price for each limit. Where a datum multiplies a decision,
some entries of the matrix follow the features too. *Discrete* columns take listed values only; the LP
relaxes that.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask, Sparse
from decomposition.problem.linear import ElasticConstraint
from decomposition.problem.tangents import Tangents

USAGE = "usage"  # marks the rows that `with_usage_rows` adds


@dataclass(frozen=True)
class Products:
    """A list of terms, each one datum times one value."""

    datum: Ints
    value: Ints

    def of(self, data: Floats, values: Floats) -> Floats:
        return data[:, self.datum] * values[:, self.value]

    def by_value(self, by_term: Floats, data: Floats, values: int) -> Floats:
        """Turns gradients in the terms into gradients in so many values."""
        return np.asarray((by_term * data[:, self.datum]) @ np.eye(values)[self.value])


@dataclass(frozen=True)
class Side:
    """The lower or the upper bounds of all columns, then of all rows."""

    coefficients: Sparse  # bound x feature
    beyond: Floats  # 0 where there is a bound, and infinite where there is none

    @cached_property
    def exists(self) -> Mask:
        return self.beyond == 0

    def at(self, rhs_parameters: Floats) -> Floats:
        return (self.coefficients @ rhs_parameters.T).T + self.beyond


@dataclass(frozen=True)
class Varying:
    """What the features add to some entries of the matrix."""

    rows: Ints
    columns: Ints
    coefficients: Sparse  # entry x feature

    def __len__(self) -> int:
        return len(self.rows)

    def matrix(self, rhs_parameters: Floats, shape: tuple[int, int]) -> Sparse:
        """For some subproblems, one a row of `rhs_parameters`: one block of this shape each, along the diagonal."""
        each = np.arange(len(rhs_parameters))[:, None]
        places = (each * shape[0] + self.rows).ravel(), (each * shape[1] + self.columns).ravel()
        entries = (self.coefficients @ rhs_parameters.T).T.ravel()
        return sparse.csr_array(
            (entries, places), shape=(len(rhs_parameters) * shape[0], len(rhs_parameters) * shape[1])
        )


@dataclass(frozen=True)
class Recourse:
    matrix: Sparse
    lower: Side
    upper: Side
    rhs_parameters: Products
    tangents: Tangents
    cost: Sparse  # column x price
    cost_data: Ints  # the datum behind each price that is not a limit's
    limits: tuple[ElasticConstraint, ...]
    elastic_rows: dict[int, ElasticConstraint]  # by row
    varying: Varying
    discrete: dict[int, Floats]  # the rising values that each such column may take
    marked: dict[str, Ints]  # rows that a solver has to find again, by a name for their purpose

    @property
    def columns(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    def cost_parameters(self, data: Floats, weights: Floats) -> Floats:
        """`weights` are those of the cost and then of each limit. All arrays have one row for each subproblem."""
        return np.hstack([data[:, self.cost_data] * weights[:, :1], weights[:, 1:]])

    @cached_property
    def cost_by_price(self) -> Sparse:
        return self.cost.T.tocsr()

    @cached_property
    def bounds_by_feature(self) -> Sparse:
        """All lower bounds and then all upper bounds, as the columns."""
        return sparse.vstack([self.lower.coefficients, self.upper.coefficients]).T.tocsr()

    def with_rows_as_bounds(self) -> "Recourse":
        """The same LP, with each row of one variable as that variable's bound where it has none."""
        n = self.columns
        size = self.columns + self.rows
        # Entry i of the stack is the lower bound of i, and entry size + i its upper bound.
        stack = self.bounds_by_feature.T.tocsr()
        exists = np.concatenate([self.lower.exists, self.upper.exists])
        source = np.arange(2 * size)
        factor = np.ones(2 * size)
        kept = np.ones(size, dtype=bool)
        spared = np.concatenate([self.varying.rows, *self.marked.values()])
        rows = np.setdiff1d(np.flatnonzero(np.diff(self.matrix.indptr) == 1), spared)
        while len(rows):  # each round takes the first row that is left of each column
            _, first = np.unique(self.matrix.indices[self.matrix.indptr[rows]], return_index=True)
            row = rows[first]
            rows = np.delete(rows, first)
            column = self.matrix.indices[self.matrix.indptr[row]]
            coefficient = self.matrix.data[self.matrix.indptr[row]]
            sides = np.array([n + row, size + n + row])
            targets = np.where(coefficient > 0, [column, size + column], [size + column, column])
            fits = ~(exists[sides] & exists[targets]).any(axis=0)
            moved = exists[sides] & fits
            source[targets[moved]] = sides[moved]
            factor[targets[moved]] = np.broadcast_to(1 / coefficient, moved.shape)[moved]
            exists[targets[moved]] = True
            kept[n + row[fits]] = False

        def side(entries: Ints, infinity: float) -> Side:
            coefficients = sparse.diags_array(factor[entries]) @ stack[source[entries]]
            return Side(coefficients.tocsr(), np.where(exists[entries], 0.0, infinity))

        entries = np.flatnonzero(kept)
        lower = side(entries, -np.inf)
        upper = side(size + entries, np.inf)
        new_row = np.cumsum(kept[n:]) - 1
        return replace(
            self,
            matrix=self.matrix[kept[n:]],
            lower=lower,
            upper=upper,
            elastic_rows={},
            varying=replace(self.varying, rows=new_row[self.varying.rows]),
            marked={name: new_row[rows] for name, rows in self.marked.items()},
        )

    def settled(self, first_datum: int) -> "Recourse":
        """The LP in which each discrete column is fixed to a new datum, and so to a new last feature."""
        columns = np.array(list(self.discrete))
        size = self.columns + self.rows
        count = len(columns)
        others = sparse.diags_array(np.isin(np.arange(size), columns, invert=True).astype(float))
        fixing = sparse.csr_array((np.ones(count), (columns, np.arange(count))), shape=(size, count))
        lower, upper = (
            Side(sparse.hstack([others @ side.coefficients, fixing], format="csr"), side.beyond)
            for side in (self.lower, self.upper)
        )
        rhs_parameters = Products(
            np.append(self.rhs_parameters.datum, first_datum + np.arange(count)),
            np.append(self.rhs_parameters.value, np.zeros(count, dtype=int)),
        )
        entries = self.varying.coefficients.copy()
        entries.resize(len(self.varying), len(rhs_parameters.datum))
        varying = replace(self.varying, coefficients=entries)
        return replace(self, lower=lower, upper=upper, rhs_parameters=rhs_parameters, varying=varying, discrete={})

    def with_usage_rows(self) -> "Recourse":
        """The LP with one more row for each limit, its usage. They are the last rows, and have no bounds."""
        usage = self.cost_by_price[len(self.cost_data) :]

        def longer(side: Side, beyond: float) -> Side:
            blank = sparse.csr_array((usage.shape[0], side.coefficients.shape[1]))
            coefficients = sparse.vstack([side.coefficients, blank], format="csr")
            return Side(coefficients, np.append(side.beyond, np.full(usage.shape[0], beyond)))

        return replace(
            self,
            matrix=sparse.vstack([self.matrix, usage], format="csr"),
            lower=longer(self.lower, -np.inf),
            upper=longer(self.upper, np.inf),
            marked=self.marked | {USAGE: self.rows + np.arange(usage.shape[0])},
        )

    def elastic(self) -> "Recourse":
        """The LP that minimises the weighted violation of the soft rows.

        Its last columns are the shortfall of each soft row, then the excess of each.
        """
        n = self.columns
        count = 2 * len(self.elastic_rows)
        signs = np.repeat([1.0, -1.0], len(self.elastic_rows))
        slacks = sparse.csr_array((signs, (2 * list(self.elastic_rows), range(count))), shape=(self.rows, count))
        weights = np.concatenate([np.zeros(n), 2 * [soft.weight for soft in self.elastic_rows.values()]])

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
