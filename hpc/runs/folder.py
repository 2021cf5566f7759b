"""A run's folder: who may write in it, and the files that a run leaves there."""

import fcntl
import json
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO

from cases.parsing.raw_study import SETTINGS
from decomposition.errors import Error
from decomposition.runtime import checkpoint
from decomposition.runtime.files import PARTIAL, publish, write_atomically
from planning.errors import InputError
from planning.results import hdf5
from planning.results.result import RunResult
from planning.results.tables import Table, csv_text
from planning.study.study import Study

SUMMARY = "summary.json"
REPORT = "report.html"
JOBS = "jobs.jsonl"
_LOCK = ".lock"
_LOCK_SECONDS = 3.0  # the ranks of a killed run take a moment to die
_SHEETS = {
    "plan": "plan.csv",
    "years": "by_year.csv",
    "assets": "by_asset.csv",
    "branches": "by_branch.csv",
    "buses": "by_bus.csv",
    "shortfalls": "shortfalls.csv",
    "sites": "by_site.csv",
    "futures": "by_future.csv",
    "scenarios": "by_scenario.csv",
}
_FILES = (checkpoint.CURRENT, checkpoint.PREVIOUS, SUMMARY, hdf5.RESULTS, REPORT, *_SHEETS.values())


def fresh_folder(name: str) -> Path:
    """Makes the first of runs/NAME, runs/NAME-2, ... that is not there yet."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:60] or "study"
    for number in count(1):
        folder = Path("runs", stem if number == 1 else f"{stem}-{number}")
        if not os.path.lexists(folder):
            _make(folder)
            return folder
    raise AssertionError


@contextmanager
def claimed(folder: Path, new: bool, force: bool = False) -> Iterator[None]:
    """Holds the folder against other runs. The system drops the lock when a process dies, however it does."""
    if new:
        _make(folder)
        if (folder / SETTINGS).exists():
            raise InputError(f"{folder}: this is a study's folder. Give the run a folder of its own.")
    elif not has_checkpoint(folder):
        raise InputError(f"{folder}: there is no {checkpoint.CURRENT} here. Give the folder of a run.")
    try:
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(f"{folder}: a run cannot write here: {error.strerror}.") from None
    with lock:
        deadline = time.monotonic() + _LOCK_SECONDS
        while not _locks(lock, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise InputError(f"{folder}: this folder is in use by another run. Stop that one, or name another.")
            time.sleep(0.05)
        if new:
            _clear(folder, force)
        try:
            yield
        finally:
            _remove_partial(folder)


def discard_run(folder: Path) -> None:
    """Other files there stay."""
    with claimed(folder, new=True, force=True):
        pass


def has_checkpoint(folder: Path) -> bool:
    return any((folder / name).exists() for name in (checkpoint.CURRENT, checkpoint.PREVIOUS))


def in_use(folder: Path) -> bool:
    try:
        with (folder / _LOCK).open() as lock:
            return not _locks(lock, fcntl.LOCK_SH)
    except OSError:
        return False


def last_status(folder: Path, iterations: int) -> str | None:
    """How the run ended. None if its checkpoint, of so many iterations, is ahead of any summary."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return str(summary["status"]) if summary["iterations"] >= iterations else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_result(
    folder: Path, result: RunResult, study: Study, inputs: Mapping[str, str], operation: Path | None
) -> None:
    """The summary comes last, so a folder that has one has the rest."""
    partial = operation or folder / (hdf5.RESULTS + PARTIAL)
    try:
        if operation is None:
            partial.unlink(missing_ok=True)
        hdf5.write(partial, result, study, inputs)
        (folder / SUMMARY).unlink(missing_ok=True)
        (folder / REPORT).unlink(missing_ok=True)  # it would tell of the result before
        publish(partial, folder / hdf5.RESULTS)
        for table, name in _SHEETS.items():
            if table in result.tables:
                write_table(folder / name, result.tables[table])
            else:
                (folder / name).unlink(missing_ok=True)
        write_atomically(folder / SUMMARY, json.dumps(result.summary, indent=2, allow_nan=False).encode() + b"\n")
    except OSError as error:
        raise Error(f"The results could not be written to {folder}: {error.strerror}.") from None


def write_table(path: Path, table: Table) -> None:
    text = csv_text(table, digits=10)
    # Without the mark, spreadsheets misread all but ASCII.
    write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: this folder cannot be made: {error.strerror}.") from None


def _clear(folder: Path, force: bool) -> None:
    there = [folder / name for name in _FILES if (folder / name).exists()]
    if there and not force:
        raise InputError(
            f"{folder}: it holds a run already ({there[0].name}). Name another folder, carry that run on "
            "with `feederplan resume`, or give --force to replace it."
        )
    for path in (*there, folder / JOBS):
        path.unlink(missing_ok=True)


def _remove_partial(folder: Path) -> None:
    for name in (*_FILES, "results-*"):
        for path in folder.glob(name + PARTIAL):
            path.unlink(missing_ok=True)


def _locks(file: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return True  # this file system has no locks, which must not stop every run on it
    return True
