"""Turns a sheet into the typed rows of its table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from cases.parsing.cells import Cells
from cases.parsing.sheet import Sheet
from planning.data.schema import NOT_NEGATIVE, Column, Row, columns_of
from planning.data.timeline import Trend
from planning.errors import suggestion

_DIGITS = re.compile(r"([0-9]{1,18})")


@dataclass
class Rows:
    """A row with a bad cell is kept, with a stand-in value, so that its other faults can still be found."""

    label: str
    rows: list[Row] = field(default_factory=list)
    flawed: set[int] = field(default_factory=set)  # lines
    whole: bool = True  # no row is missing, and no name

    def place(self, row: Row, column: str) -> str:
        return f"{self.label}, row {row.line}, {column}"


def natural(name: str) -> tuple[list[Any], str]:
    """Sorts "bus2" before "bus10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(name))], name


def check_header(sheet: Sheet, columns: Sequence[Column], faults: list[str], open_ended: bool = False) -> bool:
    """Says whether every required column is there."""
    absent = [column.name for column in columns if column.name not in sheet.columns]
    known = [column.name for column in columns]
    explained = ""
    for name in () if open_ended else sheet.columns:
        if name not in known:
            hint = suggestion(name, absent, f"Remove it. The columns are: {', '.join(known)}.")
            faults.append(f"{sheet.label}, header, {name[:60]}: this column is unknown.{hint}")
            explained += hint if hint.startswith(" Did") else ""
    missing = [column.name for column in columns if column.required and column.name in absent]
    for name in missing:
        if f'"{name}"' not in explained:
            faults.append(f"{sheet.label}, header, {name}: this column is missing. Add it.")
    return not missing


def read_rows(sheet: Sheet, kind: type[Row], faults: list[str]) -> Rows:
    columns = columns_of(kind)
    factors = _others(sheet, [column.name for column in columns]) if kind is Trend else []
    complete = check_header(sheet, columns, faults, open_ended=kind is Trend)
    cells = Cells(sheet, [column.name for column in (*columns, *factors) if column.kind in (int, float)], faults)
    present = [column for column in (*columns, *factors) if column.required or column.name in sheet.columns]
    found = Rows(sheet.label, whole=not sheet.faults)
    for row, line in enumerate(sheet.lines):
        values = {}
        nameless = False
        for column in present:
            try:
                values[column.name] = cells.value(row, column)
            except ValueError:
                found.flawed.add(line)
                nameless |= column.kind is str and column.name == kind.KEY
                found.whole &= column.kind not in (str, bool)
                values[column.name] = ("" if column.kind is str else 1) if column.required else column.default
        if factors:
            values["factors"] = {c.name: value for c in factors if (value := values.pop(c.name)) is not None}
        if not nameless:
            found.rows.append(kind(line=line, **values))
    found.whole &= complete or bool(sheet.lines)
    for typed in found.rows:
        if typed.line not in found.flawed:
            faults += (own := [f"{found.place(typed, name)}: {fault}" for name, fault in typed.faults()])
            found.flawed |= {typed.line} if own else set()
    found.rows.sort(key=lambda typed: natural(typed.name))
    return found


def _others(sheet: Sheet, known: Collection[str]) -> list[Column]:
    return [Column(name, float, "", None, NOT_NEGATIVE) for name in sheet.columns if name not in known]
