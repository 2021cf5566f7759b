"""Turns the raw keys and sheets of a study into a checked `Study`.

Every fault is reported at once, so reading goes on after a fault. A check is skipped where an earlier fault would make
its messages misleading: for example, no bus is called unconnected while a row of branches.csv is unreadable.
"""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from cases.parsing import profiles
from cases.parsing.keys import entries_of, read_settings
from cases.parsing.raw_study import RawStudy, raw_study_of_folder
from cases.parsing.rows import TypedTable, read_rows
from cases.validation import consistency, futures, limits, references
from planning.data.grid import Bus
from planning.data.scenarios import HOURS_A_YEAR, Scenario
from planning.data.timeline import Future, Trend
from planning.devices.island import Island
from planning.devices.substation import Substation
from planning.errors import InputError
from planning.study.study import TABLES, Study

# The hours of the scenarios get no warning if they sum to a common year or a leap year, give or take rounding.
_FEWEST_HOURS = 0.9999 * HOURS_A_YEAR
_MOST_HOURS = 1.0001 * (HOURS_A_YEAR + 24)


def read_study(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, origin: str = "--set"
) -> Study:
    """Reads a folder, its study.toml or a bundled case.

    `overrides` replace keys of study.toml, and a message about one of them names `origin` as its place.
    """
    raw = raw_study_of_folder(source)
    raw.entries |= entries_of(overrides or {}, origin)
    return study_of(raw)


def study_of(raw: RawStudy) -> Study:
    """Returns the checked study with its warnings, or raises an `InputError` with all its faults."""
    faults = list(_file_faults(raw))

    # The settings, and the size of the study, which is checked before any time is spent on its rows.
    key_faults: list[str] = []
    settings = read_settings(raw.entries, raw.name, key_faults)
    if raw.entries or raw.is_complete:  # otherwise study.toml is unreadable, and every key would seem to be missing
        faults += key_faults
    if too_large := list(limits.exceeded(raw.sheets, settings.years)):
        raise InputError(*faults, *too_large)

    # Each table by itself.
    tables = _read_tables(raw, faults)
    names = _known_names(raw, tables)
    parsed_profiles = None
    if sheet := raw.sheets.get(profiles.TABLE):
        scenarios = list(names[Scenario.TABLE]) if Scenario.TABLE in names else None
        rows_of_scenarios = tables.get(Scenario.TABLE, TypedTable("")).rows
        worst_cases = {row.name for row in rows_of_scenarios if isinstance(row, Scenario) and row.worst_case}
        parsed_profiles = profiles.read_profiles(sheet, scenarios, worst_cases, faults)

    # The references between tables.
    faults += references.drop_dangling(tables, names)
    future_table = tables.get(Future.TABLE, TypedTable(""))
    future_faults = list(futures.tree_faults(future_table, None if key_faults else settings.years))
    faults += future_faults
    if not future_faults:
        faults += futures.trend_faults(tables.get(Trend.TABLE, TypedTable("")), future_table)

    # The study that the remaining rows form. Where the profiles are faulty, it has none, and a single step.
    rows = {name: tuple(table.rows) for name, table in tables.items()}
    profile_values, step_numbers = parsed_profiles or ({}, (1,))
    study = Study(settings, rows, profile_values, step_numbers)
    faults += references.network_faults(study, tables)
    if profiles.TABLE in names and all(table.is_complete for table in tables.values()):
        faults += references.scaling_faults(study, raw.entries, tables.get(Trend.TABLE), names[profiles.TABLE])
    has_sound_settings = raw.is_complete and not key_faults
    has_sound_futures = future_table.is_complete and not future_table.flawed and not future_faults
    if parsed_profiles and has_sound_settings and has_sound_futures:
        faults += consistency.conflicts(study, tables)
        if not study.hours.any():
            faults.append(f"{tables[Scenario.TABLE].label}, hours: all are 0. They should sum to {HOURS_A_YEAR}.")
    if not faults:
        faults += references.switching_faults(study, tables)

    if faults:
        raise InputError(*faults)
    return replace(study, warnings=list(_warnings(raw, study, tables)))


def _file_faults(raw: RawStudy) -> Iterator[str]:
    """Yields the faults of the files themselves: those that are unreadable, missing or malformed."""
    yield from raw.faults
    if raw.is_complete:  # otherwise a base that could not be read may have the table
        yield from _missing_tables(raw)
    for sheet in raw.sheets.values():
        if sheet:
            yield from sheet.faults


def _missing_tables(raw: RawStudy) -> Iterator[str]:
    required = [kind.TABLE for kind in TABLES if kind.REQUIRED]
    for table in (*required, profiles.TABLE):
        if table not in raw.sheets:
            yield f"{table}.csv: this table is missing. Add it, or name a base with it in study.toml."
    if Substation.TABLE not in raw.sheets and not _may_have_islands(raw):
        yield "substations.csv: this table is missing. Add it, or an islands.csv, or a base in study.toml."


def _may_have_islands(raw: RawStudy) -> bool:
    """Returns whether islands.csv has rows, or is there but cannot be read."""
    if Island.TABLE not in raw.sheets:
        return False
    sheet = raw.sheets[Island.TABLE]
    return sheet is None or bool(sheet.lines)


def _read_tables(raw: RawStudy, faults: list[str]) -> dict[str, TypedTable]:
    """Returns the typed rows of each readable table, without duplicates, and appends their faults to `faults`."""
    tables = {}
    for kind in TABLES:
        if sheet := raw.sheets.get(kind.TABLE):
            tables[kind.TABLE] = read_rows(sheet, kind, faults)
    need_rows = (Bus, Scenario) if _may_have_islands(raw) else (Bus, Substation, Scenario)
    for kind in need_rows:
        sheet = raw.sheets.get(kind.TABLE)
        if sheet and not sheet.lines:
            faults.append(f"{sheet.label}: the table has no rows. Add at least one {kind.KEY}.")
    faults += references.drop_duplicates(tables)
    return tables


def _known_names(raw: RawStudy, tables: Mapping[str, TypedTable]) -> dict[str, Collection[str]]:
    """Returns the names that a cell may refer to, for each table whose names are known."""
    names: dict[str, Collection[str]] = {}
    for name, table in tables.items():
        if table.rows:
            names[name] = dict.fromkeys(row.name for row in table.rows)  # an ordered set
    if sheet := raw.sheets.get(profiles.TABLE):
        names[profiles.TABLE] = profiles.profile_names(sheet)
    futures_are_empty = Future.TABLE in tables and not tables[Future.TABLE].rows
    if Future.TABLE not in raw.sheets or futures_are_empty:
        names[Future.TABLE] = ()
    return names


def _warnings(raw: RawStudy, study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    yield from raw.warnings
    for sheet in raw.sheets.values():
        if sheet:
            yield from sheet.warnings
    yield from consistency.cautions(study, tables)
    yield from _overridden_settings(raw, study, tables[Bus.TABLE].label)
    hours = study.hours.sum()
    if not _FEWEST_HOURS <= hours <= _MOST_HOURS:
        label = tables[Scenario.TABLE].label
        yield f"{label}, hours: they sum to {hours:g}, not {HOURS_A_YEAR}. Operation is costed for that many."


def _overridden_settings(raw: RawStudy, study: Study, buses_label: str) -> Iterator[str]:
    """Warns of a voltage limit that `--set` or a derived study gives in vain, because every bus has its own."""
    for limit in ("min_vm_pu", "max_vm_pu"):
        entry = raw.entries.get(f"network.{limit}")
        if entry is None or entry.is_unset or entry.origin == raw.first_origin:
            continue
        if all(getattr(bus, limit) is not None for bus in study.rows(Bus)):
            yield (
                f"{entry.origin}, network.{limit}: this has no effect, because every bus has its own {limit} in "
                f"{buses_label}. Change that column, or leave it blank where the setting is to hold."
            )
