"""From a draft to a study. Everything is checked here, and every fault is reported at once."""

import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from cases.parsing import profiles
from cases.parsing.keys import entries_of, read_settings
from cases.parsing.raw_study import RawStudy, raw_study_of_folder
from cases.parsing.rows import Rows, read_rows
from cases.validation import futures, limits, references
from planning.data.grid import Bus
from planning.data.scenarios import HOURS_A_YEAR, Scenario
from planning.data.timeline import Future, Trend
from planning.devices.island import Island
from planning.devices.substation import Substation
from planning.errors import InputError
from planning.study.study import TABLES, Study

_LEAP_YEAR_HOURS = 8784


def read_study(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, origin: str = "--set"
) -> Study:
    raw = raw_study_of_folder(source)
    raw.entries |= entries_of(overrides or {}, origin)
    return study_of(raw)


def study_of(raw: RawStudy) -> Study:
    faults = [*raw.faults, *_missing(raw), *(f for sheet in raw.sheets.values() if sheet for f in sheet.faults)]
    key_faults: list[str] = []
    settings = read_settings(raw.entries, raw.name, key_faults)
    faults += key_faults if raw.entries or raw.whole else []

    if too_large := list(limits.exceeded(raw.sheets, settings.years)):
        raise InputError(*faults, *too_large)
    tables = {kind.TABLE: read_rows(sheet, kind, faults) for kind in TABLES if (sheet := raw.sheets.get(kind.TABLE))}
    for kind in (Bus, Scenario) if _has_islands(raw) else (Bus, Substation, Scenario):
        if (sheet := raw.sheets.get(kind.TABLE)) and not sheet.lines:
            faults.append(f"{sheet.label}: the table has no rows. Add at least one {kind.KEY}.")
    faults += references.drop_duplicates(tables)
    names: dict[str, Collection[str]] = {
        name: dict.fromkeys(row.name for row in table.rows) for name, table in tables.items() if table.rows
    }
    series = None
    if sheet := raw.sheets.get(profiles.TABLE):
        names[profiles.TABLE] = profiles.profile_names(sheet)
        series = profiles.read_profiles(sheet, list(names["scenarios"]) if "scenarios" in names else None, faults)
    if Future.TABLE not in raw.sheets or (Future.TABLE in tables and not tables[Future.TABLE].rows):
        names[Future.TABLE] = ()
    faults += references.drop_dangling(tables, names)
    tree = tables.get(Future.TABLE, Rows(""))
    tree_faults = list(futures.tree_faults(tree, None if key_faults else settings.years))
    faults += tree_faults or futures.trend_faults(tables.get(Trend.TABLE, Rows("")), tree)

    study = Study(settings, {name: tuple(table.rows) for name, table in tables.items()}, *(series or ({}, (1,))))
    faults += references.network_faults(study, tables)
    if profiles.TABLE in names and all(table.whole for table in tables.values()):
        faults += references.scaling_faults(study, raw.entries, tables.get(Trend.TABLE), names[profiles.TABLE])
    if series and raw.whole and tree.whole and not (key_faults or tree_faults or tree.flawed):
        faults += _remarks(study, tables, "conflicts")
        if not study.hours.any():
            faults.append(f"{tables[Scenario.TABLE].label}, hours: all are 0. They should sum to {HOURS_A_YEAR}.")
    if faults := faults or list(references.switching_faults(study, tables)):
        raise InputError(*faults)
    study.warnings.extend(raw.warnings + [w for sheet in raw.sheets.values() if sheet for w in sheet.warnings])
    study.warnings.extend(_remarks(study, tables, "cautions"))
    if not 0.9999 * HOURS_A_YEAR <= (hours := study.hours.sum()) <= 1.0001 * _LEAP_YEAR_HOURS:
        label = tables[Scenario.TABLE].label
        study.warnings.append(
            f"{label}, hours: they sum to {hours:g}, not {HOURS_A_YEAR}. Annuities are still a year's."
        )
    return study


def _missing(raw: RawStudy) -> Iterator[str]:
    for table in (*(kind.TABLE for kind in TABLES if kind.REQUIRED), profiles.TABLE):
        if table not in raw.sheets and raw.whole:
            yield f"{table}.csv: this table is missing. Add it, or name a base that has it."
    if raw.whole and Substation.TABLE not in raw.sheets and not _has_islands(raw):
        yield "substations.csv: this table is missing. Add it, or an islands.csv, or name a base that has one."


def _has_islands(raw: RawStudy) -> bool:
    """A file that cannot be read may have some."""
    return Island.TABLE in raw.sheets and ((sheet := raw.sheets[Island.TABLE]) is None or bool(sheet.lines))


def _remarks(study: Study, tables: Mapping[str, Rows], kind: str) -> Iterator[str]:
    for table in tables.values():
        for row in table.rows:
            if row.line not in table.flawed:
                yield from (f"{table.place(row, column)}: {text}" for column, text in getattr(row, kind)(study))
