"""The folder of a command that is more than one run: its record, as JSON, beside a copy of its study."""

import json
import shutil
from pathlib import Path
from typing import Any

from cases.draft import SETTINGS
from cases.reader import read_study
from cases.writer import study_files, write_folder
from decomposition.files import write_atomically
from hpc.folder import has_checkpoint
from planning.errors import InputError
from planning.study import Study

FORMAT = 1
HOSTING, TRADEOFF = "hosting.json", "tradeoff.json"
_STUDY = "study"


def begin(folder: Path, name: str, study: Study, force: bool) -> None:
    """`force` replaces only what this command has left there itself."""
    if (folder / SETTINGS).exists() or has_checkpoint(folder):
        raise InputError(f"{folder}: this is the folder of a study or a run. Give this one a folder of its own.")
    if (folder / name).exists():
        if not force:
            raise InputError(f"{folder}: it holds a {name} already. Name another folder, or give --force.")
        shutil.rmtree(folder / _STUDY, ignore_errors=True)
    write_folder(folder / _STUDY, study_files(study))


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
