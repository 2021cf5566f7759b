"""The product form of the inverse of a simplex basis (Dantzig and Orchard-Hays, 1954).

    B^-1 = E_k ... E_2 E_1

Each eta matrix E is the identity but for one column. It turns a column a into the unit vector of its pivot
row r: (E v)_r = v_r / a_r, and (E v)_i = v_i - a_i v_r / a_r. The basis is drawn from the columns of (A, I),
and those of I need no eta. A fresh inverse consists of the etas of triangular factors, B = L U, which are far sparser
than the inverse itself (Markowitz, 1957). Each pivot then adds one eta.
"""

from typing import Any, NamedTuple

import numpy as np

from decomposition.compiled.jit import Codes, Flags, Indices, SparseRows, Unsigned, Vector, inlined, subroutine

BASIC, AT_LOWER, AT_UPPER, AT_ZERO = range(4)  # the status of a variable. Only a free one rests at zero

ZERO = 1e-13  # an entry below this is rounding noise
_LEAST_PIVOT = 1e-8  # a column with none as large depends on the others
_THRESHOLD = 0.1  # a pivot is at least this share of its column's largest candidate
_LONG = 3  # entries: longer columns keep their order


class Etas(NamedTuple):
    pivot_row: Unsigned
    per_pivot: Vector  # its reciprocal
    start: Indices  # of each eta's other entries
    row: Unsigned
    value: Vector


@subroutine
def empty_etas(most: int, room: int) -> Etas:
    """For so many etas, with so many entries in all."""
    start = np.empty(most + 1, np.int64)
    start[0] = 0
    return Etas(np.empty(most, np.uint32), np.empty(most), start, np.empty(room, np.uint32), np.empty(room))


@subroutine
def forward(etas: Etas, count: int, vector: Vector) -> None:
    """Solves B x = vector, in place."""
    for k in range(count):
        entry = vector[etas.pivot_row[k]]
        if entry != 0.0:
            entry *= etas.per_pivot[k]
            vector[etas.pivot_row[k]] = entry
            for at in range(np.uint64(etas.start[k]), np.uint64(etas.start[k + 1])):
                vector[etas.row[at]] -= etas.value[at] * entry


@subroutine
def backward(etas: Etas, count: int, vector: Vector) -> None:
    """Solves y B = vector, in place."""
    for k in range(count - 1, -1, -1):
        entry = vector[etas.pivot_row[k]]
        for at in range(np.uint64(etas.start[k]), np.uint64(etas.start[k + 1])):
            entry -= etas.value[at] * vector[etas.row[at]]
        vector[etas.pivot_row[k]] = entry * etas.per_pivot[k]


@subroutine
def append_dense(etas: Etas, count: int, pivot_row: int, column: Vector) -> None:
    """Writes eta number `count`, and leaves `column` all zero."""
    end = etas.start[count]
    etas.pivot_row[count] = pivot_row
    etas.per_pivot[count] = 1 / column[pivot_row]
    column[pivot_row] = 0.0
    for row in range(len(column)):
        if column[row] != 0.0:
            if abs(column[row]) > ZERO:
                etas.row[end] = row
                etas.value[end] = column[row]
                end += 1
            column[row] = 0.0
    etas.start[count + 1] = end


@inlined
def _append_sparse(etas: Etas, count: int, pivot_row: int, columns: SparseRows, column: int) -> None:
    end = etas.start[count]
    etas.pivot_row[count] = pivot_row
    for at in range(columns.start[column], columns.start[column + 1]):
        if columns.column[at] == pivot_row:
            etas.per_pivot[count] = 1 / columns.value[at]
        else:
            etas.row[end] = columns.column[at]
            etas.value[end] = columns.value[at]
            end += 1
    etas.start[count + 1] = end


@subroutine
def invert(rows: SparseRows, columns: SparseRows, status: Codes, basic: Indices, etas: Etas, work: Vector) -> int:
    """Factorises the variables marked `BASIC`. Returns the number of etas, or -1 if they need more room.

    `basic` gets the variable that is pivoted on each row. The marks need not form a basis: a dependent column
    is made nonbasic, and a row that is left without a pivot gets its slack.

    Rows with one entry come first and columns with one entry last, which causes no fill-in. Only the rest, the
    bump, needs elimination (Orchard-Hays, Advanced Linear-Programming Computing Techniques, 1968).
    """
    m = len(basic)
    n = len(status) - m
    entries = np.zeros(n + m, np.int64)  # of each waiting column, and each open row, within the others
    waiting = np.zeros(n + m, np.bool_)
    singletons = np.empty(n + m, np.int64)
    last_rows = np.empty(m, np.int64)
    for row in range(m):
        waiting[n + row] = status[n + row] != BASIC
        basic[row] = n + row
    waiting_columns = 0
    for column in range(n):
        if status[column] == BASIC:
            waiting[column] = True
            waiting_columns += 1
            for at in range(columns.start[column], columns.start[column + 1]):
                if waiting[n + columns.column[at]]:
                    entries[column] += 1
                    entries[n + columns.column[at]] += 1
    found = 0
    for line in range(n + m - 1, -1, -1):
        if entries[line] == 1:
            singletons[found] = line
            found += 1

    count = 0
    lasts = 0
    while found:
        found -= 1
        line = singletons[found]
        if not waiting[line] or entries[line] != 1:
            continue
        # Find the line that crosses it. Taking that out lowers the counts of all that it crosses in turn.
        own, other = (columns, rows) if line < n else (rows, columns)
        own_first, other_first = (0, n) if line < n else (n, 0)
        at = own.start[line - own_first]
        while not waiting[other_first + own.column[at]]:
            at += 1
        if abs(own.value[at]) < _LEAST_PIVOT:
            continue
        crossing: Any = np.int64(own.column[at])
        waiting[line] = False
        waiting[other_first + crossing] = False
        for at in range(other.start[crossing], other.start[crossing + 1]):
            neighbour = own_first + other.column[at]
            if waiting[neighbour]:
                entries[neighbour] -= 1
                if entries[neighbour] == 1:
                    singletons[found] = neighbour
                    found += 1
        if line < n:
            basic[crossing] = line
            last_rows[lasts] = crossing
            lasts += 1
        else:
            basic[line - n] = crossing
            _append_sparse(etas, count, line - n, columns, crossing)
            count += 1

    if count + lasts < waiting_columns:
        count = _factorise_bump(columns, waiting, entries, status, basic, etas, count, work)
        if count < 0:
            return -1
    for i in range(lasts - 1, -1, -1):
        _append_sparse(etas, count, last_rows[i], columns, basic[last_rows[i]])
        count += 1
    for row in range(m):
        status[basic[row]] = BASIC
    return count


@subroutine
def _factorise_bump(
    columns: SparseRows,
    waiting: Flags,
    entries: Indices,
    status: Codes,
    basic: Indices,
    etas: Etas,
    count: int,
    work: Vector,
) -> int:
    """Appends the etas of L and then those of U, by left-looking elimination. Returns their new number, or -1.

    The shortest columns come first, and each is pivoted on the shortest row in which it is large enough.
    """
    m = len(basic)
    n = len(waiting) - m
    order = _shortest_first(waiting[:n], entries[:n])
    room = (len(etas.value) - etas.start[count] - len(columns.value)) // 2  # for each of L and U
    upper = empty_etas(len(order), room)
    uppers = 0
    most = etas.start[count] + room
    eta_of_row = np.full(m, len(etas.pivot_row))
    touched = np.empty(m + 1, np.uint32)  # the rows in which the column has entries
    last_column = np.full(m, -1)  # that has touched each row
    for column in order:
        if etas.start[count] + m > most or upper.start[uppers] + m > room:
            return -1
        size = 0
        first = count
        for at in range(columns.start[column], columns.start[column + 1]):
            row = columns.column[at]
            work[row] = columns.value[at]
            last_column[row] = column
            touched[size] = row
            size += 1
            first = min(first, eta_of_row[row])
        for k in range(first, count):
            entry = work[etas.pivot_row[k]]
            if entry != 0.0:
                for at in range(np.uint64(etas.start[k]), np.uint64(etas.start[k + 1])):
                    row = etas.row[at]
                    work[row] -= etas.value[at] * entry
                    touched[size] = row
                    size += last_column[row] != column
                    last_column[row] = column

        largest = 0.0
        for row in touched[:size]:
            largest = max(largest, abs(work[row]) * waiting[n + row])
        if largest < _LEAST_PIVOT:
            status[column] = AT_LOWER
            for row in touched[:size]:
                work[row] = 0.0
            continue
        best = -1
        for row in touched[:size]:
            is_candidate = waiting[n + row] and abs(work[row]) >= _THRESHOLD * largest
            if is_candidate and (best < 0 or entries[n + row] < entries[n + best]):
                best = row
        basic[best] = column
        waiting[n + best] = False
        per_pivot = 1 / work[best]
        work[best] = 0.0
        lower_end = etas.start[count]
        upper_end = upper.start[uppers]
        for row in touched[:size]:
            if abs(work[row]) > ZERO and waiting[n + row]:
                etas.row[lower_end] = row
                etas.value[lower_end] = work[row] * per_pivot
                lower_end += 1
            elif abs(work[row]) > ZERO:
                upper.row[upper_end] = row
                upper.value[upper_end] = work[row]
                upper_end += 1
            work[row] = 0.0
        if lower_end > etas.start[count]:
            eta_of_row[best] = count
            _close(etas, count, best, 1.0, lower_end)
            count += 1
        _close(upper, uppers, best, per_pivot, upper_end)
        uppers += 1

    for k in range(uppers - 1, -1, -1):
        end = etas.start[count]
        for at in range(upper.start[k], upper.start[k + 1]):
            etas.row[end] = upper.row[at]
            etas.value[end] = upper.value[at]
            end += 1
        _close(etas, count, upper.pivot_row[k], upper.per_pivot[k], end)
        count += 1
    return count


@subroutine
def _shortest_first(is_chosen: Flags, length: Indices) -> Indices:
    """The chosen columns, by a counting sort."""
    start = np.zeros(_LONG + 2, np.int64)
    for column in range(len(is_chosen)):
        if is_chosen[column]:
            start[min(length[column], _LONG) + 1] += 1
    for i in range(_LONG + 1):
        start[i + 1] += start[i]
    order = np.empty(start[-1], np.int64)
    for column in range(len(is_chosen)):
        if is_chosen[column]:
            order[start[min(length[column], _LONG)]] = column
            start[min(length[column], _LONG)] += 1
    return order


@inlined
def _close(etas: Etas, count: int, pivot_row: int, per_pivot: float, end: int) -> None:
    etas.pivot_row[count] = pivot_row
    etas.per_pivot[count] = per_pivot
    etas.start[count + 1] = end
