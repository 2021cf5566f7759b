"""The record of an analysis: a JSON file with its question, its status and its answers so far."""

import json
from pathlib import Path
from typing import Any, TypeAlias

from decomposition.runtime.files import write_atomically
from planning.errors import InputError

FORMAT = 1

Record: TypeAlias = dict[str, Any]


def write(path: Path, record: Record) -> None:
    write_atomically(path, json.dumps({"format": FORMAT} | record, indent=2).encode() + b"\n")


def read(path: Path) -> Record:
    try:
        record = dict(json.loads(path.read_bytes()))
        version = int(record["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    if version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this feederplan reads ({FORMAT}). Upgrade it.")
    return record


def damaged(path: Path, cause: Exception) -> InputError:
    return InputError(f"{path}: the file is damaged ({cause!r}). Run the command again, with --force.")
