"""Compiled loops over a batch of LPs that share their columns and most of their rows.

    minimise    cost . x
    subject to  lower <= (x, shared @ x) <= upper
                own_lower <= own @ x <= own_upper

Each LP is a *member* of the batch, and has one row in every two-dimensional array. A function works only on the
`members` that it is given. The *variables* of an LP are its columns followed by its shared rows.

The shared rows have the same sparsity pattern in all members. Their entries, `shared_values`, are member x entry, or
1 x entry if they are the same in all.
"""

import numpy as np

from decomposition.compiled import dual_simplex
from decomposition.compiled.basis_inverse import BASIC
from decomposition.compiled.jit import CodeMatrix, Codes, Flags, Indices, Matrix, SparseRows, Vector, compiled

# A status beside those of `basis_inverse`. An inactive row is left out of its LP, and so is an inactive column, at 0.
INACTIVE = 4

# Bit flags that say which bounds a variable has.
HAS_LOWER = 1
HAS_UPPER = 2

_ROW_TOLERANCE = 1e-8  # an inactive row may be violated by this much. Less brings in rows for rounding errors
_PROPAGATION_PASSES = 3  # enough to carry a bound along a chain of so many rows. Each pass costs as much as the first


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
    """Solves the members' LPs from their statuses, and returns the outcome of `dual_simplex.solve` for each.

    `cost` and `primal` are member x column. `lower`, `upper`, `status` and `reduced` are member x variable. A row's
    entry in `reduced` is its multiplier, which is positive at its upper bound. A row's status is that of its slack,
    which is its negative, so AT_LOWER means that the row is at its upper bound.

    A member also has the `own` rows from `own_start[member]` up to `own_start[member + 1]`. `own_levels` gets their
    values, own @ x. The solution of a member is written only if it is optimal.
    """
    columns = cost.shape[1]
    rows = lower.shape[1] - columns

    # Allocate one LP that is large enough for any member.
    most_own = 0
    most_entries = 0
    for member in members:
        most_own = max(most_own, own_start[member + 1] - own_start[member])
        most_entries = max(most_entries, own.start[own_start[member + 1]] - own.start[own_start[member]])
    size = columns + rows + most_own
    entries = len(shared.value) + most_entries
    matrix = SparseRows(np.zeros(rows + most_own + 1, np.int64), np.empty(entries, np.uint32), np.empty(entries))
    place = np.empty(columns, np.uint32)  # by column of the batch: its column in the LP
    origin = np.empty(size, np.int64)  # by variable of the LP: its variable in the batch
    lp_cost = np.empty(columns)
    lp_lower = np.empty(size)
    lp_upper = np.empty(size)
    lp_status = np.empty(size, np.int8)
    lp_primal = np.empty(size)
    lp_reduced = np.empty(size)
    outcomes = np.empty(len(members), np.int64)

    for i in range(len(members)):
        member = members[i]
        values = shared_values[min(member, len(shared_values) - 1)]

        # Copy the active columns, of which there are n.
        n = 0
        for column in range(columns):
            if status[member, column] != INACTIVE:
                place[column] = n
                origin[n] = column
                lp_cost[n] = cost[member, column]
                lp_lower[n] = lower[member, column]
                lp_upper[n] = upper[member, column]
                lp_status[n] = status[member, column]
                n += 1

        # Copy the active shared rows, and then the member's own. Each adds a slack, for k variables in all.
        k = n
        end = 0
        for row in range(rows):
            if status[member, columns + row] != INACTIVE:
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

        outcomes[i] = dual_simplex.solve(
            matrix, lp_cost[:n], lp_lower[:k], lp_upper[:k], lp_status[:k], lp_primal[:k], lp_reduced[:k]
        )
        for j in range(first_own):
            # The simplex method does not notice bounds that cross.
            if lp_lower[j] > lp_upper[j] + dual_simplex.PRIMAL_TOLERANCE * (1 + abs(lp_upper[j])):
                outcomes[i] = dual_simplex.INFEASIBLE
        if outcomes[i] != dual_simplex.OPTIMAL:
            continue

        # Copy the solution back.
        for j in range(first_own):
            status[member, origin[j]] = lp_status[j]
            reduced[member, origin[j]] = lp_reduced[j]
        for j in range(n):
            primal[member, origin[j]] = lp_primal[j]
        for j in range(first_own, k):
            own_row = own_start[member] + j - first_own
            own_status[own_row] = lp_status[j]
            own_multipliers[own_row] = lp_reduced[j]
            own_levels[own_row] = -lp_primal[j]
    return outcomes


@compiled
def add_products(members: Indices, matrix: SparseRows, vectors: Matrix, sums: Matrix) -> None:
    """Computes sums[member] += matrix @ vectors[member]."""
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
    """Computes sums[member] += vectors[member] @ matrix, with `values` as the entries, like `shared_values`."""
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
    members: Indices, lower: SparseRows, upper: SparseRows, has_bounds: Codes, duals: Matrix, gradients: Matrix
) -> Vector:
    """Adds to `gradients` (member x parameter) the gradient of the dual objective in the bounds' parameters.

    The bounds are `lower` @ parameters and `upper` @ parameters. A positive entry of `duals` (member x variable)
    multiplies its variable's lower bound, and a negative one the upper. `has_bounds` has each variable's bit flags.

    Returns each member's dual infeasibility: its largest dual whose bound does not exist.
    """
    residuals = np.zeros(len(members))
    for i in range(len(members)):
        dual = duals[members[i]]
        gradient = gradients[members[i]]
        for j in range(len(has_bounds)):
            if dual[j] > 0 and has_bounds[j] & HAS_LOWER:
                for at in range(np.uint64(lower.start[j]), np.uint64(lower.start[j + 1])):
                    gradient[lower.column[at]] += dual[j] * lower.value[at]
            elif dual[j] < 0 and has_bounds[j] & HAS_UPPER:
                for at in range(np.uint64(upper.start[j]), np.uint64(upper.start[j + 1])):
                    gradient[upper.column[at]] += dual[j] * upper.value[at]
            else:
                residuals[i] = max(residuals[i], abs(dual[j]))
    return residuals


@compiled
def most_violated(members: Indices, matrix: SparseRows, starts: Indices, primal: Matrix) -> tuple[Indices, Vector]:
    """Finds the row of least slack, and its violation, in each run of the rows `matrix @ x >= 0`.

    Run r has the rows from `starts[r]` up to `starts[r + 1]`. Both results are member x run, flattened.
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
def activate_violated(
    members: Indices,
    shared: SparseRows,
    shared_values: Matrix,
    rows: Indices,
    primal: Matrix,
    upper: Matrix,
    status: CodeMatrix,
) -> Flags:
    """Activates those of the shared `rows` that exceed their upper bounds, and says which members had any."""
    columns = primal.shape[1]
    has_activated = np.zeros(len(members), np.bool_)
    for i in range(len(members)):
        values = shared_values[min(members[i], len(shared_values) - 1)]
        x = primal[members[i]]
        for row in rows:
            level = 0.0
            for at in range(np.uint64(shared.start[row]), np.uint64(shared.start[row + 1])):
                level += values[at] * x[shared.column[at]]
            variable = columns + row
            if level > upper[members[i], variable] + _ROW_TOLERANCE and status[members[i], variable] == INACTIVE:
                status[members[i], variable] = BASIC
                has_activated[i] = True
    return has_activated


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
                    # This entry's term lies within the row's bounds, less the range of all the other terms.
                    least = low[columns + row]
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
