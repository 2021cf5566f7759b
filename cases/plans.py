"""Reads a plan, as `evaluate` and `--fix` take it."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cases.cells import Cells
from cases.memory import sheet_of_table
from cases.rows import check_header
from cases.sheet import Sheet, read_sheet
from planning.errors import InputError, suggestion
from planning.plan import Plan
from planning.schema import NOT_NEGATIVE, Column, Range
from planning.study import Study

_NAMES = ("year", "asset", "units", "future")


def read_plan(source: Any, study: Study, complete: bool, follow: str | None = None) -> Plan:
    """From a file, or a table in memory. Columns other than those of a plan only help a reader.

    In a `complete` plan a missing row means 0. With `follow`, that future's builds are those of all.
    """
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
    for name in set(sheet.columns) - set(_NAMES):
        if "future" not in sheet.columns and (hint := suggestion(name, ["future"])) and name.startswith("fu"):
            faults.append(f"{sheet.label}, header, {name}: this column would be skipped.{hint}")
    cells, assets = Cells(sheet, ("year", "units"), faults), dict.fromkeys(asset.name for asset in study.assets)
    paths, listed = study.timeline.paths, set[str]()
    entries: dict[tuple[str, int, str], tuple[int, int]] = {}  # (future, year, asset) -> units and row
    for row in range(len(sheet.lines)):
        year, asset, units, future = (cells.value_or_none(row, c) for c in (*columns, Column("future", str, "", None)))
        listed |= {future} - {None}
        if asset is not None and asset not in assets:
            hint = suggestion(asset, assets if len(faults) < 20 else (), "Remove the row.")
            faults.append(f'{sheet.place(row, "asset")}: the study has no asset "{asset}".{hint}')
        if follow is None and future is not None and future not in paths:
            hint = suggestion(future, paths, "To take one of the plan's futures for all, give --follow.")
            faults.append(f'{sheet.place(row, "future")}: the study has no future "{future}".{hint}')
        elif None not in (year, asset, units) and (follow is None or future in (None, follow)):
            keys = [(name, year, asset) for name in (paths if follow or future is None else [future])]
            if (first := min(entries.setdefault(key, (units, row))[1] for key in keys)) != row:
                again = f'row {sheet.lines[first]} has "{asset}" in year {year} too'
                faults.append(f"{sheet.place(row, 'asset')}: {again}. Keep one.")
    if follow is not None and listed and follow not in listed | set(paths):
        faults.append(f'--follow: {sheet.label} has no future "{follow}".{suggestion(follow, listed)}')
    if faults := faults or list(_foresight(sheet, entries, paths, complete)):
        raise InputError(*faults)
    return {(paths[future][year - 1], asset): units for (future, year, asset), (units, _) in entries.items()}


def _foresight(
    sheet: Sheet, entries: dict[tuple[str, int, str], tuple[int, int]], paths: dict[str, list[int]], complete: bool
) -> Iterator[str]:
    """Builds that differ between futures which cannot yet be told apart."""
    told = set[tuple[int, str]]()
    for (future, year, asset), (units, row) in entries.items():
        stage = paths[future][year - 1]
        for other in (name for name, path in paths.items() if path[year - 1] == stage):
            theirs, _ = entries.get((other, year, asset), (0 if complete else units, 0))
            if theirs != units and (stage, asset) not in told:
                told.add((stage, asset))
                yield (
                    f'{sheet.place(row, "future")}: in year {year}, "{future}" builds {units} of "{asset}" and '
                    f'"{other}" {theirs}, but they have not yet branched. Give both the same, or leave future blank.'
                )
