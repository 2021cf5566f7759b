"""The recourse: the second-stage LP of which every subproblem is an instance.

    minimise    (C q) . y
    subject to  L p <= (y, A y) <= U p
                T y >= 0

The matrices C, L, U, A and T are the same in all subproblems. Only two short vectors differ:

- The *right-hand-side parameters* p. Each is one datum of the subproblem times one linking variable, such as the
  sunshine times the installed capacity. Both vectors start with a 1, so p can also hold a constant, a datum alone or a
  linking variable alone.
- The *cost parameters* q. The first are the data that appear in the objective. Then comes one Lagrange multiplier for
  each limit, whose column of C is the usage of that limit.

The vector (y, A y) lists the columns and then the rows, so that the bounds of both are treated alike. Its entries are
called *activities*. The rows of T are the tangents that stand in for cones.

There are two extensions. Where a datum multiplies a decision, some entries of A depend on p as well. And a *discrete*
column may take only listed values, which the LP relaxes to an interval.

`program.py` defines data, linking variables and limits.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask, Sparse
from decomposition.problem.linear import ElasticConstraint, elastic_slacks
from decomposition.problem.tangents import Tangents

USAGE = "usage"  # marks the rows that `with_usage_rows` adds
_FORCING_MARKUP = 1e3  # on the highest weight of an elastic row. More would cost the solvers accuracy


@dataclass(frozen=True)
class Products:
    """A list of terms, of which term i is `data[datum[i]] * values[value[i]]`.

    A subproblem's *values* are the constant 1, its linking variables and, where the terms need it, its solution y.
    """

    datum: Ints  # by term
    value: Ints  # by term

    def of(self, data: Floats, values: Floats) -> Floats:
        """Evaluates the terms. Both arguments and the result have one row for each subproblem."""
        return data[:, self.datum] * values[:, self.value]

    def by_value(self, by_term: Floats, data: Floats, values: int) -> Floats:
        """Turns gradients with respect to the terms (subproblem x term) into gradients with respect to the values.

        This is the chain rule. `values` is the number of values, and the result is subproblem x value.
        """
        value_of_term = np.eye(values)[self.value]  # term x value, with a single 1 in each row
        return np.asarray((by_term * data[:, self.datum]) @ value_of_term)


@dataclass(frozen=True)
class Side:
    """The lower bounds L p, or the upper bounds U p, of all activities."""

    coefficients: Sparse  # activity x rhs parameter
    offset: Floats  # by activity: is added to the bound. It is 0, or -inf or inf where there is no bound

    @cached_property
    def exists(self) -> Mask:
        """Which activities have a bound on this side."""
        return self.offset == 0

    def at(self, rhs_parameters: Floats) -> Floats:
        """Returns the bounds (subproblem x activity) at these parameters (subproblem x rhs parameter)."""
        return (self.coefficients @ rhs_parameters.T).T + self.offset

    def with_inserted(self, position: int, count: int, offset: float) -> "Side":
        """Returns the side with `count` new activities at this position, whose bound is 0, -inf or inf."""
        blank = sparse.csr_array((count, self.coefficients.shape[1]))
        coefficients = sparse.vstack([self.coefficients[:position], blank, self.coefficients[position:]], format="csr")
        return Side(coefficients, np.insert(self.offset, position, np.full(count, offset)))


@dataclass(frozen=True)
class Varying:
    """The entries of A that differ between subproblems: `coefficients[i] . p` is added to A[rows[i], columns[i]]."""

    rows: Ints  # by entry
    columns: Ints  # by entry
    coefficients: Sparse  # entry x rhs parameter

    def __len__(self) -> int:
        return len(self.rows)

    def matrix(self, rhs_parameters: Floats, shape: tuple[int, int]) -> Sparse:
        """Returns what is added, as a block-diagonal matrix with one block of this shape for each subproblem."""
        height, width = shape
        count = len(rhs_parameters)
        block = np.arange(count)[:, None]
        rows = block * height + self.rows  # subproblem x entry, as are the next two
        columns = block * width + self.columns
        entries = (self.coefficients @ rhs_parameters.T).T
        return sparse.csr_array(
            (entries.ravel(), (rows.ravel(), columns.ravel())),
            shape=(count * height, count * width),
        )


@dataclass(frozen=True)
class Recourse:
    """The LP at the head of this module."""

    matrix: Sparse  # A: row x column
    lower: Side  # L
    upper: Side  # U
    rhs_parameters: Products  # how p follows from the data and the linking variables
    tangents: Tangents  # T
    cost: Sparse  # C: column x cost parameter
    cost_data: Ints  # the datum behind each cost parameter that is not the multiplier of a limit
    limits: tuple[ElasticConstraint, ...]  # how to report that each limit is exceeded
    elastic_rows: dict[int, ElasticConstraint]  # by row
    varying: Varying
    discrete: dict[int, Floats]  # by discrete column: the values that it may take, in ascending order
    marked: dict[str, Ints]  # rows that a solver has to find again, by a name for their purpose

    @property
    def columns(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    def cost_parameters(self, data: Floats, weights: Floats) -> Floats:
        """Returns q: subproblem x cost parameter.

        `weights` (subproblem x (1 + limit)) are a factor on the objective, and then the multiplier of each limit.
        """
        objective_weight = weights[:, :1]
        multipliers = weights[:, 1:]
        return np.hstack([data[:, self.cost_data] * objective_weight, multipliers])

    @cached_property
    def cost_by_parameter(self) -> Sparse:
        """The transpose of C: cost parameter x column."""
        return self.cost.T.tocsr()

    @cached_property
    def bounds_by_parameter(self) -> Sparse:
        """The transposes of L and U side by side: rhs parameter x (all lower bounds, then all upper bounds)."""
        return sparse.vstack([self.lower.coefficients, self.upper.coefficients]).T.tocsr()

    def with_rows_as_bounds(self) -> "Recourse":
        """Returns an equivalent LP in which rows with a single variable have become bounds on that variable.

        A row stays if its variable already has a bound on that side, since which of the two is tighter depends on p.
        Marked rows and rows with varying entries stay too. The result has no elastic rows.
        """
        activities = self.columns + self.rows
        moved = _move_singleton_rows(self)
        all_bounds = self.bounds_by_parameter.T.tocsr()  # bound x rhs parameter

        def side(bounds: Ints, infinity: float) -> Side:
            coefficients = sparse.diags_array(moved.factor[bounds]) @ all_bounds[moved.source[bounds]]
            return Side(coefficients.tocsr(), np.where(moved.exists[bounds], 0.0, infinity))

        kept_activities = np.concatenate([np.arange(self.columns), self.columns + np.flatnonzero(moved.keeps_row)])
        new_row = np.cumsum(moved.keeps_row) - 1  # by old row
        return replace(
            self,
            matrix=self.matrix[moved.keeps_row],
            lower=side(kept_activities, -np.inf),
            upper=side(activities + kept_activities, np.inf),
            elastic_rows={},
            varying=replace(self.varying, rows=new_row[self.varying.rows]),
            marked={name: new_row[rows] for name, rows in self.marked.items()},
        )

    def with_fixed_discrete(self, first_datum: int) -> "Recourse":
        """Returns the LP in which discrete column i is fixed to a new datum, whose index is `first_datum + i`.

        Each new datum is also a new rhs parameter, after the existing ones. It replaces both bounds of its column.
        """
        discrete = np.array(list(self.discrete))
        count = len(discrete)
        activities = self.columns + self.rows
        keep_others = sparse.diags_array(np.where(np.isin(np.arange(activities), discrete), 0.0, 1.0))
        new_bounds = sparse.csr_array((np.ones(count), (discrete, np.arange(count))), shape=(activities, count))

        def fixed(side: Side) -> Side:
            return Side(sparse.hstack([keep_others @ side.coefficients, new_bounds], format="csr"), side.offset)

        rhs_parameters = Products(
            datum=np.append(self.rhs_parameters.datum, first_datum + np.arange(count)),
            value=np.append(self.rhs_parameters.value, np.zeros(count, dtype=int)),  # value 0 is the constant 1
        )
        varying_coefficients = _widened(self.varying.coefficients, len(rhs_parameters.datum))
        return replace(
            self,
            lower=fixed(self.lower),
            upper=fixed(self.upper),
            rhs_parameters=rhs_parameters,
            varying=replace(self.varying, coefficients=varying_coefficients),
            discrete={},
        )

    def with_usage_rows(self) -> "Recourse":
        """Returns the LP with a new last row for each limit. The row holds that limit's usage, and has no bounds."""
        usage = self.cost_by_parameter[len(self.cost_data) :]  # limit x column
        count = usage.shape[0]
        end = self.columns + self.rows
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, usage], format="csr"),
            lower=self.lower.with_inserted(end, count, -np.inf),
            upper=self.upper.with_inserted(end, count, np.inf),
            marked=self.marked | {USAGE: self.rows + np.arange(count)},
        )

    def elastic(self, keep_forcing: bool = False) -> "Recourse":
        """Returns the LP that minimises the weighted violation of the elastic rows. It has no limits.

        Its new last columns are the shortfall of each elastic row, and then the excess of each. With `keep_forcing`,
        the forcing rows are the last to give way.
        """
        slacks, slack_costs = elastic_slacks(self.elastic_rows, self.rows)
        if keep_forcing:
            is_forcing = np.tile([constraint.is_forcing for constraint in self.elastic_rows.values()], 2)
            slack_costs[is_forcing] = _FORCING_MARKUP * slack_costs.max()
        count = len(slack_costs)
        cost = np.concatenate([np.zeros(self.columns), slack_costs])
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, slacks], format="csr"),
            lower=self.lower.with_inserted(self.columns, count, 0.0),
            upper=self.upper.with_inserted(self.columns, count, np.inf),
            tangents=Tangents(_widened(self.tangents.matrix, len(cost)), self.tangents.cone),
            cost=sparse.csr_array(cost[:, None]),
            cost_data=np.zeros(1, dtype=int),  # datum 0 is the constant 1
            limits=(),
        )

    def with_soft_rows(self, rows: Ints, price: float) -> "Recourse":
        """Returns the LP in which these rows may exceed their upper bounds, by new last columns that have this cost."""
        count = len(rows)
        slacks = sparse.csr_array((np.full(count, -1.0), (rows, np.arange(count))), shape=(self.rows, count))
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, slacks], format="csr"),
            lower=self.lower.with_inserted(self.columns, count, 0.0),
            upper=self.upper.with_inserted(self.columns, count, np.inf),
            tangents=Tangents(_widened(self.tangents.matrix, self.columns + count), self.tangents.cone),
            cost=sparse.block_array([[None, self.cost], [np.full((count, 1), price), None]], format="csr"),
            cost_data=np.append(0, self.cost_data),
        )


class _MovedBounds(NamedTuple):
    """The bounds after rows have been turned into bounds on columns. New bound b is `factor[b]` times old `source[b]`.

    Bounds are numbered with the lower bounds of all activities first, and then the upper bounds.
    """

    source: Ints  # by bound
    factor: Floats  # by bound
    exists: Mask  # by bound
    keeps_row: Mask  # by row


def _move_singleton_rows(recourse: Recourse) -> _MovedBounds:
    """Turns each row `lower <= a * y <= upper` into the bounds `lower / a` and `upper / a` on y, where y lacks them."""
    matrix = recourse.matrix
    activities = recourse.columns + recourse.rows
    source = np.arange(2 * activities)
    factor = np.ones(2 * activities)
    exists = np.concatenate([recourse.lower.exists, recourse.upper.exists])
    keeps_row = np.ones(recourse.rows, dtype=bool)

    singletons = np.flatnonzero(np.diff(matrix.indptr) == 1)
    must_stay = np.concatenate([recourse.varying.rows, *recourse.marked.values()])
    waiting = np.setdiff1d(singletons, must_stay)
    while len(waiting):
        # Rows of the same column compete for its bounds, so a round takes only the first waiting row of each column.
        _, first_of_column = np.unique(matrix.indices[matrix.indptr[waiting]], return_index=True)
        rows = waiting[first_of_column]
        waiting = np.delete(waiting, first_of_column)
        columns = matrix.indices[matrix.indptr[rows]]
        coefficients = matrix.data[matrix.indptr[rows]]

        # These three are 2 x row: the lower bound, then the upper. Dividing by a negative coefficient swaps the two.
        row_bounds = np.array([recourse.columns + rows, activities + recourse.columns + rows])
        column_bounds = np.array([columns, activities + columns])
        targets = np.where(coefficients > 0, column_bounds, column_bounds[::-1])

        can_move = ~(exists[row_bounds] & exists[targets]).any(axis=0)  # by row
        moves = exists[row_bounds] & can_move  # 2 x row
        source[targets[moves]] = row_bounds[moves]
        factor[targets[moves]] = np.broadcast_to(1 / coefficients, moves.shape)[moves]
        exists[targets[moves]] = True
        keeps_row[rows[can_move]] = False
    return _MovedBounds(source, factor, exists, keeps_row)


def _widened(matrix: Sparse, columns: int) -> Sparse:
    """Returns a copy that is padded with empty columns to this width."""
    wider = matrix.copy()
    wider.resize(matrix.shape[0], columns)
    return wider
