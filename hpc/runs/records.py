"""The folder of a command that is more than one run: its record, as JSON, beside a copy of its study."""

import json
from pathlib import Path
from typing import Any

from cases.parsing.raw_study import HEADERS, SETTINGS
from cases.reader import read_study
from cases.writer import study_files, write_folder
from decomposition.runtime.files import write_atomically
from hpc.runs.folder import REPORT, has_checkpoint
from planning.errors import InputError
from planning.study.study import Study

FORMAT = 1
HOSTING = "hosting.json"
TRADEOFF = "tradeoff.json"
BY_BUS = "hosting.csv"
BY_STEP = "together_by_step.csv"
FRONT = "front.csv"
_TABLES = {HOSTING: (BY_BUS, BY_STEP), TRADEOFF: (FRONT,)}
_STUDY = "study"


def begin(folder: Path, name: str, study: Study, force: bool) -> None:
    """`force` replaces only the files that this command writes."""
    if (folder / SETTINGS).exists() or has_checkpoint(folder):
        raise InputError(f"{folder}: this is the folder of a study or a run. Give this one a folder of its own.")
    files = study_files(study)
    there = [folder / file for file in (name, REPORT, *_TABLES[name]) if (folder / file).exists()]
    if there and not force:
        raise InputError(f"{folder}: it holds a {there[0].name} already. Name another folder, or give --force.")
    copies = [folder / _STUDY / file for file in (SETTINGS, *(f"{table}.csv" for table in HEADERS))]
    if (folder / _STUDY).is_dir() and (not (folder / name).exists() or set((folder / _STUDY).iterdir()) - set(copies)):
        raise InputError(f"{folder / _STUDY}: it holds files that are not this command's own. Name another folder.")
    for path in (*there, *copies):
        path.unlink(missing_ok=True)
    write_folder(folder / _STUDY, files)


def write(folder: Path, name: str, record: dict[str, Any]) -> None:
    write_atomically(folder / name, json.dumps({"format": FORMAT} | record, indent=2).encode() + b"\n")


def read(folder: Path, name: str) -> tuple[dict[str, Any], Study]:
    try:
        record = json.loads((folder / name).read_bytes())
        version = int(record["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / name}: the file is damaged ({error!r}). Run the command again.") from None
    if version > FORMAT:
        raise InputError(
            f"{folder / name}: format {version} is newer than this feederplan reads ({FORMAT}). Upgrade it."
        )
    return record, read_study(folder / _STUDY)
