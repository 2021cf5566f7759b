"""Turns a sheet into the typed rows of its table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from cases.parsing.cells import Cells
from cases.parsing.sheet import Sheet
from planning.data.schema import NOT_NEGATIVE, Column, Row, columns_of
from planning.data.timeline import Trend
from planning.errors import suggestion

MOST_HINTS = 20  # Finding the nearest known name takes time, so only the first few faults get such a hint.

_DIGITS = re.compile(r"([0-9]{1,18})")


@dataclass
class TypedTable:
    """The typed rows of one table, and how far later checks can rely on them.

    A row with a bad cell is kept, with a stand-in value, so that its other faults can still be found.
    """

    label: str  # what messages call the table
    rows: list[Row] = field(default_factory=list)
    flawed: set[int] = field(default_factory=set)  # the line numbers of the rows that have a fault
    is_complete: bool = True  # False if a row, a name or a flag is lost, so that checks across rows would mislead

    def place(self, row: Row, column: str) -> str:
        """Says where a cell is, for the start of a message."""
        return f"{self.label}, row {row.line}, {column}"


def check_header(sheet: Sheet, columns: Sequence[Column], faults: list[str], open_ended: bool = False) -> bool:
    """Reports unknown and missing columns, and says whether every required one is there.

    An `open_ended` table may have further columns of any name.
    """
    known = [column.name for column in columns]
    absent = [name for name in known if name not in sheet.columns]
    unknown = [] if open_ended else [name for name in sheet.columns if name not in known]
    hints = []
    for name in unknown:
        hint = suggestion(name, absent, f"Remove it. The columns are: {', '.join(known)}.")
        faults.append(f"{sheet.label}, header, {name[:60]}: this column is unknown.{hint}")
        hints.append(hint)

    missing = [column.name for column in columns if column.required and column.name in absent]
    for name in missing:
        is_misspelt = any(f'"{name}"' in hint for hint in hints)  # then it has a message already
        if not is_misspelt:
            faults.append(f"{sheet.label}, header, {name}: this column is missing. Add it.")
    return not missing


def read_rows(sheet: Sheet, kind: type[Row], faults: list[str]) -> TypedTable:
    """Reads a sheet as rows of one kind, sorted by name, and checks each row on its own."""
    declared = columns_of(kind)
    factors = _factor_columns(sheet) if kind is Trend else []
    has_columns = check_header(sheet, declared, faults, open_ended=kind is Trend)
    columns = [column for column in (*declared, *factors) if column.required or column.name in sheet.columns]
    cells = Cells(sheet, [column.name for column in columns if column.kind in (int, float)], faults)

    table = TypedTable(sheet.label, is_complete=not sheet.faults)
    if not has_columns and not sheet.lines:
        table.is_complete = False
    for row, line in enumerate(sheet.lines):
        values, bad_columns = _read_values(cells, row, columns)
        if bad_columns:
            table.flawed.add(line)
            if any(column.kind in (str, bool) for column in bad_columns):
                table.is_complete = False
            if any(column.kind is str and column.name == kind.KEY for column in bad_columns):
                continue  # a row without a name cannot be kept
        if factors:
            given = {column.name: values.pop(column.name) for column in factors}
            values["factors"] = {name: value for name, value in given.items() if value is not None}
        table.rows.append(kind(line=line, **values))

    _check_each_row(table, faults)
    table.rows.sort(key=lambda row: _natural_order(row.name))
    return table


def _factor_columns(sheet: Sheet) -> list[Column]:
    """In trends.csv, each column that is not declared holds the factors of whatever it is named after."""
    declared = {column.name for column in columns_of(Trend)}
    return [Column(name, float, "", None, NOT_NEGATIVE) for name in sheet.columns if name not in declared]


def _read_values(cells: Cells, row: int, columns: Sequence[Column]) -> tuple[dict[str, Any], list[Column]]:
    """Returns a row's values by column name, and the columns whose bad cells got a stand-in."""
    values = {}
    bad_columns = []
    for column in columns:
        try:
            values[column.name] = cells.value(row, column)
        except ValueError:
            values[column.name] = _stand_in(column)
            bad_columns.append(column)
    return values, bad_columns


def _stand_in(column: Column) -> Any:
    if not column.required:
        return column.default
    return "" if column.kind is str else 1


def _check_each_row(table: TypedTable, faults: list[str]) -> None:
    """Reports contradictions between the columns of a row, unless a stand-in could be their cause."""
    for row in table.rows:
        if row.line not in table.flawed:
            for column, fault in row.faults():
                faults.append(f"{table.place(row, column)}: {fault}")
                table.flawed.add(row.line)


def _natural_order(name: str) -> tuple[list[Any], str]:
    """Returns a key that sorts "bus2" before "bus10"."""
    pieces: list[Any] = _DIGITS.split(name)  # text and digits in turn
    pieces[1::2] = map(int, pieces[1::2])
    return pieces, name
