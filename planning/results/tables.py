"""Tables of results, and their CSV form."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from math import isnan, nan
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from planning.study.study import Study

Table: TypeAlias = dict[str, list[Any]]  # by column

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe stands before it.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def tabulate(study: "Study", rows: Sequence[Mapping[str, Any]], columns: Iterable[str] = ()) -> Table:
    """A figure that a row lacks is NaN. A study with one future gets no column for it."""
    names = dict.fromkeys([*columns, *(name for row in rows for name in row)])
    if len(study.timeline.paths) == 1:
        names.pop("future", None)
    return {name: [row.get(name, nan) for row in rows] for name in names}


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(table: Table, digits: int | None = None) -> str:
    """Without `digits`, every number reads back exactly."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return guarded(value)
        if isinstance(value, float):
            exact = repr(float(value) + 0.0).removesuffix(".0")
            return "" if isnan(value) else f"{value + 0.0:.{digits}g}" if digits else exact
        return "" if value is None else str(value).lower()

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(guarded, table))
    writer.writerows(zip(*(map(cell, column) for column in table.values()), strict=True))
    return text.getvalue()
