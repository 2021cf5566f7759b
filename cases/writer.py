"""Writes a study as files that read back to the same study."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from cases.parsing.raw_study import SETTINGS
from planning.data.scenarios import Scenario
from planning.data.schema import Row, columns_of
from planning.data.settings import SECTIONS, Settings
from planning.data.timeline import Trend
from planning.errors import InputError
from planning.results.tables import Table, csv_text
from planning.study.study import TABLES, Study

CREDITS = "SOURCES.md"


def study_files(study: Study) -> dict[str, str]:
    """Returns the text of each of a study's files, by file name."""
    files = {SETTINGS: _settings_text(study.settings)}
    for kind in TABLES:
        rows = study.rows(kind)
        if rows or kind.REQUIRED:
            files[f"{kind.TABLE}.csv"] = csv_text(_table_of(kind, rows))
    files["profiles.csv"] = csv_text(_profiles_table(study))
    return files


def _settings_text(settings: Settings) -> str:
    document = _values_that_are_set(settings)
    for section in SECTIONS:
        document[section] = _values_that_are_set(getattr(settings, section))
    document["growth"] = settings.growth
    return tomli_w.dumps(document)


def _values_that_are_set(section: Any) -> dict[str, Any]:
    values = {column.name: getattr(section, column.name) for column in columns_of(type(section))}
    return {name: value for name, value in values.items() if value is not None}


def _table_of(kind: type[Row], rows: Sequence[Any]) -> Table:
    """Arranges rows as columns. A column that holds only its default is left out."""
    table = {}
    for column in columns_of(kind):
        values = [getattr(row, column.name) for row in rows]
        if column.required or any(value != column.default for value in values):
            table[column.name] = values
    if kind is Trend:
        for name in dict.fromkeys(name for row in rows for name in row.factors):
            table[name] = [row.factors.get(name) for row in rows]
    return table


def _profiles_table(study: Study) -> Table:
    scenarios = [scenario.name for scenario in study.rows(Scenario)]
    table: dict[str, list[Any]] = {
        "scenario": [name for name in scenarios for _ in study.step_numbers],
        "step": list(study.step_numbers) * len(scenarios),
    }
    for name, values in study.profiles.items():
        table[name] = np.ravel(values).tolist()
    return table


def refuse_existing(folder: Path) -> None:
    """Raises an InputError unless the folder is new or empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: this is there already. Name a new folder, or an empty one.")


def write_folder(folder: Path, files: Mapping[str, str], sources: Iterable[Path] = ()) -> None:
    """Writes a new study, with the credits of the `sources` folders that it came from. Nothing is overwritten."""
    try:
        refuse_existing(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            # Excel takes a CSV file for UTF-8 only if it starts with a byte order mark.
            needs_mark = name.endswith(".csv") and not text.isascii()
            path = folder / name
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8-sig" if needs_mark else "utf-8", newline="")
        credits = [(source / CREDITS).read_bytes() for source in sources if (source / CREDITS).is_file()]
        if credits:
            (folder / CREDITS).write_bytes(b"\n".join(credits))
    except OSError as error:
        raise InputError(f"{folder}: the study cannot be written there: {error.strerror}.") from None
