"""Reads the study that a run has stored. Users cannot correct that copy, so it opens as the run understood it."""

from collections.abc import Mapping
from pathlib import Path

from cases.parsing.raw_study import RawStudy, raw_study_of_folder, raw_study_of_texts
from cases.reader import study_of
from planning.data.schema import columns_of
from planning.devices.flexibility.fleet import Fleet
from planning.study.study import Study


def stored_study(files: Mapping[str, str] | Path) -> Study:
    """Reads the texts of a checkpoint or a result, or the folder that an analysis keeps."""
    raw = raw_study_of_folder(files) if isinstance(files, Path) else raw_study_of_texts(files)
    _default_unknown_charging(raw)
    return study_of(raw)


def _default_unknown_charging(raw: RawStudy) -> None:
    """A run in format 1 may hold any word in this column. It has taken all but the exact choices for the default."""
    sheet = raw.sheets.get(Fleet.TABLE)
    if sheet and "charging" in sheet.columns:
        (choices,) = (column.choices for column in columns_of(Fleet) if column.name == "charging")
        sheet.columns["charging"] = [cell if cell in choices else "" for cell in sheet.columns["charging"]]
