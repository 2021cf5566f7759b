"""The dual simplex method for bounded variables (Koberstein, The Dual Simplex Method, 2005).

    minimise cost . x   subject to   A x + s = 0,   lower <= (x, s) <= upper

It starts from any statuses. A nonbasic variable is put on the bound that its reduced cost asks for, or on an
artificial one where that is missing, so there is no first phase. The leaving row is chosen by Devex weights,
and the entering column by Harris's ratio test with bound flipping.

No bound of a study rests on this code: its callers recompute the Lagrangian from the multipliers.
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
    backward,
    empty_etas,
    forward,
    invert,
)
from decomposition.compiled.jit import Codes, Indices, Matrix, SparseRows, Vector, inlined, subroutine

OPTIMAL, INFEASIBLE, FAILED = range(3)

PRIMAL_TOLERANCE = 1e-9  # of 1 plus the variable's size
DUAL_TOLERANCE = 1e-11  # of the largest cost
_LEAST_PIVOT = 1e-9
_MOST_UPDATES = 60  # of the inverse, before it is factorised again
_ARTIFICIAL = 1e4  # times the largest bound
_MOST_PIVOTS = 20  # for each variable


@subroutine
def solve(
    rows: SparseRows, cost: Vector, lower: Vector, upper: Vector, status: Codes, x: Vector, reduced: Vector
) -> int:
    """Fills in `status`, `x` and `reduced`, each for the columns and then the slacks.

    A slack's reduced cost is the Lagrange multiplier of its row.
    """
    n = len(cost)
    m = len(status) - n
    columns = _transposed(rows, m, n)
    tolerance = 1e-300
    for j in range(n):
        tolerance = max(tolerance, DUAL_TOLERANCE * abs(cost[j]))
    artificial = _ARTIFICIAL
    for j in range(n + m):
        for bound in (lower[j], upper[j]):
            if abs(bound) < np.inf:
                artificial = max(artificial, _ARTIFICIAL * abs(bound))

    basic = np.empty(m, np.int64)
    weights = np.ones(n + m)
    work = np.zeros(m)
    alpha = np.zeros(n + m)  # the leaving row of the tableau, at the `touched` variables
    touched = np.empty(n + m, np.int64)
    candidates = np.empty(n + m, np.int64)
    ratios = np.empty((2, n + m))
    room = 3 * len(columns.value) + 16 * m
    etas = empty_etas(2 * m + _MOST_UPDATES, room)
    count = -1  # of the etas, or -1 where the basis has to be factorised
    updates = 0
    is_fresh = False  # whether `x` and `reduced` come straight from the inverse, without updates

    for _ in range(_MOST_PIVOTS * (n + m) + 100):
        if count < 0 or updates >= _MOST_UPDATES or etas.start[count] + m > room:
            count = invert(rows, columns, status, basic, etas, work)
            if count < 0 or 2 * etas.start[count] + m > room:
                room *= 4
                etas = empty_etas(2 * m + _MOST_UPDATES, room)
                count = -1
                work = np.zeros(m)
                continue
            updates = 0
            _recompute(rows, etas, count, cost, lower, upper, basic, status, x, reduced, work, tolerance, artificial)
            is_fresh = True

        row = -1
        worst = 0.0
        for i in range(m):
            j = basic[i]
            excess = max(lower[j] - x[j], x[j] - upper[j])
            if excess > PRIMAL_TOLERANCE * (1 + abs(x[j])) and excess * excess > worst * weights[j]:
                row = i
                worst = excess * excess / weights[j]
        if row < 0:
            if is_fresh:
                return FAILED if _rests_on_artificial_bound(lower, upper, status) else OPTIMAL
            _recompute(rows, etas, count, cost, lower, upper, basic, status, x, reduced, work, tolerance, artificial)
            is_fresh = True
            continue

        leaving = basic[row]
        is_above = x[leaving] > upper[leaving]
        target = upper[leaving] if is_above else lower[leaving]
        work[row] = 1.0
        backward(etas, count, work)
        size = _tableau_row(rows, work, alpha, touched)
        entering, flips = _ratio_test(
            alpha, touched, size, candidates, ratios, x[leaving] - target, lower, upper, status, x, reduced, tolerance
        )
        if entering < 0:
            if updates == 0:
                return INFEASIBLE
            count = -1  # look again, with a fresh inverse
        else:
            if flips:
                for k in range(flips):
                    j = candidates[k]
                    moved = upper[j] if status[j] == AT_LOWER else lower[j]
                    _add_column(columns, j, moved - x[j], work)
                    status[j] = AT_UPPER if status[j] == AT_LOWER else AT_LOWER
                    x[j] = moved
                forward(etas, count, work)
                for i in range(m):
                    x[basic[i]] -= work[i]
                    work[i] = 0.0
            _add_column(columns, entering, 1.0, work)
            forward(etas, count, work)
            pivot = work[row]
            if abs(pivot - alpha[entering]) > 1e-7 * abs(pivot):  # the row and the column disagree
                if updates == 0 and abs(pivot) < _LEAST_PIVOT:
                    return FAILED
                updates = _MOST_UPDATES
            step = (x[leaving] - target) / pivot
            weight = weights[leaving] / (pivot * pivot)
            for i in range(m):
                if work[i] != 0.0:
                    x[basic[i]] -= step * work[i]
                    weights[basic[i]] = max(weights[basic[i]], weight * work[i] * work[i])
            weights[entering] = max(weight, 1.0)
            x[entering] += step
            x[leaving] = target
            dual_step = reduced[entering] / alpha[entering]
            if (dual_step < 0) == is_above:  # its reduced cost had the wrong sign, within the tolerance
                dual_step = 0.0
            for k in range(size):
                reduced[touched[k]] -= dual_step * alpha[touched[k]]
            reduced[entering] = 0.0
            reduced[leaving] = -dual_step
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
    entries = rows.start[m]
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
    """The reduced costs d = c - (A, I)' B^-T c_B, the nonbasic values that suit them, and x_B = -B^-1 N x_N."""
    n = len(cost)
    m = len(basic)
    for i in range(m):
        work[i] = cost[basic[i]] if basic[i] < n else 0.0
    backward(etas, count, work)
    for j in range(n):
        reduced[j] = cost[j]
    for i in range(m):
        reduced[n + i] = -work[i]
        if work[i] != 0.0:
            for at in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
                reduced[rows.column[at]] -= work[i] * rows.value[at]

    for j in range(n + m):
        if status[j] == BASIC:
            reduced[j] = 0.0
            x[j] = 0.0
            continue
        if abs(reduced[j]) > 10 * tolerance:
            status[j] = AT_LOWER if reduced[j] > 0 else AT_UPPER
        elif lower[j] == -np.inf:
            status[j] = AT_UPPER if upper[j] < np.inf else AT_ZERO
        elif upper[j] == np.inf or status[j] == AT_ZERO:
            status[j] = AT_LOWER
        if status[j] == AT_LOWER:
            x[j] = max(lower[j], -artificial)
        else:
            x[j] = min(upper[j], artificial) if status[j] == AT_UPPER else 0.0

    for i in range(m):
        total = x[n + i]
        for at in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
            total += rows.value[at] * x[rows.column[at]]
        work[i] = -total
    forward(etas, count, work)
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
    """alpha = inverse_row (A, I). Returns how many entries it has, and leaves `inverse_row` all zero."""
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
            alpha[j] = entry if entry != 0.0 else 1e-300  # so that it still counts as touched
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
    """The entering variable, or -1 for none; and how many of the first `candidates` go to their other bound.

    `excess` is how far the leaving variable lies above its bound. Variables are flipped in the order in which
    their reduced costs reach zero, for as long as that does not yet bring it back to its bound.
    """
    count = 0
    for k in range(size):
        j = touched[k]
        signed = alpha[j] if excess > 0 else -alpha[j]
        rises = (signed >= _LEAST_PIVOT) & (status[j] != AT_UPPER)
        falls = (signed <= -_LEAST_PIVOT) & (status[j] != AT_LOWER)
        candidates[count] = j
        count += (rises | falls) & (status[j] != BASIC) & (lower[j] != upper[j])

    ratio = ratios[0]
    relaxed = ratios[1]  # the dual step at which each reaches zero, and passes it by the tolerance
    longest = np.inf
    for k in range(count):
        j = candidates[k]
        per_alpha = 1 / abs(alpha[j])
        ratio[k] = max(reduced[j] * (1 - 2 * (status[j] == AT_UPPER)), 0.0) * per_alpha
        relaxed[k] = ratio[k] + tolerance * per_alpha
        longest = min(longest, relaxed[k])

    left = abs(excess)
    for flips in range(count):
        best = flips
        largest = 0.0
        for k in range(flips, count):
            if ratio[k] <= longest and abs(alpha[candidates[k]]) > largest:
                best = k
                largest = abs(alpha[candidates[k]])
        j = candidates[best]
        left -= largest * (x[j] - lower[j] if status[j] == AT_UPPER else upper[j] - x[j])
        if left <= PRIMAL_TOLERANCE * (1 + abs(excess)):
            return j, flips
        candidates[best] = candidates[flips]
        candidates[flips] = j
        ratio[best] = ratio[flips]
        relaxed[best] = relaxed[flips]
        longest = np.inf
        for k in range(np.uint64(flips + 1), np.uint64(count)):
            if relaxed[k] < longest:
                longest = relaxed[k]
    return -1, 0
