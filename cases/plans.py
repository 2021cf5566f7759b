"""Reads a plan, as `evaluate` and `--fix` take it.

A plan's rows name a future and a year, while the model decides by stage: a node of the tree of futures, which all
the futures that have not yet branched apart share. The plan must therefore be non-anticipative, which means that
such futures agree.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cases.parsing.cells import Cells
from cases.parsing.dataframes import sheet_of_table
from cases.parsing.rows import MOST_HINTS, check_header
from cases.parsing.sheet import Sheet, read_sheet, sheet_of
from cases.parsing.workbook import WORKBOOKS, read_workbook, worksheet_titles
from planning.data.schema import NOT_NEGATIVE, Column, Range
from planning.errors import InputError, suggestion
from planning.study.plan import Plan
from planning.study.study import Study

_PLAN_OF_A_RUN = "plan.csv"
_EXPORTED_SHEETS = {"Plan", "Summary"}  # Every workbook that `export` writes has these.
_HEADINGS = ("year", "asset", "units", "future", "closed")
_ASSET = Column("asset", str, "")
_UNITS = Column("units", int, "", within=NOT_NEGATIVE)
_OPTIONAL_UNITS = replace(_UNITS, default=None)  # for a row that sets a switch
_FUTURE = Column("future", str, "", None)
_CLOSED = Column("closed", bool, "", None)


class _PlanRow(NamedTuple):
    """The cells of one row. Each is None where it is blank or has a fault."""

    position: int  # among the sheet's rows
    year: int | None
    asset: str | None
    future: str | None
    units: int | None
    closed: bool | None


class _DecisionKey(NamedTuple):
    future: str
    year: int
    name: str  # of an asset or a switchable branch


class _GivenValue(NamedTuple):
    value: Any  # the units that are built, or whether the branch is closed
    position: int  # of the row that gives it


_Decisions = dict[_DecisionKey, _GivenValue]


def read_plan(source: Any, study: Study, complete: bool, follow: str | None = None) -> Plan:
    """Reads a plan from a file, a run's folder or a table in memory. Columns that a plan does not have are skipped.

    In a `complete` plan, a missing row means that nothing is built, or that a switch is in its usual state.
    Otherwise it leaves that decision free. With `follow`, every future takes the decisions of the one so named.
    """
    if isinstance(source, str | os.PathLike):
        sheet = _sheet_at(Path(source), os.fspath(source), study)
    else:
        sheet = sheet_of_table(source, "plan", _HEADINGS)
    reader = _PlanReader(sheet, study, follow)
    reader.read()
    if reader.faults:
        raise InputError(*reader.faults)

    paths = study.timeline.paths
    default_units: dict[str, int] | None = None
    default_states = None
    if complete:
        default_units = {}
        default_states = {line.branch.name: True for line in study.tree.lines}
    faults = [
        *_anticipation_faults(sheet, reader.built, paths, default_units, 'builds {} of "{}"'),
        *_anticipation_faults(sheet, reader.closed, paths, default_states, 'has closed = {} for "{}"'),
    ]
    if faults:
        raise InputError(*faults)
    return Plan(_by_stage(reader.built, paths), _by_stage(reader.closed, paths))


def _sheet_at(path: Path, label: str, study: Study) -> Sheet:
    """Reads a plan file, the plan in a run's folder, or the sheet "Plan" of a workbook."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises an error for a name that is too long
        if not (path / _PLAN_OF_A_RUN).exists():
            raise InputError(f"{label}: this folder has no {_PLAN_OF_A_RUN}. Give a plan file, or a run with a plan.")
        return read_sheet(path / _PLAN_OF_A_RUN, str(path / _PLAN_OF_A_RUN), _HEADINGS)
    if path.suffix.casefold() not in WORKBOOKS:
        return read_sheet(path, label, _HEADINGS)

    sheet = sheet_of(read_workbook(path, label, title="Plan"), label, _HEADINGS)
    titles = set(worksheet_titles(path, label))
    if titles >= _EXPORTED_SHEETS:
        remedy = f"Give the run's folder, or its {_PLAN_OF_A_RUN}."
        if "futures" in sheet.columns:
            raise InputError(f"{label}: an exported plan for several futures cannot be read back. {remedy}")
        if "Switches" in titles and study.topology.is_reconfigurable and _CLOSED.name not in sheet.columns:
            raise InputError(f'{label}: the sheet "Plan" does not say which switches are open. {remedy}')
    return sheet


class _PlanReader:
    """Checks the rows of a plan against a study, and collects their decisions in `built` and `closed`."""

    def __init__(self, sheet: Sheet, study: Study, follow: str | None) -> None:
        self.built: _Decisions = {}
        self.closed: _Decisions = {}
        self.faults = list(sheet.faults)
        self._sheet = sheet
        self._study = study
        self._follow = follow
        self._futures = study.timeline.paths.keys()
        self._assets = dict.fromkeys(asset.name for asset in study.assets)
        self._switches = dict.fromkeys(switch.name for switch in study.topology.switches)
        years = study.settings.years
        self._year = Column("year", int, "", within=Range(f"within the horizon, from 1 to {years}", 1, years))

    def read(self) -> None:
        sheet = self._sheet
        if not check_header(sheet, (self._year, _ASSET, _UNITS), self.faults, open_ended=True):
            return
        self._check_skipped_columns()
        cells = Cells(sheet, ("year", "units"), self.faults)
        listed_futures = set[str]()
        for position in range(len(sheet.lines)):
            row = self._read_row(cells, position)
            self._check_asset(row)
            self._add_decisions(row, self._futures_of(row))
            if row.future is not None:
                listed_futures.add(row.future)

        follow = self._follow
        if follow is not None and listed_futures and follow not in listed_futures and follow not in self._futures:
            self.faults.append(f'--follow: {sheet.label} has no future "{follow}".{suggestion(follow, listed_futures)}')

    def _check_skipped_columns(self) -> None:
        """Reports a column that looks like a misspelling of an optional one, since skipping it changes the plan."""
        sheet = self._sheet
        absent = [column.name for column in (_FUTURE, _CLOSED) if column.name not in sheet.columns]
        for name in set(sheet.columns) - set(_HEADINGS):
            hint = suggestion(name, [optional for optional in absent if optional[:2] == name[:2]])
            if hint:
                self.faults.append(f"{sheet.label}, header, {name}: this column would be skipped.{hint}")

    def _read_row(self, cells: Cells, position: int) -> _PlanRow:
        year = cells.value_or_none(position, self._year)
        asset = cells.value_or_none(position, _ASSET)
        future = cells.value_or_none(position, _FUTURE)
        closed = cells.value_or_none(position, _CLOSED)
        units = cells.value_or_none(position, _UNITS if closed is None else _OPTIONAL_UNITS)
        return _PlanRow(position, year, asset, future, units, closed)

    def _check_asset(self, row: _PlanRow) -> None:
        sets_switch = row.closed is not None
        known = self._switches if sets_switch else self._assets
        if row.asset is not None and row.asset not in known:
            kind = "switchable branch" if sets_switch else "asset"
            hint = suggestion(row.asset, known if len(self.faults) < MOST_HINTS else (), "Remove the row.")
            self._report(row, "asset", f'the study has no {kind} "{row.asset}".{hint}')
        elif sets_switch and row.units and row.asset in self._study.branches:
            self._report(row, "units", "a switch is not built. Write 0, or leave closed blank.")

    def _futures_of(self, row: _PlanRow) -> list[str]:
        """Returns the futures of the study that a row applies to. An unknown future is reported."""
        if row.future is None or row.future == self._follow:
            return list(self._futures)
        if self._follow is not None:
            return []
        if row.future not in self._futures:
            hint = suggestion(row.future, self._futures, "To take one of the plan's futures for all, give --follow.")
            self._report(row, "future", f'the study has no future "{row.future}".{hint}')
            return []
        return [row.future]

    def _add_decisions(self, row: _PlanRow, futures: list[str]) -> None:
        """Records what a row decides, and reports it if an earlier row has decided the same thing."""
        if row.year is None or row.asset is None:
            return
        # One row may both build a new line and set its switch. An existing branch can only be switched.
        only_switches = row.closed is not None and row.asset in self._study.branches
        first = row.position
        for future in futures:
            key = _DecisionKey(future, row.year, row.asset)
            if row.units is not None and not only_switches:
                given = self.built.setdefault(key, _GivenValue(row.units, row.position))
                first = min(first, given.position)
            if row.closed is not None:
                given = self.closed.setdefault(key, _GivenValue(row.closed, row.position))
                first = min(first, given.position)
        if first != row.position:
            line = self._sheet.lines[first]
            self._report(row, "asset", f'row {line} has "{row.asset}" in year {row.year} too. Keep one.')

    def _report(self, row: _PlanRow, column: str, fault: str) -> None:
        self.faults.append(f"{self._sheet.place(row.position, column)}: {fault}")


def _anticipation_faults(
    sheet: Sheet,
    decisions: _Decisions,
    paths: Mapping[str, list[int]],
    defaults: Mapping[str, int] | None,
    wording: str,
) -> Iterator[str]:
    """Reports the decisions that differ between futures which cannot yet be told apart.

    `paths` gives each future's stage in each year. A decision that is not listed takes its value from `defaults`,
    or else is 0. If `defaults` is None, such a decision is free and agrees with any other.
    """
    reported = set[tuple[int, str]]()
    for (future, year, name), given in decisions.items():
        stage = paths[future][year - 1]
        for other, path in paths.items():
            if path[year - 1] != stage:
                continue
            other_key = _DecisionKey(other, year, name)
            if other_key in decisions:
                other_value = decisions[other_key].value
            elif defaults is not None:
                other_value = defaults.get(name, 0)
            else:
                continue
            if other_value != given.value and (stage, name) not in reported:
                reported.add((stage, name))
                place = sheet.place(given.position, "future")
                decides = wording.format(int(given.value), name)
                yield (
                    f'{place}: in year {year}, "{future}" {decides} and "{other}" {other_value:d}, '
                    "but they have not yet branched. Give both the same, or leave future blank."
                )


def _by_stage(decisions: _Decisions, paths: Mapping[str, list[int]]) -> dict[tuple[int, str], Any]:
    return {(paths[future][year - 1], name): given.value for (future, year, name), given in decisions.items()}
