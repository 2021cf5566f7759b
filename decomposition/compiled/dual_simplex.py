"""The dual simplex method for bounded variables (Koberstein, The Dual Simplex Method, 2005).

    minimise cost . x   subject to   A x + s = 0,   lower <= (x, s) <= upper

It starts from any statuses. A nonbasic variable is put on the bound that its reduced cost asks for, or on an
artificial one where that is missing, so there is no first phase. The leaving row is chosen by Devex weights,
and the entering column by Harris's ratio test with bound flipping.

A has m rows and n columns. The *variables* are the n columns followed by the m slacks.

No reported lower bound depends on this code being right: callers recompute the Lagrangian from the multipliers.
"""

import numpy as np

from decomposition.compiled.basis_inverse import (
    AT_LOWER,
    AT_UPPER,
    AT_ZERO,
    BASIC,
    ZERO,
    Etas,
    append_dense,
    btran,
    empty_etas,
    ftran,
    invert,
)
from decomposition.compiled.jit import Codes, Indices, Matrix, SparseRows, Vector, inlined, subroutine

OPTIMAL, INFEASIBLE, FAILED = range(3)  # how a solve can end

PRIMAL_TOLERANCE = 1e-9  # by how much a variable may miss a bound, relative to 1 plus its size
DUAL_TOLERANCE = 1e-11  # by how much a reduced cost may have the wrong sign, relative to the largest cost
_SWITCH_TOLERANCES = 10  # a reduced cost within so many tolerances of 0 does not move its variable to the other bound
_LEAST_PIVOT = 1e-9  # dividing by a smaller entry of the tableau would magnify rounding errors too much
_PIVOT_AGREEMENT = 1e-7  # if a pivot's row and column differ on it by more, relatively, the inverse has decayed
_MOST_UPDATES = 60  # between factorisations. Each update makes the inverse longer and less accurate
_ARTIFICIAL_BOUND = 1e4  # stands in for a missing bound, times the largest finite one. More costs accuracy
_ITERATIONS_PER_VARIABLE = 20  # the iteration limit, which ends a solve that cycles
_EXTRA_ITERATIONS = 100  # added to that limit, so that the smallest LPs have enough
_ROOM_PER_ENTRY = 3  # the etas' first allocation, for each entry of A. It trades memory against reallocations
_ROOM_PER_ROW = 16  # added to that allocation for each row, for the updates
_ROOM_GROWTH = 4  # the factor by which that allocation grows when it is too small
_TINY = 1e-300  # stands for 0 where a number must not be exactly 0


@subroutine
def solve(
    rows: SparseRows, cost: Vector, lower: Vector, upper: Vector, status: Codes, x: Vector, reduced: Vector
) -> int:
    """Solves one LP from the given `status`, and returns OPTIMAL, INFEASIBLE or FAILED.

    It fills in `status`, the values `x` and the `reduced` costs, which like the bounds are by variable. A slack's
    reduced cost is the Lagrange multiplier of its row.
    """
    n = len(cost)
    m = len(status) - n
    columns = _transposed(rows, m, n)
    tolerance = _TINY
    for j in range(n):
        tolerance = max(tolerance, DUAL_TOLERANCE * abs(cost[j]))
    artificial = _ARTIFICIAL_BOUND
    for j in range(n + m):
        for bound in (lower[j], upper[j]):
            if abs(bound) < np.inf:
                artificial = max(artificial, _ARTIFICIAL_BOUND * abs(bound))

    basic = np.empty(m, np.int64)  # by row: its basic variable
    weights = np.ones(n + m)  # the Devex reference weights
    work = np.zeros(m)  # all zero between its uses
    alpha = np.zeros(n + m)  # the leaving row of the tableau, at the `touched` variables
    touched = np.empty(n + m, np.int64)
    candidates = np.empty(n + m, np.int64)  # scratch space for the ratio test, as is `ratios`
    ratios = np.empty((2, n + m))
    room = _ROOM_PER_ENTRY * len(columns.value) + _ROOM_PER_ROW * m
    etas = empty_etas(2 * m + _MOST_UPDATES, room)
    count = -1  # the number of etas, or -1 if the basis has to be factorised
    updates = 0
    is_fresh = False  # whether `x` and `reduced` come straight from the inverse, without updates

    for _ in range(_ITERATIONS_PER_VARIABLE * (n + m) + _EXTRA_ITERATIONS):
        # 1. Factorise the basis if that is due.
        if count < 0 or updates >= _MOST_UPDATES or etas.start[count] + m > room:
            count = invert(rows, columns, status, basic, etas, work)
            if count < 0 or 2 * etas.start[count] + m > room:
                room *= _ROOM_GROWTH
                etas = empty_etas(2 * m + _MOST_UPDATES, room)
                count = -1
                work = np.zeros(m)
                continue
            updates = 0
            _recompute(rows, etas, count, cost, lower, upper, basic, status, x, reduced, work, tolerance, artificial)
            is_fresh = True

        # 2. Pricing: the leaving row has the largest squared infeasibility for its weight.
        row = -1
        worst = 0.0
        for i in range(m):
            j = basic[i]
            excess = max(lower[j] - x[j], x[j] - upper[j])
            if excess > PRIMAL_TOLERANCE * (1 + abs(x[j])) and excess * excess > worst * weights[j]:
                row = i
                worst = excess * excess / weights[j]
        if row < 0:  # the basis looks optimal, but only freshly computed values are trusted
            if is_fresh:
                return FAILED if _rests_on_artificial_bound(lower, upper, status) else OPTIMAL
            _recompute(rows, etas, count, cost, lower, upper, basic, status, x, reduced, work, tolerance, artificial)
            is_fresh = True
            continue

        # 3. The ratio test, on that row of the tableau, gives the entering variable.
        leaving = basic[row]
        is_above = x[leaving] > upper[leaving]
        target = upper[leaving] if is_above else lower[leaving]
        work[row] = 1.0
        btran(etas, count, work)
        size = _tableau_row(rows, work, alpha, touched)
        entering, flips = _ratio_test(
            alpha, touched, size, candidates, ratios, x[leaving] - target, lower, upper, status, x, reduced, tolerance
        )
        if entering < 0:
            if updates == 0:
                return INFEASIBLE
            count = -1  # look again, with a fresh inverse
        else:
            # 4. Flip the variables that the ratio test has passed over, and update the basic values to match.
            if flips:
                for k in range(flips):
                    j = candidates[k]
                    moved = upper[j] if status[j] == AT_LOWER else lower[j]
                    _add_column(columns, j, moved - x[j], work)
                    status[j] = AT_UPPER if status[j] == AT_LOWER else AT_LOWER
                    x[j] = moved
                ftran(etas, count, work)
                for i in range(m):
                    x[basic[i]] -= work[i]
                    work[i] = 0.0

            # 5. Compute the entering column of the tableau. Its pivot should agree with that of the row.
            _add_column(columns, entering, 1.0, work)
            ftran(etas, count, work)
            pivot = work[row]
            if abs(pivot - alpha[entering]) > _PIVOT_AGREEMENT * abs(pivot):
                if updates == 0 and abs(pivot) < _LEAST_PIVOT:
                    return FAILED
                updates = _MOST_UPDATES  # forces a factorisation

            # 6. Take the primal step, and update the Devex weights.
            step = (x[leaving] - target) / pivot
            weight = weights[leaving] / (pivot * pivot)
            for i in range(m):
                if work[i] != 0.0:
                    x[basic[i]] -= step * work[i]
                    weights[basic[i]] = max(weights[basic[i]], weight * work[i] * work[i])
            weights[entering] = max(weight, 1.0)
            x[entering] += step
            x[leaving] = target

            # 7. Take the dual step.
            dual_step = reduced[entering] / alpha[entering]
            if (dual_step < 0) == is_above:  # its reduced cost had the wrong sign, within the tolerance
                dual_step = 0.0
            for k in range(size):
                reduced[touched[k]] -= dual_step * alpha[touched[k]]
            reduced[entering] = 0.0
            reduced[leaving] = -dual_step

            # 8. Change the basis.
            status[entering] = BASIC
            status[leaving] = AT_UPPER if is_above else AT_LOWER
            basic[row] = entering
            append_dense(etas, count, row, work)
            count += 1
            updates += 1
            is_fresh = False
        for k in range(size):
            alpha[touched[k]] = 0.0
    return FAILED


@subroutine
def _transposed(rows: SparseRows, m: int, n: int) -> SparseRows:
    """Stores the first m rows by columns, by a counting sort."""
    entries = rows.start[m]
    # Column j is counted at j + 2. Then start[j + 1] is its next free place, and ends as the start of column j + 1.
    start = np.zeros(n + 2, np.int64)
    for at in range(entries):
        start[rows.column[at] + 2] += 1
    for j in range(n):
        start[j + 2] += start[j + 1]
    row = np.empty(entries, np.uint32)
    value = np.empty(entries)
    for i in range(m):
        for at in range(rows.start[i], rows.start[i + 1]):
            place = start[rows.column[at] + 1]
            start[rows.column[at] + 1] += 1
            row[place] = i
            value[place] = rows.value[at]
    return SparseRows(start[: n + 1], row, value)


@inlined
def _add_column(columns: SparseRows, j: int, factor: float, vector: Vector) -> None:
    """Adds `factor` times column j of (A, I) to `vector`."""
    n = len(columns.start) - 1
    if j >= n:
        vector[j - n] += factor
        return
    for at in range(columns.start[j], columns.start[j + 1]):
        vector[columns.column[at]] += factor * columns.value[at]


@subroutine
def _recompute(
    rows: SparseRows,
    etas: Etas,
    count: int,
    cost: Vector,
    lower: Vector,
    upper: Vector,
    basic: Indices,
    status: Codes,
    x: Vector,
    reduced: Vector,
    work: Vector,
    tolerance: float,
    artificial: float,
) -> None:
    """Computes the reduced costs, the nonbasic statuses and all values from the inverse, free of updates' errors."""
    n = len(cost)
    m = len(basic)

    # The reduced costs are d = c - (A, I)' B^-T c_B.
    for i in range(m):
        work[i] = cost[basic[i]] if basic[i] < n else 0.0
    btran(etas, count, work)
    for j in range(n):
        reduced[j] = cost[j]
    for i in range(m):
        reduced[n + i] = -work[i]
        if work[i] != 0.0:
            for at in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
                reduced[rows.column[at]] -= work[i] * rows.value[at]

    # Each nonbasic variable goes to the bound at which its reduced cost is dual feasible.
    for j in range(n + m):
        if status[j] == BASIC:
            reduced[j] = 0.0
            x[j] = 0.0
            continue
        if abs(reduced[j]) > _SWITCH_TOLERANCES * tolerance:
            status[j] = AT_LOWER if reduced[j] > 0 else AT_UPPER
        elif lower[j] == -np.inf:
            status[j] = AT_UPPER if upper[j] < np.inf else AT_ZERO
        elif upper[j] == np.inf or status[j] == AT_ZERO:
            status[j] = AT_LOWER
        if status[j] == AT_LOWER:
            x[j] = max(lower[j], -artificial)
        elif status[j] == AT_UPPER:
            x[j] = min(upper[j], artificial)
        else:
            x[j] = 0.0

    # The basic values are x_B = -B^-1 N x_N.
    for i in range(m):
        total = x[n + i]
        for at in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
            total += rows.value[at] * x[rows.column[at]]
        work[i] = -total
    ftran(etas, count, work)
    for i in range(m):
        x[basic[i]] = work[i]
        work[i] = 0.0


@subroutine
def _rests_on_artificial_bound(lower: Vector, upper: Vector, status: Codes) -> bool:
    for j in range(len(status)):
        if (status[j] == AT_LOWER and lower[j] == -np.inf) or (status[j] == AT_UPPER and upper[j] == np.inf):
            return True
    return False


@subroutine
def _tableau_row(rows: SparseRows, inverse_row: Vector, alpha: Vector, touched: Indices) -> int:
    """Computes alpha = inverse_row (A, I), and leaves `inverse_row` all zero.

    The variables at which alpha has entries are listed in `touched`. Returns their number.
    """
    n = len(alpha) - len(inverse_row)
    size = 0
    for i in range(len(inverse_row)):
        factor = inverse_row[i]
        if factor == 0.0:
            continue
        inverse_row[i] = 0.0
        if abs(factor) < ZERO:
            continue
        alpha[n + i] = factor
        touched[size] = n + i
        size += 1
        for at in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
            j = rows.column[at]
            if alpha[j] == 0.0:
                touched[size] = j
                size += 1
            entry = alpha[j] + factor * rows.value[at]
            alpha[j] = entry if entry != 0.0 else _TINY  # so that it still counts as touched
    return size


@subroutine
def _ratio_test(
    alpha: Vector,
    touched: Indices,
    size: int,
    candidates: Indices,
    ratios: Matrix,
    excess: float,
    lower: Vector,
    upper: Vector,
    status: Codes,
    x: Vector,
    reduced: Vector,
    tolerance: float,
) -> tuple[int, int]:
    """Returns the entering variable, or -1 if there is none, and the number of bound flips.

    The variables to flip are left at the front of `candidates`. `excess` is how far the leaving variable lies above
    its bound, and is negative if it lies below. Variables are flipped in the order in which their reduced costs reach
    zero, for as long as that does not yet bring the leaving variable back to its bound.
    """
    # A candidate is a nonbasic variable that can move so as to reduce the excess. The outcome of these tests is hard
    # to predict, so the loop has no branch: it uses & and |, always writes, and advances only for a candidate.
    count = 0
    for k in range(size):
        j = touched[k]
        signed = alpha[j] if excess > 0 else -alpha[j]
        rises = (signed >= _LEAST_PIVOT) & (status[j] != AT_UPPER)
        falls = (signed <= -_LEAST_PIVOT) & (status[j] != AT_LOWER)
        is_candidate = (rises | falls) & (status[j] != BASIC) & (lower[j] != upper[j])
        candidates[count] = j
        count += 1 if is_candidate else 0

    # Harris's first pass finds the longest dual step that keeps all reduced costs within the tolerance.
    ratio = ratios[0]  # by candidate: the dual step at which its reduced cost reaches zero
    relaxed = ratios[1]  # by candidate: the step at which it passes zero by the tolerance
    longest_step = np.inf
    for k in range(count):
        j = candidates[k]
        inverse_alpha = 1 / abs(alpha[j])
        sign = -1.0 if status[j] == AT_UPPER else 1.0
        ratio[k] = max(reduced[j] * sign, 0.0) * inverse_alpha
        relaxed[k] = ratio[k] + tolerance * inverse_alpha
        longest_step = min(longest_step, relaxed[k])

    remaining = abs(excess)
    for flips in range(count):
        # Harris's second pass takes the largest pivot within that step.
        best = flips
        largest = 0.0
        for k in range(flips, count):
            if ratio[k] <= longest_step and abs(alpha[candidates[k]]) > largest:
                best = k
                largest = abs(alpha[candidates[k]])
        j = candidates[best]
        to_other_bound = x[j] - lower[j] if status[j] == AT_UPPER else upper[j] - x[j]
        remaining -= largest * to_other_bound
        if remaining <= PRIMAL_TOLERANCE * (1 + abs(excess)):
            return j, flips

        # Even at its other bound it leaves some excess. So it is flipped, and the test goes on among the rest.
        candidates[best] = candidates[flips]
        candidates[flips] = j
        ratio[best] = ratio[flips]
        relaxed[best] = relaxed[flips]
        longest_step = np.inf
        for k in range(np.uint64(flips + 1), np.uint64(count)):
            if relaxed[k] < longest_step:
                longest_step = relaxed[k]
    return -1, 0
