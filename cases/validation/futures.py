"""Checks the tree of futures, and the trends that follow it."""

from collections.abc import Iterator, Mapping
from typing import cast

from cases.parsing.rows import TypedTable
from planning.data.timeline import Future, Trend, parents_first

_PROBABILITY_TOLERANCE = 1e-4 + 1e-12  # It lets three times 0.3333 count as 1, whatever the rounding of the sum.


def tree_faults(table: TypedTable, years: int | None) -> Iterator[str]:
    """Checks that the futures form one tree, whose probabilities sum to 1 and which branches within the horizon.

    `years` is None where the horizon is not known.
    """
    futures = cast(list[Future], table.rows)
    if not futures or table.flawed or not table.is_complete:
        return
    total = sum(future.probability for future in futures)
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        yield f"{table.label}, probability: they sum to {total:.6g}, not 1. Each is that of a whole path, parents too."
    roots = [future for future in futures if future.parent is None]
    for extra in roots[1:]:
        yield f"{table.place(extra, 'parent')}: another future has no parent either. Give all but one a parent."

    by_name = {future.name: future for future in futures}
    below_a_root = {future.name for future in parents_first(futures)}
    for future in futures:
        if future.name not in below_a_root:
            ancestry = _ancestry(future, by_name)
            is_on_cycle = ancestry[-1] == future.name
            if is_on_cycle and future.name == min(ancestry):  # so that each cycle is reported once
                yield f"{table.place(future, 'parent')}: the parents form a cycle, {' -> '.join(ancestry)}. Break it."
        if future.parent and future.branch_year:
            place = table.place(future, "branch_year")
            earliest = by_name[future.parent].branch_year or 1
            if years and future.branch_year > years:
                yield f"{place}: {future.branch_year} is outside the horizon of {years} years. Years count from 1."
            elif future.branch_year < earliest:
                yield f'{place}: {future.branch_year} is before its parent "{future.parent}" branches, in {earliest}.'


def _ancestry(future: Future, by_name: Mapping[str, Future]) -> list[str]:
    """Follows the parents of a future that descends from no root, until a name comes for the second time."""
    names = [future.name]
    while names[-1] not in names[:-1]:
        parent = by_name[names[-1]].parent
        assert parent is not None
        names.append(parent)
    return names


def trend_faults(trends: TypedTable, futures: TypedTable) -> Iterator[str]:
    """Checks that no future has a trend before it branches, and that the root's factors are not given twice."""
    by_name = {future.name: future for future in cast(list[Future], futures.rows)}
    rows = cast(list[Trend], trends.rows)
    without_future = {row.year: row for row in rows if row.future is None}  # these belong to the root
    for row in rows:
        if row.future is None or row.future not in by_name or row.line in trends.flawed:
            continue
        future = by_name[row.future]
        other = without_future.get(row.year)
        if row.factors and row.year < (future.branch_year or 1):
            yield (
                f'{trends.place(row, "year")}: "{future.name}" is its parent until year {future.branch_year}, '
                f"and so cannot list year {row.year}. List a later year, or branch earlier."
            )
        elif future.parent is None and other and set(other.factors) & set(row.factors):
            yield f"{trends.place(row, 'future')}: row {other.line} lists this year of this future too. Merge the rows."
