"""Reads a plan, as `evaluate` and `--fix` take it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cases.parsing.cells import Cells
from cases.parsing.dataframes import sheet_of_table
from cases.parsing.rows import check_header
from cases.parsing.sheet import Sheet, read_sheet
from planning.data.schema import NOT_NEGATIVE, Column, Range
from planning.errors import InputError, suggestion
from planning.study.plan import Plan
from planning.study.study import Study

_NAMES = ("year", "asset", "units", "future", "closed")
_OPTIONAL = (Column("future", str, "", None), Column("closed", bool, "", None))

_Entries = dict[tuple[str, int, str], tuple[int, int]]  # (future, year, name) -> the value, and its row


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
        absent = [
            column.name for column in _OPTIONAL if column.name not in sheet.columns and column.name[:2] == name[:2]
        ]
        if hint := suggestion(name, absent):
            faults.append(f"{sheet.label}, header, {name}: this column would be skipped.{hint}")
    cells = Cells(sheet, ("year", "units"), faults)
    paths = study.timeline.paths
    listed = set[str]()
    built = _Entries()
    closed = _Entries()
    assets, switches = (dict.fromkeys(row.name for row in rows) for rows in (study.assets, study.topology.switches))
    for row in range(len(sheet.lines)):
        year, asset, future, state = (cells.value_or_none(row, column) for column in (*columns[:2], *_OPTIONAL))
        units = cells.value_or_none(row, columns[2] if state is None else replace(columns[2], default=None))
        listed |= {future} - {None}
        known, kind = (assets, "asset") if state is None else (switches, "switchable branch")
        if asset is not None and asset not in known:
            hint = suggestion(asset, known if len(faults) < 20 else (), "Remove the row.")
            faults.append(f'{sheet.place(row, "asset")}: the study has no {kind} "{asset}".{hint}')
        elif units and state is not None and asset in study.branches:
            faults.append(f"{sheet.place(row, 'units')}: a switch is not built. Write 0, or leave closed blank.")
        if follow is None and future is not None and future not in paths:
            hint = suggestion(future, paths, "To take one of the plan's futures for all, give --follow.")
            faults.append(f'{sheet.place(row, "future")}: the study has no future "{future}".{hint}')
        elif (
            None not in (year, asset)
            and (units, state) != (None, None)
            and (follow is None or future in (None, follow))
        ):
            keys = [(name, year, asset) for name in (paths if follow or future is None else [future])]
            builds = state is None or (units is not None and asset not in study.branches)
            targets = [(built, units)] * builds + [(closed, state)] * (state is not None)
            if (first := min(e.setdefault(key, (value, row))[1] for e, value in targets for key in keys)) != row:
                again = f'row {sheet.lines[first]} has "{asset}" in year {year} too'
                faults.append(f"{sheet.place(row, 'asset')}: {again}. Keep one.")
    if follow is not None and listed and follow not in listed | set(paths):
        faults.append(f'--follow: {sheet.label} has no future "{follow}".{suggestion(follow, listed)}')
    usual = {line.branch.name: True for line in study.tree.lines}
    if faults := faults or [
        *_foresight(sheet, built, paths, {} if complete else None, 'builds {} of "{}"'),
        *_foresight(sheet, closed, paths, usual if complete else None, 'has closed = {} for "{}"'),
    ]:
        raise InputError(*faults)

    def by_stage(entries: _Entries) -> dict[tuple[int, str], Any]:
        return {(paths[future][year - 1], name): value for (future, year, name), (value, _) in entries.items()}

    return Plan(by_stage(built), by_stage(closed))


def _foresight(
    sheet: Sheet, entries: _Entries, paths: dict[str, list[int]], unlisted: Mapping[str, int] | None, words: str
) -> Iterator[str]:
    """Decisions that differ between futures which cannot yet be told apart. Without `unlisted`, those are free."""
    told = set[tuple[int, str]]()
    for (future, year, name), (value, row) in entries.items():
        stage = paths[future][year - 1]
        for other in (other for other, path in paths.items() if path[year - 1] == stage):
            theirs, _ = entries.get((other, year, name), (value if unlisted is None else unlisted.get(name, 0), 0))
            if theirs != value and (stage, name) not in told:
                told.add((stage, name))
                yield (
                    f'{sheet.place(row, "future")}: in year {year}, "{future}" {words.format(int(value), name)} and '
                    f'"{other}" {theirs:d}, but they have not yet branched. Give both the same, or leave future blank.'
                )
