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
    """The text of each file, by name."""
    tables = {kind.TABLE: table_of(kind, rows) for kind in TABLES if (rows := study.rows(kind)) or kind.REQUIRED}
    scenarios = [scenario.name for scenario in study.rows(Scenario)]
    tables["profiles"] = {
        "scenario": [name for name in scenarios for _ in study.step_numbers],
        "step": list(study.step_numbers) * len(scenarios),
        **{name: np.ravel(values).tolist() for name, values in study.profiles.items()},
    }
    return {SETTINGS: settings_text(study.settings)} | {
        f"{name}.csv": csv_text(table) for name, table in tables.items()
    }


def settings_text(settings: Settings) -> str:
    def given(owner: Any) -> dict[str, Any]:
        return {c.name: value for c in columns_of(type(owner)) if (value := getattr(owner, c.name)) is not None}

    sections = {name: given(getattr(settings, name)) for name in SECTIONS}
    return tomli_w.dumps(given(settings) | sections | {"growth": settings.growth})


def table_of(kind: type[Row], rows: Sequence[Any]) -> Table:
    """A column that holds only its default is left out."""
    table = {column: [getattr(row, column.name) for row in rows] for column in columns_of(kind)}
    kept = {c.name: values for c, values in table.items() if c.required or any(v != c.default for v in values)}
    if kind is Trend:
        names = dict.fromkeys(name for row in rows for name in row.factors)
        kept |= {name: [row.factors.get(name) for row in rows] for name in names}
    return kept


def refuse_existing(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: this is there already. Name a new folder, or an empty one.")


def write_folder(folder: Path, files: Mapping[str, str], sources: Iterable[Path] = ()) -> None:
    """Writes a new study, with the credits of the folders that it came from. It overwrites nothing."""
    try:
        refuse_existing(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(
                text, encoding="utf-8" if text.isascii() or not name.endswith(".csv") else "utf-8-sig", newline=""
            )
        if credits := [path.read_bytes() for source in sources if (path := source / CREDITS).is_file()]:
            (folder / CREDITS).write_bytes(b"\n".join(credits))
    except OSError as error:
        raise InputError(f"{folder}: the study cannot be written there: {error.strerror}.") from None
