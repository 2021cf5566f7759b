"""Puts a sample of scenarios into a study."""

import re
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from cases.parsing.keys import parse_toml
from cases.parsing.raw_study import SETTINGS, raw_study_of_texts
from cases.parsing.text import read_text
from cases.reader import study_of
from cases.sampling.days import Days
from cases.sampling.reduction import Sample
from cases.writer import study_files
from decomposition.runtime.files import write_atomically
from planning.data.scenarios import Scenario
from planning.data.schema import columns_of
from planning.errors import InputError
from planning.study.study import TABLES, Study

_REPLACED = ("scenarios", "profiles")
_LARGE = 2.0  # a profile of load or generation above this is probably in MW


def completed(days: Days, study: Study, label: str, notes: list[str]) -> Days:
    """A profile that the series lacks stays if it is a constant, as a flat price is."""
    used = {
        getattr(row, column.name): kind.TABLE
        for kind in TABLES
        for column in columns_of(kind)
        if column.refers == "profiles"
        for row in study.rows(kind)
    }
    scaled = {*study.settings.growth, *(name for trend in study.tables.get("trends", ()) for name in trend.factors)}
    profiles = dict(days.profiles)
    faults = []
    for name, values in study.profiles.items():
        if name in profiles:
            if used.get(name) in ("loads", "generators") and profiles[name].max() > _LARGE * max(values.max(), 1):
                notes.append(f'"{name}" reaches {profiles[name].max():g}. Is it in MW? It multiplies {used[name]}.csv.')
        elif not np.ptp(values):
            profiles[name] = np.full_like(next(iter(days.profiles.values())), values.flat[0])
            notes.append(f'The series has no column "{name}", so that stays at {values.flat[0]:g}.')
        elif name in used or name in scaled:
            faults.append(f"{label}, header, {name}: this column is missing, and the study uses that profile. Add it.")
    if faults:
        raise InputError(*faults)
    return Days(days.dates, dict(sorted(profiles.items())))


def files_with(study: Study, sample: Sample, step_hours: float) -> dict[str, str]:
    """The files of the study with these scenarios, checked."""
    rows = zip(sample.names, sample.periods, sample.hours.tolist(), strict=True)
    scenarios = tuple(
        Scenario(scenario=name, period=period, hours=float(f"{hours:.10g}")) for name, period, hours in rows
    )
    profiles = {name: np.vectorize(lambda value: float(f"{value:.8g}"))(v) for name, v in sample.profiles.items()}
    steps = tuple(range(1, next(iter(profiles.values())).shape[1] + 1))
    settings = replace(study.settings, step_hours=step_hours)
    files = study_files(Study(settings, {**study.tables, Scenario.TABLE: scenarios}, profiles, steps))
    try:
        study_of(raw_study_of_texts(files))
    except InputError as error:
        raise InputError(*(f"With these scenarios, {fault}" for fault in error.faults)) from None
    return files


def replace_in(folder: Path, files: dict[str, str], step_hours: float | None) -> Path | None:
    """Returns where the files that it replaces are kept. `step_hours` is None where the study has it already."""
    new = {f"{table}.csv": files[f"{table}.csv"] for table in _REPLACED}
    old = [
        p
        for p in folder.iterdir()
        if p.stem.casefold() in _REPLACED and p.suffix.casefold() in (".csv", ".xlsx", ".xlsm")
    ]
    if step_hours is not None:
        rest = re.sub(r"""(?m)^[ \t]*["']?step_hours["']?[ \t]*=.*\n?""", "", read_text(folder / SETTINGS, SETTINGS))
        preface = re.match(r"(?:#.*\n)*", rest)
        assert preface
        new[SETTINGS] = f"{preface[0]}step_hours = {step_hours!r}\n{rest[preface.end() :]}"
        parse_toml(new[SETTINGS], SETTINGS)
        old.append(folder / SETTINGS)
    kept = next(path for number in count(1) if not (path := folder / "replaced" / str(number)).exists())
    for path in old:
        kept.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, kept / path.name)
    for name, text in new.items():
        write_atomically(folder / name, text.encode())
    for path in old:
        if path.name not in new and not any(path.samefile(folder / name) for name in new):
            path.unlink()
    return kept if old else None
