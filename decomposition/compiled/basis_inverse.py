"""The product form of the inverse of a simplex basis (Dantzig and Orchard-Hays, 1954).

    B^-1 = E_k ... E_2 E_1

Each eta matrix E is the identity but for one column. It turns a column a into the unit vector of its pivot
row r: (E v)_r = v_r / a_r, and (E v)_i = v_i - a_i v_r / a_r. The basis is drawn from the columns of (A, I),
and those of I need no eta.
"""

from typing import Any, NamedTuple

import numpy as np

from decomposition.compiled.jit import Codes, Indices, SparseRows, Unsigned, Vector, inlined, subroutine

BASIC, AT_LOWER, AT_UPPER, AT_ZERO = range(4)  # the status of a variable. Only a free one rests at zero

ZERO = 1e-13  # an entry below this is rounding noise
_LEAST_PIVOT = 1e-8  # a column with none as large depends on the others
_THRESHOLD = 0.1  # a pivot is at least this share of its column's largest candidate


class Etas(NamedTuple):
    pivot_row: Unsigned
    per_pivot: Vector  # its reciprocal
    start: Indices  # of each eta's other entries
    row: Unsigned
    value: Vector


@subroutine
def forward(etas: Etas, first: int, count: int, vector: Vector) -> None:
    """Multiplies a column by the etas from `first` up to `count`. With all of them, that solves B x = vector."""
    for k in range(first, count):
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
    for column in range(n):
        if status[column] == BASIC:
            waiting[column] = True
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
    etas.start[0] = 0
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

    first_of_bump = count
    open_rows = singletons  # those of the bump
    size = 0
    for row in range(m):
        open_rows[size] = row
        size += waiting[n + row]
    for column in range(n):
        if not waiting[column]:
            continue
        if etas.start[count] + m + len(columns.value) > len(etas.value):
            return -1
        for at in range(columns.start[column], columns.start[column + 1]):
            work[columns.column[at]] = columns.value[at]
        forward(etas, first_of_bump, count, work)
        largest = 0.0
        for row in open_rows[:size]:
            largest = max(largest, abs(work[row]))
        if largest < _LEAST_PIVOT:
            status[column] = AT_LOWER
            for row in range(m):
                work[row] = 0.0
            continue
        best = -1
        for i in range(size):
            is_candidate = abs(work[open_rows[i]]) >= _THRESHOLD * largest
            if is_candidate and (best < 0 or entries[n + open_rows[i]] < entries[n + open_rows[best]]):
                best = i
        basic[open_rows[best]] = column
        append_dense(etas, count, open_rows[best], work)
        size -= 1
        open_rows[best] = open_rows[size]
        count += 1

    for i in range(lasts - 1, -1, -1):
        _append_sparse(etas, count, last_rows[i], columns, basic[last_rows[i]])
        count += 1
    for row in range(m):
        status[basic[row]] = BASIC
    return count
