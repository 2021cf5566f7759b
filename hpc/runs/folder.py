"""A run's folder: its files, and the lock that keeps a second process out of it."""

import fcntl
import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from cases.parsing.raw_study import SETTINGS
from decomposition.runtime import checkpoint
from decomposition.runtime.files import PARTIAL, write_atomically
from planning.errors import InputError
from planning.results import hdf5
from planning.results.tables import Table, csv_text

SUMMARY = "summary.json"
REPORT = "report.html"
JOBS = "jobs.jsonl"
CSV_FILES = {  # by the name of the result's table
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

_RUN_FILES = (checkpoint.CURRENT, checkpoint.PREVIOUS, SUMMARY, hdf5.RESULTS, REPORT, *CSV_FILES.values())
_LOCK = ".lock"
_LOCK_SECONDS = 3.0  # to wait for a lock, since the ranks of a killed run take a moment to die
_POLL_SECONDS = 0.05
_LONGEST_NAME = 60  # characters of a study's name in that of a folder
_CSV_DIGITS = 10  # more than any solver's tolerance leaves correct


def fresh_folder(name: str) -> Path:
    """Makes the first of runs/NAME, runs/NAME-2, ... that is not there yet."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:_LONGEST_NAME] or "study"
    folder = Path("runs", stem)
    number = 1
    while os.path.lexists(folder):
        number += 1
        folder = Path("runs", f"{stem}-{number}")
    make_folder(folder)
    return folder


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: this folder cannot be made: {error.strerror}.") from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other commands out of a folder. The system drops the lock when this process ends, however it does."""
    try:
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(f"{folder}: a run cannot write here: {error.strerror}.") from None
    with lock:
        deadline = time.monotonic() + _LOCK_SECONDS
        while not _try_lock(lock, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise InputError(f"{folder}: this folder is in use by another run. Stop that one, or name another.")
            time.sleep(_POLL_SECONDS)
        yield


@contextmanager
def claimed(folder: Path, new: bool, force: bool = False) -> Iterator[None]:
    """Locks the folder of a run: a new one, or one to resume. With `force`, a new run replaces an old one."""
    if new:
        make_folder(folder)
        if (folder / SETTINGS).exists():
            raise InputError(f"{folder}: this is a study's folder. Give the run a folder of its own.")
    elif not has_checkpoint(folder):
        raise InputError(f"{folder}: there is no {checkpoint.CURRENT} here. Give the folder of a run.")
    with locked(folder):
        if new:
            _remove_run(folder, force)
        try:
            yield
        finally:
            _remove_partial_files(folder)


def discard_run(folder: Path) -> None:
    """Removes the files of a run. Any others in its folder stay."""
    with locked(folder):
        _remove_run(folder, force=True)
        _remove_partial_files(folder)


def remove_if_unused(folder: Path) -> None:
    """Removes a folder that holds nothing but its lock."""
    if [path.name for path in folder.iterdir()] == [_LOCK]:
        (folder / _LOCK).unlink()
        folder.rmdir()


def has_checkpoint(folder: Path) -> bool:
    return any((folder / name).exists() for name in (checkpoint.CURRENT, checkpoint.PREVIOUS))


def in_use(folder: Path) -> bool:
    try:
        with (folder / _LOCK).open() as lock:
            return not _try_lock(lock, fcntl.LOCK_SH)
    except OSError:
        return False


def last_status(folder: Path, iterations: int) -> str | None:
    """How the run ended. None if it has no summary, or if its checkpoint, of so many iterations, is ahead of that."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return str(summary["status"]) if summary["iterations"] >= iterations else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_table(path: Path, table: Table) -> None:
    text = csv_text(table, digits=_CSV_DIGITS)
    # Without a byte order mark, spreadsheets misread anything but ASCII.
    write_atomically(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_page(path: Path, html: str) -> None:
    write_atomically(path, html.encode(errors="replace"))


def _remove_run(folder: Path, force: bool) -> None:
    existing = [folder / name for name in _RUN_FILES if (folder / name).exists()]
    if existing and not force:
        raise InputError(
            f"{folder}: it holds a run already ({existing[0].name}). Name another folder, carry that run on "
            "with `feederplan resume`, or give --force to replace it."
        )
    for path in (*existing, folder / JOBS):
        path.unlink(missing_ok=True)


def _remove_partial_files(folder: Path) -> None:
    for name in (*_RUN_FILES, "results-*"):
        for path in folder.glob(name + PARTIAL):
            path.unlink(missing_ok=True)


def _try_lock(file: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return True  # this file system has no locks, which must not stop every run on it
    return True
