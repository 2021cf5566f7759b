"""The product form of the inverse of a simplex basis (Dantzig and Orchard-Hays, 1954).

    B^-1 = E_k ... E_2 E_1

Each eta matrix E is the identity but for one column. It turns a column a into the unit vector of its pivot
row r: (E v)_r = v_r / a_r, and (E v)_i = v_i - a_i v_r / a_r. The basis is drawn from the columns of (A, I),
and those of I need no eta. A fresh inverse consists of the etas of triangular factors, B = L U, which are far sparser
than the inverse itself (Markowitz, 1957). Each pivot then adds one eta.

Throughout, A has m rows and n columns, and `count` is the number of etas in use.
"""

from typing import Any, NamedTuple

import numpy as np

from decomposition.compiled.jit import Codes, Flags, Indices, SparseRows, Unsigned, Vector, inlined, subroutine

# The status of a variable. AT_ZERO is that of a nonbasic variable that has no bounds.
BASIC, AT_LOWER, AT_UPPER, AT_ZERO = range(4)

ZERO = 1e-13  # an entry below this is rounding noise, and is dropped
_LEAST_PIVOT = 1e-8  # a column with no pivot this large counts as linearly dependent on the others
_PIVOT_THRESHOLD = 0.1  # the least pivot, as a share of its column's largest. More is stabler, and less is sparser
_LONG_COLUMN = 3  # columns with this many entries or more are not sorted by length, which keeps the sort cheap


class Etas(NamedTuple):
    """A sequence of eta matrices, known as the eta file. Each is stored as the column a from which it is made."""

    pivot_row: Unsigned  # by eta: r
    inverse_pivot: Vector  # by eta: 1 / a_r
    start: Indices  # eta k has the entries from start[k] up to start[k + 1], which leave out its pivot
    row: Unsigned  # by entry: i
    value: Vector  # by entry: a_i


@subroutine
def empty_etas(most: int, room: int) -> Etas:
    """Allocates space for `most` etas, with `room` entries in all."""
    start = np.empty(most + 1, np.int64)
    start[0] = 0
    return Etas(np.empty(most, np.uint32), np.empty(most), start, np.empty(room, np.uint32), np.empty(room))


@subroutine
def ftran(etas: Etas, count: int, vector: Vector) -> None:
    """The forward transformation: solves B x = vector, in place."""
    for k in range(count):
        entry = vector[etas.pivot_row[k]]
        if entry != 0.0:
            entry *= etas.inverse_pivot[k]
            vector[etas.pivot_row[k]] = entry
            for at in range(np.uint64(etas.start[k]), np.uint64(etas.start[k + 1])):
                vector[etas.row[at]] -= etas.value[at] * entry


@subroutine
def btran(etas: Etas, count: int, vector: Vector) -> None:
    """The backward transformation: solves y B = vector, in place."""
    for k in range(count - 1, -1, -1):
        entry = vector[etas.pivot_row[k]]
        for at in range(np.uint64(etas.start[k]), np.uint64(etas.start[k + 1])):
            entry -= etas.value[at] * vector[etas.row[at]]
        vector[etas.pivot_row[k]] = entry * etas.inverse_pivot[k]


@subroutine
def append_dense(etas: Etas, count: int, pivot_row: int, column: Vector) -> None:
    """Writes eta number `count` from a dense column, and leaves that column all zero."""
    end = etas.start[count]
    etas.pivot_row[count] = pivot_row
    etas.inverse_pivot[count] = 1 / column[pivot_row]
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
    """Writes eta number `count` from a column of A."""
    end = etas.start[count]
    etas.pivot_row[count] = pivot_row
    for at in range(columns.start[column], columns.start[column + 1]):
        if columns.column[at] == pivot_row:
            etas.inverse_pivot[count] = 1 / columns.value[at]
        else:
            etas.row[end] = columns.column[at]
            etas.value[end] = columns.value[at]
            end += 1
    etas.start[count + 1] = end


@subroutine
def invert(rows: SparseRows, columns: SparseRows, status: Codes, basic: Indices, etas: Etas, work: Vector) -> int:
    """Factorises the variables marked `BASIC`. Returns the number of etas, or -1 if they need more room.

    `rows` and `columns` both hold A. `work` has length m, and is all zero before and after.
    `basic` gets the variable that is pivoted on each row. The marks need not form a basis: a dependent column
    is made nonbasic, and a row that is left without a pivot gets its slack.

    Row singletons are pivoted first and column singletons last, which causes no fill-in. Only the rest, the
    bump, needs elimination (Orchard-Hays, Advanced Linear-Programming Computing Techniques, 1968).
    """
    m = len(basic)
    n = len(status) - m
    # A *line* is a column or a row of A: line j is column j, and line n + i is row i. The active submatrix consists
    # of the lines that still need a pivot. At first those are the basic columns and the rows with nonbasic slacks.
    entries = np.zeros(n + m, np.int64)  # by line: its number of entries in the active submatrix
    unpivoted = np.zeros(n + m, np.bool_)  # by line
    singletons = np.empty(n + m, np.int64)  # a stack of the lines with one entry
    deferred_rows = np.empty(m, np.int64)  # the pivot rows of the column singletons, whose etas come last
    for row in range(m):
        unpivoted[n + row] = status[n + row] != BASIC
        basic[row] = n + row
    basic_columns = 0
    for column in range(n):
        if status[column] == BASIC:
            unpivoted[column] = True
            basic_columns += 1
            for at in range(columns.start[column], columns.start[column + 1]):
                if unpivoted[n + columns.column[at]]:
                    entries[column] += 1
                    entries[n + columns.column[at]] += 1
    stacked = 0
    for line in range(n + m - 1, -1, -1):
        if entries[line] == 1:
            singletons[stacked] = line
            stacked += 1

    # Pivot on singletons for as long as there are any.
    count = 0
    deferred = 0
    while stacked:
        stacked -= 1
        line = singletons[stacked]
        if not unpivoted[line] or entries[line] != 1:
            continue
        # Find the line that crosses the singleton at its one entry. `own` stores the lines of the singleton's
        # direction, which are numbered from `own_first`, and `other` stores those across them.
        own, other = (columns, rows) if line < n else (rows, columns)
        own_first, other_first = (0, n) if line < n else (n, 0)
        at = own.start[line - own_first]
        while not unpivoted[other_first + own.column[at]]:
            at += 1
        if abs(own.value[at]) < _LEAST_PIVOT:
            continue
        crossing: Any = np.int64(own.column[at])  # signed, like the line numbers that it is added to

        # Both lines leave the active submatrix, which may turn neighbours of the singleton into singletons.
        unpivoted[line] = False
        unpivoted[other_first + crossing] = False
        for at in range(other.start[crossing], other.start[crossing + 1]):
            neighbour = own_first + other.column[at]
            if unpivoted[neighbour]:
                entries[neighbour] -= 1
                if entries[neighbour] == 1:
                    singletons[stacked] = neighbour
                    stacked += 1
        if line < n:  # a column singleton
            basic[crossing] = line
            deferred_rows[deferred] = crossing
            deferred += 1
        else:  # a row singleton
            basic[line - n] = crossing
            _append_sparse(etas, count, line - n, columns, crossing)
            count += 1

    if count + deferred < basic_columns:
        count = _factorise_bump(columns, unpivoted, entries, status, basic, etas, count, work)
        if count < 0:
            return -1
    for i in range(deferred - 1, -1, -1):
        _append_sparse(etas, count, deferred_rows[i], columns, basic[deferred_rows[i]])
        count += 1
    for row in range(m):
        status[basic[row]] = BASIC
    return count


@subroutine
def _factorise_bump(
    columns: SparseRows,
    unpivoted: Flags,
    entries: Indices,
    status: Codes,
    basic: Indices,
    etas: Etas,
    count: int,
    work: Vector,
) -> int:
    """Appends the etas of L and then those of U, by left-looking elimination with threshold pivoting.

    The shortest columns come first, and each is pivoted on the shortest row in which its entry is large enough.
    Returns the new number of etas, or -1 if they need more room.
    """
    m = len(basic)
    n = len(unpivoted) - m
    order = _shortest_first(unpivoted[:n], entries[:n])
    room = (len(etas.value) - etas.start[count] - len(columns.value)) // 2  # for each of L and U
    upper = empty_etas(len(order), room)
    upper_count = 0
    lower_limit = etas.start[count] + room
    eta_of_row = np.full(m, len(etas.pivot_row))  # the eta of L that pivots on each row; past the end if none
    touched = np.empty(m + 1, np.uint32)  # the rows in which the column has entries
    last_column = np.full(m, -1)  # by row: the last column that has touched it
    for column in order:
        if etas.start[count] + m > lower_limit or upper.start[upper_count] + m > room:
            return -1

        # Scatter the column into `work`, and apply the etas of L from the first that can affect it.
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
                    # Always writing, and advancing only for a new row, avoids a branch in this inner loop.
                    touched[size] = row
                    size += 1 if last_column[row] != column else 0
                    last_column[row] = column

        # Choose the pivot row.
        largest = 0.0
        for row in touched[:size]:
            largest = max(largest, abs(work[row]) if unpivoted[n + row] else 0.0)
        if largest < _LEAST_PIVOT:  # the column is dependent, and leaves the basis
            status[column] = AT_LOWER
            for row in touched[:size]:
                work[row] = 0.0
            continue
        best = -1
        for row in touched[:size]:
            is_candidate = unpivoted[n + row] and abs(work[row]) >= _PIVOT_THRESHOLD * largest
            if is_candidate and (best < 0 or entries[n + row] < entries[n + best]):
                best = row
        basic[best] = column
        unpivoted[n + best] = False

        # The entries in unpivoted rows go to L, and the others to U.
        inverse_pivot = 1 / work[best]
        work[best] = 0.0
        lower_end = etas.start[count]
        upper_end = upper.start[upper_count]
        for row in touched[:size]:
            if abs(work[row]) > ZERO and unpivoted[n + row]:
                etas.row[lower_end] = row
                etas.value[lower_end] = work[row] * inverse_pivot
                lower_end += 1
            elif abs(work[row]) > ZERO:
                upper.row[upper_end] = row
                upper.value[upper_end] = work[row]
                upper_end += 1
            work[row] = 0.0
        if lower_end > etas.start[count]:
            eta_of_row[best] = count
            _finish_eta(etas, count, best, 1.0, lower_end)
            count += 1
        _finish_eta(upper, upper_count, best, inverse_pivot, upper_end)
        upper_count += 1

    # Back substitution takes the columns of U in reverse order.
    for k in range(upper_count - 1, -1, -1):
        end = etas.start[count]
        for at in range(upper.start[k], upper.start[k + 1]):
            etas.row[end] = upper.row[at]
            etas.value[end] = upper.value[at]
            end += 1
        _finish_eta(etas, count, upper.pivot_row[k], upper.inverse_pivot[k], end)
        count += 1
    return count


@subroutine
def _shortest_first(is_chosen: Flags, length: Indices) -> Indices:
    """Lists the chosen columns in the order of their lengths, by a counting sort."""
    start = np.zeros(_LONG_COLUMN + 2, np.int64)
    for column in range(len(is_chosen)):
        if is_chosen[column]:
            start[min(length[column], _LONG_COLUMN) + 1] += 1
    for i in range(_LONG_COLUMN + 1):
        start[i + 1] += start[i]
    order = np.empty(start[-1], np.int64)
    for column in range(len(is_chosen)):
        if is_chosen[column]:
            order[start[min(length[column], _LONG_COLUMN)]] = column
            start[min(length[column], _LONG_COLUMN)] += 1
    return order


@inlined
def _finish_eta(etas: Etas, count: int, pivot_row: int, inverse_pivot: float, end: int) -> None:
    """Completes eta number `count`, whose entries have been written up to `end`."""
    etas.pivot_row[count] = pivot_row
    etas.inverse_pivot[count] = inverse_pivot
    etas.start[count + 1] = end
