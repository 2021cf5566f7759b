"""The LPs of the devices, for a batch of subproblems.

To keep an LP small, two things are *inactive*, and so left out of it, until they matter:

- An expensive column that none of the devices' rows has, such as shed load, stays at 0 until its reduced cost turns
  negative. This is column generation.
- A *lazy* row stays out until it is violated. The lazy rows are the tangents of the devices' cones, and the rows that
  a device has marked as lazy, such as those that limit a store's waste.

The *variables* of an LP are its columns, then its rows, and then its tangents.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled import batch_lp, dual_simplex
from decomposition.compiled.basis_inverse import AT_LOWER, AT_UPPER, BASIC
from decomposition.compiled.batch_lp import HAS_LOWER, HAS_UPPER, INACTIVE
from decomposition.compiled.jit import SparseRows, sparse_rows
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.solver import Request
from planning.formulation.builder import LAZY

_TANGENT_TOLERANCE = 2e-9  # an inactive tangent may be violated by this much, just above the simplex's own tolerance
_EXPENSIVE_COLUMN = 3.0  # a column that costs over so many times the supply is seldom used, and may be inactive
_MANY_STORES = 30  # with so many stores the rounds converge slowly, and an LP counts as expensive to solve
_MANY_ROWS = 1_000  # so does an LP with so many rows that are not lazy


class SharedLp:
    """What the device LPs of all subproblems have in common, in the form that `batch_lp` takes."""

    def __init__(self, recourse: Recourse, exclusive: Ints) -> None:
        recourse = recourse.with_rows_as_bounds()
        tangents = recourse.tangents
        tangent_count = len(tangents.cone)
        self.recourse = recourse
        self.exclusive = exclusive  # side x pair x step: the columns that may not both be positive
        self.columns = recourse.columns
        self.first_tangent = recourse.columns + recourse.rows
        self.variables = self.first_tangent + tangent_count

        self.matrix, self.varying_entries = _rows_and_tangents(recourse)
        self.tangents = sparse_rows(tangents.matrix)
        self.cone_starts = np.append(tangents.starts, tangent_count)
        self.lazy_rows = recourse.marked.get(LAZY, np.zeros(0, dtype=int))
        self.is_lazy = np.arange(self.variables) >= self.first_tangent  # by variable
        self.is_lazy[self.columns + self.lazy_rows] = True

        _, stores, steps = exclusive.shape
        has_many_stores = stores >= _MANY_STORES and steps > 1
        has_many_rows = np.count_nonzero(~self.is_lazy[self.columns :]) >= _MANY_ROWS
        self.is_expensive = bool(has_many_stores or has_many_rows)

        # The lower bounds are lower @ rhs_parameters + lower_offset, where the offset is infinite for a missing bound
        # and else 0. The upper bounds are alike. Both matrices are variable x rhs parameter.
        of_tangents = sparse.csr_array((tangent_count, len(recourse.rhs_parameters.datum)))
        self.lower = sparse_rows(sparse.vstack([recourse.lower.coefficients, of_tangents]))
        self.upper = sparse_rows(sparse.vstack([recourse.upper.coefficients, of_tangents]))
        self.lower_offset = np.append(recourse.lower.offset, np.zeros(tangent_count))
        self.upper_offset = np.append(recourse.upper.offset, np.full(tangent_count, np.inf))
        lower_flags = np.where(self.lower_offset == 0, HAS_LOWER, 0)
        upper_flags = np.where(self.upper_offset == 0, HAS_UPPER, 0)
        self.has_bounds = (lower_flags | upper_flags).astype(np.int8)  # by variable

        self.cost = sparse_rows(recourse.cost)  # column x cost parameter
        self.cost_transposed = sparse_rows(recourse.cost_by_parameter)

        has_lower_bound_zero = (self.lower_offset == 0) & (np.diff(self.lower.start) == 0)
        self.may_be_inactive: Mask = has_lower_bound_zero[: self.columns].copy()  # by column
        self.may_be_inactive[self.matrix.column] = False


def _rows_and_tangents(recourse: Recourse) -> tuple[SparseRows, Ints]:
    """Stacks the rows on the tangents, with an entry also wherever the matrix varies between subproblems.

    Returns that matrix, with its fixed values, and the place of each varying entry among its entries.
    """
    width = recourse.columns
    fixed = sparse.coo_array(sparse.vstack([recourse.matrix, recourse.tangents.matrix]))
    rows = np.append(fixed.row, recourse.varying.rows).astype(int)
    columns = np.append(fixed.col, recourse.varying.columns)
    positions, entry = np.unique(rows * width + columns, return_inverse=True)
    matrix = SparseRows(
        start=np.searchsorted(positions // width, np.arange(fixed.shape[0] + 1)),
        column=(positions % width).astype(np.uint32),
        value=np.bincount(entry[: fixed.nnz], fixed.data, len(positions)).astype(float),
    )
    return matrix, entry[fixed.nnz :]


@dataclass
class OwnRows:
    """Rows that each belong to one member's LP, in the order of the members. A solve writes the last three fields."""

    member: Ints
    matrix: SparseRows  # row x column
    lower: Floats
    upper: Floats
    status: Ints
    multiplier: Floats
    activity: Floats  # matrix @ primal

    @staticmethod
    def none() -> "OwnRows":
        empty = np.zeros(0)
        return OwnRows(
            member=empty.astype(int),
            matrix=SparseRows(np.zeros(1, dtype=int), empty.astype(np.uint32), empty),
            lower=empty,
            upper=empty,
            status=empty.astype(np.int8),
            multiplier=empty,
            activity=empty,
        )


class DeviceLps:
    """The costs, bounds, bases and solutions of the device LPs of one batch."""

    def __init__(self, shared: SharedLp, request: Request, outputs: Ints) -> None:
        """`outputs` are the columns that take their values from the network."""
        recourse = shared.recourse
        self.shared = shared
        self.everyone = np.arange(len(request))
        self._outputs = outputs
        self.rhs_parameters = np.ascontiguousarray(recourse.rhs_parameters.of(request.data, request.linking_variables))

        # The bounds are member x variable. Bars and trust regions narrow `lower` and `upper`, but not the true ones.
        self.true_lower = self._affine(shared.lower, self.rhs_parameters, shared.lower_offset)
        self.true_upper = self._affine(shared.upper, self.rhs_parameters, shared.upper_offset)
        self.lower = self.true_lower.copy()
        self.upper = self.true_upper.copy()

        cost_parameters = np.ascontiguousarray(recourse.cost_parameters(request.data, request.objective_weights))
        self.cost = self._affine(shared.cost, cost_parameters, np.zeros(shared.columns))  # member x column
        # By member: the largest cost of an output, which serves as the scale of its prices.
        self.supply_cost = np.abs(self.cost[:, outputs]).max(axis=1, initial=0.0)

        self.entries = shared.matrix.value[None]  # 1 x entry, or member x entry if some vary
        if len(recourse.varying):
            self.entries = np.tile(self.entries, (len(request), 1))
            self.entries[:, shared.varying_entries] += (recourse.varying.coefficients @ self.rhs_parameters.T).T

        self.status = np.empty((len(request), shared.variables), np.int8)
        self.primal = np.empty((len(request), shared.columns))
        self.reduced = np.zeros((len(request), shared.variables))

    def start_cold(self, members: Ints) -> None:
        """Starts from a basis of the slacks and the outputs, with each column as near to 0 as its bounds allow."""
        columns = self.shared.columns
        status = np.full(self.shared.variables, AT_LOWER, np.int8)
        status[columns:] = np.where(self.shared.is_lazy[columns:], INACTIVE, BASIC)
        status[self._outputs] = BASIC
        self.status[members] = status
        self.primal[members] = np.clip(0.0, self.lower[members, :columns], self.upper[members, :columns])

    def deactivate_unused(self, members: Ints) -> None:
        """Deactivates the expensive columns that are 0, and the lazy rows that are slack."""
        shared = self.shared
        status = self.status[members]
        column_status = status[:, : shared.columns]  # a view
        is_expensive = self.cost[members] > _EXPENSIVE_COLUMN * self.supply_cost[members, None]
        is_unused = (column_status != BASIC) & (self.primal[members] == 0)
        column_status[shared.may_be_inactive & is_expensive & is_unused] = INACTIVE
        status[shared.is_lazy & (status == BASIC)] = INACTIVE
        self.status[members] = status

    def activate_columns(self, members: Ints, wanted: Mask | bool = True) -> Mask:
        """Activates the inactive columns that are `wanted` (member x column), and says which members had any."""
        is_activated = (self.status[members, : self.shared.columns] == INACTIVE) & wanted
        member, column = np.nonzero(is_activated)
        self.status[members[member], column] = AT_LOWER
        return np.asarray(is_activated.any(axis=1))

    def solve(self, members: Ints, own: OwnRows) -> Ints:
        """Solves the members' LPs, adding lazy rows until none is violated, and returns the outcome of each."""
        own_start = np.searchsorted(own.member, np.arange(len(self.status) + 1))
        outcomes = np.zeros(len(self.status), dtype=int)
        pending = members
        while len(pending):
            outcomes[pending] = batch_lp.solve_each(
                pending,
                self.shared.matrix,
                self.entries,
                self.cost,
                self.lower,
                self.upper,
                self.status,
                self.primal,
                self.reduced,
                own_start,
                own.matrix,
                own.lower,
                own.upper,
                own.status,
                own.multiplier,
                own.activity,
            )
            pending = self._activate_violated_rows(pending[outcomes[pending] == dual_simplex.OPTIMAL])
        return outcomes[members]

    def objectives(self, members: Ints | slice = slice(None)) -> Floats:
        """Returns the cost of each member's present solution."""
        return np.asarray(np.einsum("ij,ij->i", self.cost[members], self.primal[members]))

    def entries_of(self, members: Ints) -> Floats:
        """Returns the values of the shared matrix, as member x entry, or 1 x entry if they do not vary."""
        return self.entries[members] if len(self.entries) > 1 else self.entries

    def multipliers(self, members: Ints) -> Floats:
        """Returns the multipliers, as member x (rows and then tangents). They are positive at an upper bound."""
        columns = self.shared.columns
        status = self.status[members, columns:]
        is_tight = (status == AT_LOWER) | (status == AT_UPPER)
        return np.where(is_tight, self.reduced[members, columns:], 0.0)

    def _activate_violated_rows(self, members: Ints) -> Ints:
        """Activates each cone's most violated tangent, and the other lazy rows that are violated.

        Returns the members that have gained a row.
        """
        shared = self.shared
        worst, violation = batch_lp.most_violated(members, shared.tangents, shared.cone_starts, self.primal)
        member = np.repeat(members, len(shared.cone_starts) - 1)
        tangent = shared.first_tangent + worst
        is_new = (violation > _TANGENT_TOLERANCE) & (self.status[member, tangent] == INACTIVE)
        self.status[member[is_new], tangent[is_new]] = BASIC
        has_new_row = batch_lp.activate_violated(
            members, shared.matrix, self.entries, shared.lazy_rows, self.primal, self.true_upper, self.status
        )
        return np.union1d(member[is_new], members[has_new_row])

    def _affine(self, matrix: SparseRows, parameters: Floats, offset: Floats) -> Floats:
        """Returns matrix @ parameters[member] + offset for every member."""
        values = np.tile(offset, (len(parameters), 1))
        batch_lp.add_products(self.everyone, matrix, parameters, values)
        return values
