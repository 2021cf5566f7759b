"""Reads a plan, as `evaluate` and `--fix` take it."""

import os
from pathlib import Path
from typing import Any

from cases.cells import Cells
from cases.memory import sheet_of_table
from cases.rows import check_header
from cases.sheet import read_sheet
from planning.errors import InputError, suggestion
from planning.plan import Plan
from planning.schema import NOT_NEGATIVE, Column, Range
from planning.study import Study

_NAMES = ("year", "asset", "units", "future")


def read_plan(source: Any, study: Study) -> Plan:
    """From a file, or a table in memory. Columns other than those of a plan only help a reader."""
    if isinstance(source, str | os.PathLike):
        sheet = read_sheet(Path(source), os.fspath(source), _NAMES)
    else:
        sheet = sheet_of_table(source, "plan", _NAMES)
    years = study.settings.years
    columns = (
        Column("year", int, "", within=Range(f"within the horizon, from 1 to {years}", 1, years)),
        Column("asset", str, ""),
        Column("units", int, "", within=NOT_NEGATIVE),
    )
    faults = list(sheet.faults)
    if not check_header(sheet, columns, faults, open_ended=True):
        raise InputError(*faults)
    cells, assets = (Cells(sheet, ("year", "units"), faults), dict.fromkeys(asset.name for asset in study.assets))
    plan: dict[tuple[int, str], int] = {}
    lines: dict[tuple[int, str], int] = {}
    for row, line in enumerate(sheet.lines):
        year, asset, units = (cells.value_or_none(row, column) for column in columns)
        if asset is not None and asset not in assets:
            hint = suggestion(asset, assets if len(faults) < 20 else (), "Remove the row.")
            faults.append(f'{sheet.place(row, "asset")}: the study has no asset "{asset}".{hint}')
        if "future" in sheet.columns and (future := sheet.columns["future"][row]):
            faults.append(f'{sheet.place(row, "future")}: the study has no future "{future}". Leave the cell blank.')
        if None not in (year, asset, units):
            if (first := lines.setdefault((year, asset), line)) != line:
                faults.append(f'{sheet.place(row, "asset")}: row {first} has "{asset}" in year {year} too. Keep one.')
            plan[year - 1, asset] = units
    if faults:
        raise InputError(*faults)
    return plan
