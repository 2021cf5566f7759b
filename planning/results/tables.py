"""Tables of results, and their CSV form."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from math import isnan, nan
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from planning.study.study import Study

Table: TypeAlias = dict[str, list[Any]]  # the values of each column, by its name

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe stands before it.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def tabulate(study: "Study", rows: Sequence[Mapping[str, Any]], columns: Iterable[str] = ()) -> Table:
    """Turns rows into a table, which starts with `columns` even if it has no rows.

    A figure that a row lacks is NaN. A study with one future gets no `future` column.
    """
    names = dict.fromkeys([*columns, *(name for row in rows for name in row)])
    if len(study.timeline.paths) == 1:
        names.pop("future", None)
    return {name: [row.get(name, nan) for row in rows] for name in names}


def records(table: Table) -> list[dict[str, Any]]:
    """Turns a table into rows."""
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def guarded(text: str) -> str:
    """Puts an apostrophe before a text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """Removes the apostrophe that `guarded` has added."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(table: Table, digits: int | None = None) -> str:
    """A table as CSV. Numbers have `digits` significant digits, or by default enough to read back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(guarded, table))
    for row in zip(*table.values(), strict=True):
        writer.writerow([_cell(value, digits) for value in row])
    return text.getvalue()


def _cell(value: Any, digits: int | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return guarded(value)
    if not isinstance(value, float):
        return str(value).lower()  # an integer, "true" or "false"
    if isnan(value):
        return ""
    number = float(value) + 0.0  # turns -0.0 into 0.0
    return f"{number:.{digits}g}" if digits else repr(number).removesuffix(".0")
