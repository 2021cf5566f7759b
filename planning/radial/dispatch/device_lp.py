"""The LPs of the devices, for a batch of subproblems.

Two things are left out of an LP until they matter. A dear column that no row has, such as shed load, is *idle* at 0
until its reduced cost turns negative. A *lazy* row is idle until it is violated: a tangent, or a row against a
store's waste.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled import batch_lp, dual_simplex
from decomposition.compiled.basis_inverse import AT_LOWER, AT_UPPER, BASIC
from decomposition.compiled.batch_lp import IDLE
from decomposition.compiled.jit import SparseRows, sparse_rows
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.solver import Request
from planning.formulation.builder import AGAINST_WASTE

_VIOLATED = 2e-9  # of a tangent
_IDLE_FROM = 3.0  # times the cost of what the network supplies
_MANY_STORES = 30
_MANY_ROWS = 1_000


class SharedLp:
    """What the LPs of all subproblems have in common. Their *variables* are the columns, the rows and the tangents."""

    def __init__(self, recourse: Recourse, exclusive: Ints) -> None:
        self.exclusive = exclusive  # by side, pair and step: the columns that may not both be positive
        self.recourse = recourse = recourse.with_rows_as_bounds()
        tangents = recourse.tangents
        self.columns = recourse.columns
        self.first_tangent = recourse.columns + recourse.rows
        self.variables = self.first_tangent + len(tangents.cone)
        self.rows_against_waste = recourse.marked.get(AGAINST_WASTE, np.zeros(0, dtype=int))

        self.is_lazy = np.arange(self.variables) >= self.first_tangent
        self.is_lazy[self.columns + self.rows_against_waste] = True

        has_many_stores = exclusive.shape[1] >= _MANY_STORES and exclusive.shape[2] > 1
        self.is_dear = bool(has_many_stores or np.count_nonzero(~self.is_lazy[self.columns :]) >= _MANY_ROWS)

        fixed = sparse.coo_array(sparse.vstack([recourse.matrix, tangents.matrix]))
        rows = np.append(fixed.row, recourse.varying.rows).astype(int)
        places, entry = np.unique(
            rows * self.columns + np.append(fixed.col, recourse.varying.columns), return_inverse=True
        )
        self.matrix = SparseRows(
            np.searchsorted(places // self.columns, np.arange(fixed.shape[0] + 1)),
            (places % self.columns).astype(np.uint32),
            np.bincount(entry[: fixed.nnz], fixed.data, len(places)).astype(float),
        )
        self.varying_entries = entry[fixed.nnz :]
        self.tangents = sparse_rows(tangents.matrix)
        self.cone_starts = np.append(tangents.starts, len(tangents.cone))

        blank = sparse.csr_array((len(tangents.cone), len(recourse.rhs_parameters.datum)))
        self.lower = sparse_rows(sparse.vstack([recourse.lower.coefficients, blank]))
        self.upper = sparse_rows(sparse.vstack([recourse.upper.coefficients, blank]))
        self.lower_beyond = np.append(recourse.lower.beyond, np.zeros(len(tangents.cone)))
        self.upper_beyond = np.append(recourse.upper.beyond, np.full(len(tangents.cone), np.inf))
        self.has_bounds = ((self.lower_beyond == 0) + 2 * (self.upper_beyond == 0)).astype(np.int8)
        self.cost = sparse_rows(recourse.cost)
        self.cost_by_price = sparse_rows(recourse.cost_by_price)

        rests_at_zero = (self.lower_beyond == 0) & (np.diff(self.lower.start) == 0)
        self.may_idle: Mask = rests_at_zero[: self.columns].copy()
        self.may_idle[self.matrix.column] = False


@dataclass(frozen=True)
class OwnRows:
    """Rows that only one member has, in the order of the members; and what a solve finds for them."""

    member: Ints
    matrix: SparseRows
    lower: Floats
    upper: Floats
    status: Ints
    multiplier: Floats
    level: Floats

    @staticmethod
    def none() -> "OwnRows":
        nothing = np.zeros(0)
        matrix = SparseRows(np.zeros(1, dtype=int), nothing.astype(np.uint32), nothing)
        return OwnRows(nothing.astype(int), matrix, nothing, nothing, nothing.astype(np.int8), nothing, nothing)


class DeviceLps:
    """Arrays are by member, and then by column or variable.

    `lower` and `upper` may be narrower than the true bounds.
    """

    def __init__(self, shared: SharedLp, request: Request, outputs: Ints) -> None:
        """`outputs` are the columns that take their values from the network."""
        recourse = shared.recourse
        self.shared = shared
        self.everyone = np.arange(len(request))
        rhs_parameters = np.ascontiguousarray(recourse.rhs_parameters.of(request.data, request.linking_variables))
        self.rhs_parameters = rhs_parameters
        self.true_lower = self._products(shared.lower, rhs_parameters, shared.lower_beyond)
        self.true_upper = self._products(shared.upper, rhs_parameters, shared.upper_beyond)
        self.lower = self.true_lower.copy()
        self.upper = self.true_upper.copy()
        cost_parameters = np.ascontiguousarray(recourse.cost_parameters(request.data, request.weights))
        self.cost = self._products(shared.cost, cost_parameters, np.zeros(shared.columns))
        self.entries = shared.matrix.value[None]
        if len(recourse.varying):
            self.entries = np.tile(self.entries, (len(request), 1))
            self.entries[:, shared.varying_entries] += (recourse.varying.coefficients @ rhs_parameters.T).T

        self.supply_cost = np.abs(self.cost[:, outputs]).max(axis=1, initial=0.0)
        self._outputs = outputs
        self.status = np.empty((len(request), shared.variables), np.int8)
        self.primal = np.empty((len(request), shared.columns))
        self.reduced = np.zeros((len(request), shared.variables))

    def start_cold(self, members: Ints) -> None:
        shared = self.shared
        status = np.full(shared.variables, AT_LOWER, np.int8)
        status[shared.columns :] = np.where(shared.is_lazy[shared.columns :], IDLE, BASIC)
        status[self._outputs] = BASIC
        self.status[members] = status
        self.primal[members] = np.clip(
            0.0, self.lower[members, : shared.columns], self.upper[members, : shared.columns]
        )

    def rest(self, members: Ints) -> None:
        """Makes the dear columns that are 0 idle, and also the lazy rows that are slack."""
        shared = self.shared
        status = self.status[members]
        is_dear = shared.may_idle & (self.cost[members] > _IDLE_FROM * self.supply_cost[members, None])
        of_columns = status[:, : shared.columns]
        of_columns[is_dear & (of_columns != BASIC) & (self.primal[members] == 0)] = IDLE
        status[shared.is_lazy & (status == BASIC)] = IDLE
        self.status[members] = status

    def wake(self, members: Ints, wanted: Mask | bool = True) -> Mask:
        """Brings in the idle columns that are wanted, and says for each member whether it had any."""
        woken = (self.status[members, : self.shared.columns] == IDLE) & wanted
        member, column = np.nonzero(woken)
        self.status[members[member], column] = AT_LOWER
        return np.asarray(woken.any(axis=1))

    def solve(self, members: Ints, own: OwnRows) -> Ints:
        """Returns how each has ended. A member whose solution violates an idle row gets that, and is solved again."""
        shared = self.shared
        spans = np.searchsorted(own.member, np.arange(len(self.status) + 1))
        endings = np.zeros(len(self.status), dtype=int)
        pending = members
        while len(pending):
            endings[pending] = batch_lp.solve_each(
                pending,
                shared.matrix,
                self.entries,
                self.cost,
                self.lower,
                self.upper,
                self.status,
                self.primal,
                self.reduced,
                spans,
                own.matrix,
                own.lower,
                own.upper,
                own.status,
                own.multiplier,
                own.level,
            )
            pending = pending[endings[pending] == dual_simplex.OPTIMAL]
            worst, violation = batch_lp.most_violated(pending, shared.tangents, shared.cone_starts, self.primal)
            member = np.repeat(pending, len(shared.cone_starts) - 1)
            is_new = (violation > _VIOLATED) & (self.status[member, shared.first_tangent + worst] == IDLE)
            self.status[member[is_new], shared.first_tangent + worst[is_new]] = BASIC
            has_woken = batch_lp.wake_violated(
                pending,
                shared.matrix,
                self.entries,
                shared.rows_against_waste,
                self.primal,
                self.true_upper,
                self.status,
            )
            pending = np.union1d(member[is_new], pending[has_woken])
        return endings[members]

    def values(self, members: Ints | slice = slice(None)) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self.cost[members], self.primal[members]))

    def entries_of(self, members: Ints) -> Floats:
        """Those of the shared matrix: by member, or one row for all."""
        return self.entries[members] if len(self.entries) > 1 else self.entries

    def multipliers(self, members: Ints) -> Floats:
        """Of the rows and tangents; positive at an upper bound."""
        columns = self.shared.columns
        is_tight = (self.status[members, columns:] == AT_LOWER) | (self.status[members, columns:] == AT_UPPER)
        return np.asarray(self.reduced[members, columns:] * is_tight)

    def _products(self, matrix: SparseRows, vectors: Floats, start: Floats) -> Floats:
        products = np.tile(start, (len(vectors), 1))
        batch_lp.add_products(self.everyone, matrix, vectors, products)
        return products
