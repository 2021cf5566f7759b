"""Loops over a batch of LPs that share their columns and most of their rows. Arrays have one row for each LP."""

import numpy as np

from decomposition.compiled import dual_simplex
from decomposition.compiled.basis_inverse import BASIC
from decomposition.compiled.jit import CodeMatrix, Codes, Flags, Indices, Matrix, SparseRows, Vector, compiled

# A further status. An idle column is left out of its LP at the value 0, and an idle row is left out too.
IDLE = 4

_VIOLATED = 1e-8
_PROPAGATION_PASSES = 3  # a device's variables are bounded through at most so many rows in turn


@compiled
def solve_each(
    members: Indices,
    shared: SparseRows,
    shared_values: Matrix,
    cost: Matrix,
    lower: Matrix,
    upper: Matrix,
    status: CodeMatrix,
    primal: Matrix,
    reduced: Matrix,
    own_start: Indices,
    own: SparseRows,
    own_lower: Vector,
    own_upper: Vector,
    own_status: Codes,
    own_multipliers: Vector,
    own_levels: Vector,
) -> Indices:
    """Solves the LPs of `members` from their statuses, and returns how each has ended.

    `lower`, `upper`, `status` and `reduced` are by column and then by shared row. A row's entry in `reduced` is its
    multiplier, which is positive at its upper bound. `shared_values` has one row where the entries do not vary.
    A member also has the `own` rows from `own_start[member]` up to `own_start[member + 1]`.
    """
    columns = cost.shape[1]
    rows = lower.shape[1] - columns
    most_own = 0
    most_entries = 0
    for member in members:
        most_own = max(most_own, own_start[member + 1] - own_start[member])
        most_entries = max(most_entries, own.start[own_start[member + 1]] - own.start[own_start[member]])
    size = columns + rows + most_own
    entries = len(shared.value) + most_entries
    matrix = SparseRows(np.zeros(rows + most_own + 1, np.int64), np.empty(entries, np.uint32), np.empty(entries))
    place = np.empty(columns, np.uint32)  # of each column in the LP
    origin = np.empty(size, np.int64)  # the reverse, and likewise for the shared rows
    lp_cost = np.empty(columns)
    lp_lower = np.empty(size)
    lp_upper = np.empty(size)
    lp_status = np.empty(size, np.int8)
    lp_primal = np.empty(size)
    lp_reduced = np.empty(size)
    endings = np.empty(len(members), np.int64)

    for i in range(len(members)):
        member = members[i]
        values = shared_values[min(member, len(shared_values) - 1)]
        n = 0
        for column in range(columns):
            if status[member, column] != IDLE:
                place[column] = n
                origin[n] = column
                lp_cost[n] = cost[member, column]
                lp_lower[n] = lower[member, column]
                lp_upper[n] = upper[member, column]
                lp_status[n] = status[member, column]
                n += 1
        # The slack of a row is its negative.
        k = n
        end = 0
        for row in range(rows):
            if status[member, columns + row] != IDLE:
                for at in range(shared.start[row], shared.start[row + 1]):
                    matrix.column[end] = place[shared.column[at]]
                    matrix.value[end] = values[at]
                    end += 1
                origin[k] = columns + row
                lp_lower[k] = -upper[member, columns + row]
                lp_upper[k] = -lower[member, columns + row]
                lp_status[k] = status[member, columns + row]
                k += 1
                matrix.start[k - n] = end
        first_own = k
        for row in range(own_start[member], own_start[member + 1]):
            for at in range(np.uint64(own.start[row]), np.uint64(own.start[row + 1])):
                matrix.column[end] = place[own.column[at]]
                matrix.value[end] = own.value[at]
                end += 1
            lp_lower[k] = -own_upper[row]
            lp_upper[k] = -own_lower[row]
            lp_status[k] = own_status[row]
            k += 1
            matrix.start[k - n] = end

        endings[i] = dual_simplex.solve(
            matrix, lp_cost[:n], lp_lower[:k], lp_upper[:k], lp_status[:k], lp_primal[:k], lp_reduced[:k]
        )
        for j in range(first_own):
            if lp_lower[j] > lp_upper[j] + dual_simplex.PRIMAL_TOLERANCE * (1 + abs(lp_upper[j])):
                endings[i] = dual_simplex.INFEASIBLE
        if endings[i] != dual_simplex.OPTIMAL:
            continue
        for j in range(first_own):
            status[member, origin[j]] = lp_status[j]
            reduced[member, origin[j]] = lp_reduced[j]
        for j in range(n):
            primal[member, origin[j]] = lp_primal[j]
        for j in range(first_own, k):
            own_status[own_start[member] + j - first_own] = lp_status[j]
            own_multipliers[own_start[member] + j - first_own] = lp_reduced[j]
            own_levels[own_start[member] + j - first_own] = -lp_primal[j]
    return endings


@compiled
def add_products(members: Indices, matrix: SparseRows, vectors: Matrix, sums: Matrix) -> None:
    """sums[member] += matrix @ vectors[member]."""
    for member in members:
        vector = vectors[member]
        total = sums[member]
        for row in range(len(total)):
            entry = total[row]
            for at in range(np.uint64(matrix.start[row]), np.uint64(matrix.start[row + 1])):
                entry += matrix.value[at] * vector[matrix.column[at]]
            total[row] = entry


@compiled
def add_transposed_products(
    members: Indices, matrix: SparseRows, values: Matrix, vectors: Matrix, sums: Matrix
) -> None:
    """sums[member] += vectors[member] @ matrix. `values` are the matrix's entries, by member or for all."""
    for member in members:
        entries = values[min(member, len(values) - 1)]
        vector = vectors[member]
        total = sums[member]
        for row in range(len(vector)):
            if vector[row] != 0.0:
                for at in range(np.uint64(matrix.start[row]), np.uint64(matrix.start[row + 1])):
                    total[matrix.column[at]] += entries[at] * vector[row]


@compiled
def add_bound_terms(
    members: Indices, lower: SparseRows, upper: SparseRows, exists: Codes, duals: Matrix, gradients: Matrix
) -> Vector:
    """Adds each dual times the coefficients of the bound that it holds: the lower where it is positive.

    `exists` has 1 for a lower bound and 2 for an upper, added up. Returns each member's largest dual that lacks its
    bound.
    """
    residuals = np.zeros(len(members))
    for i in range(len(members)):
        dual = duals[members[i]]
        gradient = gradients[members[i]]
        for j in range(len(exists)):
            if dual[j] > 0 and exists[j] & 1:
                for at in range(np.uint64(lower.start[j]), np.uint64(lower.start[j + 1])):
                    gradient[lower.column[at]] += dual[j] * lower.value[at]
            elif dual[j] < 0 and exists[j] & 2:
                for at in range(np.uint64(upper.start[j]), np.uint64(upper.start[j + 1])):
                    gradient[upper.column[at]] += dual[j] * upper.value[at]
            else:
                residuals[i] = max(residuals[i], abs(dual[j]))
    return residuals


@compiled
def most_violated(members: Indices, matrix: SparseRows, starts: Indices, primal: Matrix) -> tuple[Indices, Vector]:
    """In each run of the rows `matrix @ x >= 0`, the one of least slack, and by how much it is violated.

    Run r has the rows from `starts[r]` up to `starts[r + 1]`. The answers are by member and then by run.
    """
    runs = len(starts) - 1
    worst = np.zeros(len(members) * runs, np.int64)
    violation = np.empty(len(members) * runs)
    for i in range(len(members)):
        x = primal[members[i]]
        for run in range(runs):
            least = np.inf
            for row in range(starts[run], starts[run + 1]):
                slack = 0.0
                for at in range(np.uint64(matrix.start[row]), np.uint64(matrix.start[row + 1])):
                    slack += matrix.value[at] * x[matrix.column[at]]
                if slack < least:
                    least = slack
                    worst[i * runs + run] = row
            violation[i * runs + run] = -least
    return worst, violation


@compiled
def wake_violated(
    members: Indices,
    shared: SparseRows,
    shared_values: Matrix,
    rows: Indices,
    primal: Matrix,
    upper: Matrix,
    status: CodeMatrix,
) -> Flags:
    """Brings in those of these shared rows that are idle and above their upper bounds. Says which members have one."""
    columns = primal.shape[1]
    has_woken = np.zeros(len(members), np.bool_)
    for i in range(len(members)):
        values = shared_values[min(members[i], len(shared_values) - 1)]
        x = primal[members[i]]
        for row in rows:
            level = 0.0
            for at in range(np.uint64(shared.start[row]), np.uint64(shared.start[row + 1])):
                level += values[at] * x[shared.column[at]]
            if level > upper[members[i], columns + row] + _VIOLATED and status[members[i], columns + row] == IDLE:
                status[members[i], columns + row] = BASIC
                has_woken[i] = True
    return has_woken


@compiled
def propagate_bounds(members: Indices, shared: SparseRows, shared_values: Matrix, lower: Matrix, upper: Matrix) -> None:
    """Tightens the columns' bounds by what each row implies, given the bounds of its other columns.

    This is feasibility-based bound tightening (Belotti et al., Optim. Methods Softw. 24, 2009).
    """
    rows = len(shared.start) - 1
    columns = lower.shape[1] - rows
    for member in members:
        values = shared_values[min(member, len(shared_values) - 1)]
        low = lower[member]
        high = upper[member]
        for _ in range(_PROPAGATION_PASSES):
            for row in range(rows):
                for at in range(shared.start[row], shared.start[row + 1]):
                    least = low[columns + row]  # of this entry's term
                    most = high[columns + row]
                    for other in range(shared.start[row], shared.start[row + 1]):
                        if other != at and values[other] != 0.0:
                            one_end = values[other] * low[shared.column[other]]
                            other_end = values[other] * high[shared.column[other]]
                            least -= max(one_end, other_end)
                            most -= min(one_end, other_end)
                    if values[at] != 0.0:
                        column = shared.column[at]
                        low[column] = max(low[column], min(least / values[at], most / values[at]))
                        high[column] = min(high[column], max(least / values[at], most / values[at]))
