"""Puts a sample of scenarios into a study."""

import re
import shutil
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cases.parsing.keys import parse_toml
from cases.parsing.raw_study import SETTINGS, SHEET_SUFFIXES, raw_study_of_texts
from cases.parsing.text import read_text
from cases.reader import study_of
from cases.sampling.days import Days
from cases.sampling.reduction import Sample
from cases.writer import study_files
from decomposition.arrays import Floats
from decomposition.runtime.files import write_atomically
from planning.data.scenarios import Scenario
from planning.data.schema import columns_of
from planning.data.timeline import Trend
from planning.devices.substation import Substation
from planning.errors import InputError
from planning.results.tables import Table, csv_text
from planning.study.study import TABLES, Study

_SUSPICIOUS_PEAK = 2.0  # A profile that peaks at over this multiple of 1, and of its old peak, is probably in MW.
_PROFILE_DIGITS = 8  # Fewer significant digits make smaller files, and more keep more of each mean.
_HOURS_DIGITS = 10  # The hours of many scenarios must still sum to a year after rounding.

_REPLACED_TABLES = ("scenarios", "profiles")
_STEP_HOURS_LINE = re.compile(r"""^[ \t]*["']?step_hours["']?[ \t]*=.*\n?""", re.MULTILINE)
_LEADING_COMMENTS = re.compile(r"(?:#.*\n)*")


class WorstCase(NamedTuple):
    """A scenario in which the limits must hold, and which stands for no hours."""

    scenario: Scenario
    profiles: dict[str, Floats]  # by step. A snapshot has one value, which holds for every step


def completed(days: Days, study: Study, label: str, notes: list[str]) -> Days:
    """Adds the study's constant profiles, such as a flat price, where the series lacks them.

    It is a fault if the series, which messages call `label`, lacks any other profile that the study uses.
    """
    table_using = _table_using_each_profile(study)
    scaled = set(study.settings.growth) | {name for trend in study.rows(Trend) for name in trend.factors}
    prices = {substation.price_profile for substation in study.rows(Substation)}
    profiles = dict(days.profiles)
    any_profile = next(iter(profiles.values()))
    faults = []
    is_replaced = np.array([not scenario.worst_case for scenario in study.rows(Scenario)])
    for name, all_values in study.profiles.items():
        old_values = all_values[is_replaced] if is_replaced.any() else all_values
        if name in profiles:
            peak = profiles[name].max()
            multiplies_power = table_using.get(name) in ("loads", "generators")
            if multiplies_power and peak > _SUSPICIOUS_PEAK * max(old_values.max(), 1):
                notes.append(f'"{name}" reaches {peak:g}. Is it in MW? It multiplies {table_using[name]}.csv.')
        elif np.ptp(old_values) == 0:
            constant = old_values.flat[0]
            profiles[name] = np.full_like(any_profile, constant)
            is_free_energy = constant == 0 and name in prices  # as in the network operator's study, on purpose
            if not is_free_energy:
                notes.append(f'The series has no column "{name}", so that stays at {constant:g}.')
        elif name in table_using or name in scaled:
            faults.append(f"{label}, header, {name}: this column is missing, and the study uses that profile. Add it.")
    if faults:
        raise InputError(*faults)
    return Days(days.dates, dict(sorted(profiles.items())))


def _table_using_each_profile(study: Study) -> dict[str, str]:
    """Maps each profile that a row refers to onto that row's table. Of several tables, the last is kept."""
    table_using = {}
    for kind in TABLES:
        columns = [column.name for column in columns_of(kind) if column.refers == "profiles"]
        for column in columns:
            for row in study.rows(kind):
                table_using[getattr(row, column)] = kind.TABLE
    return table_using


def worst_cases_beside(
    sample: Sample, study: Study, snapshots: Mapping[str, Mapping[str, float]], step_hours: float, notes: list[str]
) -> list[WorstCase]:
    """Returns the study's own worst cases, and the new `snapshots`, which replace any of the same name."""
    _, steps = next(iter(sample.profiles.values())).shape
    taken = {*sample.names, *(scenario.name for scenario in study.rows(Scenario))}
    cases = []
    for index, scenario in enumerate(study.rows(Scenario)):
        if not scenario.worst_case:
            continue
        if scenario.name in snapshots:
            notes.append(f'The worst case "{scenario.name}" is made anew.')
            continue
        profiles = {name: study.profiles[name][index] for name in sample.profiles}
        if not any(np.ptp(values) for values in profiles.values()):
            profiles = {name: values[:1] for name, values in profiles.items()}
        elif steps != study.steps or step_hours != study.settings.step_hours:
            raise InputError(
                f'scenarios.csv, worst_case: "{scenario.name}" has {study.steps} steps of '
                f"{study.settings.step_hours:g} h, and the new scenarios have {steps} of {step_hours:g} h. "
                "Keep the steps as they are, cut it to one row in profiles.csv, or clear its worst_case."
            )
        if scenario.hours:
            notes.append(f'The worst case "{scenario.name}" now has 0 hours, since the new scenarios fill the year.')
        name = _unused_name(scenario.name, taken) if scenario.name in sample.names else scenario.name
        cases.append(WorstCase(replace(scenario, scenario=name, hours=0.0), profiles))

    for name, values in snapshots.items():
        profiles = {profile: np.array([_rounded(value, _PROFILE_DIGITS)]) for profile, value in values.items()}
        cases.append(WorstCase(Scenario(scenario=name, hours=0.0, period="worst case", worst_case=True), profiles))
    return cases


def _unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += " (worst case)"
    return name


def files_with(study: Study, sample: Sample, worst_cases: list[WorstCase], step_hours: float) -> dict[str, str]:
    """Returns the files of the study with these scenarios, once they have passed the reader's checks."""
    scenarios = [
        Scenario(scenario=name, period=period, hours=_rounded(hours, _HOURS_DIGITS))
        for name, period, hours in zip(sample.names, sample.periods, sample.hours.tolist(), strict=True)
    ]
    round_profile = np.vectorize(lambda value: _rounded(value, _PROFILE_DIGITS))
    profiles = {name: round_profile(values) for name, values in sample.profiles.items()}
    _, steps = next(iter(profiles.values())).shape
    settings = replace(study.settings, step_hours=step_hours)
    tables = {**study.tables, Scenario.TABLE: tuple(scenarios)}
    files = study_files(Study(settings, tables, profiles, tuple(range(1, steps + 1))))
    if worst_cases:
        tables[Scenario.TABLE] += tuple(case.scenario for case in worst_cases)
        files["scenarios.csv"] = study_files(Study(settings, tables, {}, (1,)))["scenarios.csv"]
        files["profiles.csv"] += "".join(_profile_rows(case, profiles) for case in worst_cases)
    try:
        study_of(raw_study_of_texts(files))
    except InputError as error:
        raise InputError(*(f"With these scenarios, {fault}" for fault in error.faults)) from None
    return files


def _profile_rows(case: WorstCase, names: Collection[str]) -> str:
    """Returns the rows of a worst case in profiles.csv, with the profiles in the order of `names`."""
    steps = len(next(iter(case.profiles.values())))
    table: Table = {"scenario": [case.scenario.name] * steps, "step": list(range(1, steps + 1))}
    table |= {name: case.profiles[name].tolist() for name in names}
    _, _, rows = csv_text(table).partition("\n")
    return rows


def _rounded(value: float, significant_digits: int) -> float:
    return float(f"{value:.{significant_digits}g}")


def replace_in(folder: Path, files: dict[str, str], step_hours: float | None) -> Path | None:
    """Replaces the scenarios and the profiles in a study's folder by those in `files`.

    study.toml gets the new `step_hours`, unless that is None. The old files are first copied to a new folder under
    replaced/. That folder is returned, or None if there were no old files.
    """
    new_texts = {f"{table}.csv": files[f"{table}.csv"] for table in _REPLACED_TABLES}
    old_paths = [
        path
        for path in folder.iterdir()
        if path.stem.casefold() in _REPLACED_TABLES and path.suffix.casefold() in SHEET_SUFFIXES
    ]
    if step_hours is not None:
        new_texts[SETTINGS] = _with_step_hours(read_text(folder / SETTINGS, SETTINGS), step_hours)
        old_paths.append(folder / SETTINGS)

    backup = _back_up(old_paths, folder / "replaced") if old_paths else None
    for name, text in new_texts.items():
        write_atomically(folder / name, text.encode())
    for path in old_paths:
        # On a file system that ignores case, "Profiles.csv" has just been overwritten and must stay.
        is_overwritten = path.name in new_texts or any(path.samefile(folder / name) for name in new_texts)
        if not is_overwritten:
            path.unlink()
    return backup


def _with_step_hours(settings_text: str, step_hours: float) -> str:
    """Sets one key by editing the text, so that the user's comments and layout survive."""
    rest = _STEP_HOURS_LINE.sub("", settings_text)
    comments = _LEADING_COMMENTS.match(rest)
    assert comments
    edited = f"{comments[0]}step_hours = {step_hours!r}\n{rest[comments.end() :]}"
    parse_toml(edited, SETTINGS)  # which raises an InputError if the edit has broken the file
    return edited


def _back_up(paths: list[Path], parent: Path) -> Path:
    """Copies files to the first free one of the folders 1, 2, 3 and so on under `parent`."""
    number = 1
    while (parent / str(number)).exists():
        number += 1
    backup = parent / str(number)
    backup.mkdir(parents=True, exist_ok=True)
    for path in paths:
        shutil.copyfile(path, backup / path.name)
    return backup
