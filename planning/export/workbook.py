"""A run as an Excel workbook, with the sheets "Plan", "Years" and "Summary", and "Switches" if there are any."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

from planning.export.content import Export
from planning.report.run.builds import RECORD_COLUMNS, builds_of
from planning.report.run_view import RunView, TableRow
from planning.results.caveats import warning_of
from planning.results.plan_table import open_switches
from planning.results.tables import records
from planning.study.placeholders import placeholders_in_use
from planning.words import counted

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # XML cannot hold these, so they are escaped
_MAX_WIDTH = 70  # of a column, in characters. A longer text is wrapped
_NUMBER_WIDTH = 12  # characters
_NO_DECIMALS_FROM = 1000  # a larger number is shown without them, although its cell keeps them


def workbook(view: RunView) -> Export:
    from openpyxl import Workbook

    builds = [build.record(view) for build in builds_of(view)]
    sheets = {"Plan": builds}
    if switchings := list(_switchings(view)):
        sheets["Switches"] = switchings
    if view.has_operation:
        sheets["Years"] = list(_years(view))
    sheets["Summary"] = [{"key": key, "value": value} for key, value in _summary(view)]

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), list(rows[0]) if rows else ["year", *RECORD_COLUMNS], rows)
    file = io.BytesIO()
    book.save(file)
    return Export(file.getvalue(), f"{counted(len(builds), 'build')}, in the sheets {', '.join(sheets)}.", [])


def _switchings(view: RunView) -> Iterator[TableRow]:
    for future, year, names in open_switches(view.result.plan):
        row = view.year_columns(year)
        if len(view.futures) > 1:
            row["future"] = future
        yield row | {"open_from_then_on": ", ".join(names)}


def _years(view: RunView) -> Iterator[TableRow]:
    """The rows of `by_year.csv`, with the capex of each year."""
    for row in records(view.result.tables["years"]):
        stage = view.timeline.paths[row.get("future", view.futures[0])][row["year"] - 1]
        when = view.year_columns(row["year"])
        if "future" in row:
            when["future"] = row["future"]
        yield when | {"capex": float(sum(build["capex"] for build in view.rows("plan", stage)))} | row


def _summary(view: RunView) -> Iterator[tuple[str, Any]]:
    """The keys of `summary.json`, after what a reader must know first."""
    if warning := warning_of(view.result):
        yield "warning", warning
    for words in placeholders_in_use(view.study):
        yield "placeholder in use", words
    yield from _flattened(view.result.summary)


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _fill(sheet: Any, columns: Sequence[str], rows: Sequence[TableRow]) -> None:
    """Writes a table under a header that stays in view."""
    from openpyxl.styles import Alignment, Font

    for number, column in enumerate(columns, start=1):
        header = sheet.cell(1, number, column)
        header.font = Font(bold=True)
        width = len(column)
        for row_number, row in enumerate(rows, start=2):
            cell = sheet.cell(row_number, number)
            _put(cell, row[column])
            cell.alignment = Alignment(vertical="top", wrap_text=cell.data_type == "s")
            width = max(width, len(cell.value) if cell.data_type == "s" else _NUMBER_WIDTH)
        sheet.column_dimensions[header.column_letter].width = min(width, _MAX_WIDTH) + 2
    sheet.freeze_panes = "A2"


def _put(cell: Any, value: Any) -> None:
    """Fills a cell. One whose figure is not known stays empty."""
    if isinstance(value, str):
        cell.value = _FORBIDDEN.sub(lambda found: repr(found[0])[1:-1], value)
        cell.data_type = "s"  # openpyxl would take "=A1" for a formula, and "#N/A" for an error
        cell.quotePrefix = True  # and so would Excel, once the cell is edited
    elif not isinstance(value, float):
        cell.value = value
    elif isfinite(value):
        cell.value = value
        if abs(value) >= _NO_DECIMALS_FROM:
            cell.number_format = "#,##0"
