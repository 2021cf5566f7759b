"""Checks of the tree of futures, and of the trends that follow it."""

from collections.abc import Iterator
from typing import Any

from cases.parsing.rows import Rows
from planning.data.timeline import parents_first

_ROUNDING = 1e-4  # thirds, as people type them


def tree_faults(table: Rows, years: int | None) -> Iterator[str]:
    """`years` is None where the horizon is not known."""
    futures: list[Any] = table.rows
    if not futures or table.flawed or not table.whole:
        return
    if abs((total := sum(future.probability for future in futures)) - 1) > _ROUNDING + 1e-12:
        yield f"{table.label}, probability: they sum to {total:.6g}, not 1. Each is that of a whole path, parents too."
    for extra in [future for future in futures if future.parent is None][1:]:
        yield f"{table.place(extra, 'parent')}: another future has no parent either. Give all but one a parent."
    by_name = {future.name: future for future in futures}
    rooted = {future.name for future in parents_first(futures)}
    for future in futures:
        line = [future.name]
        while future.name not in rooted and line[-1] not in line[:-1]:
            line.append(by_name[line[-1]].parent)
        if len(line) > 1 and line[-1] == future.name == min(line):
            yield f"{table.place(future, 'parent')}: the parents form a cycle, {' -> '.join(line)}. Break it."
        if future.parent and future.branch_year:
            place = table.place(future, "branch_year")
            earliest = by_name[future.parent].branch_year or 1
            if years and future.branch_year > years:
                yield f"{place}: {future.branch_year} is outside the horizon of {years} years. Years count from 1."
            elif future.branch_year < earliest:
                yield f'{place}: {future.branch_year} is before its parent "{future.parent}" branches, in {earliest}.'


def trend_faults(trends: Rows, table: Rows) -> Iterator[str]:
    futures: dict[str, Any] = {future.name: future for future in table.rows}
    rows: list[Any] = trends.rows
    unnamed = {row.year: row for row in rows if row.future is None}
    for row in rows:
        if (future := futures.get(row.future)) is None or row.line in trends.flawed:
            continue
        if row.factors and row.year < (future.branch_year or 1):
            yield (
                f'{trends.place(row, "year")}: "{future.name}" is its parent until year {future.branch_year}, '
                f"and so cannot list year {row.year}. List a later year, or branch earlier."
            )
        elif future.parent is None and (other := unnamed.get(row.year)) and set(other.factors) & set(row.factors):
            yield f"{trends.place(row, 'future')}: row {other.line} lists this year of this future too. Merge the rows."
