"""From folders on disk to results and their report."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cases.parsing.raw_study import raw_study_of_texts
from cases.reader import study_of
from decomposition.runtime.files import write_atomically
from hpc.runs import records
from hpc.runs.folder import REPORT
from planning.errors import InputError
from planning.results import hdf5
from planning.results.result import RunResult


def load_result(folder: Path) -> RunResult:
    result, files = hdf5.read(folder)
    return replace(result, inputs=study_of(raw_study_of_texts(files)))


def write_report(folders: Sequence[Path], out: Path | None, scenarios: Sequence[str]) -> Path:
    from hpc.bench.record import JSON

    names = [name for name in (JSON, records.HOSTING, records.TRADEOFF) if (folders[0] / name).is_file()]
    text = _of_record(folders[0], names[0]) if names and len(folders) == 1 else _of_runs(folders, scenarios)
    path = out or folders[0] / REPORT
    if path.suffix.casefold() not in (".html", ".htm") or not path.parent.is_dir():
        raise InputError(f"--out {path}: give a file whose name ends in .html, in a folder that exists.")
    write_atomically(path, text.encode(errors="replace"))
    return path


def _of_runs(folders: Sequence[Path], scenarios: Sequence[str]) -> str:
    from planning.report.page import page
    from planning.report.run_view import RunView

    first = load_result(folders[0])
    distinct = len({folder.resolve().name for folder in folders}) == len(folders)
    compared = {folder.resolve().name if distinct else str(folder): hdf5.read(folder)[0] for folder in folders}
    assert first.inputs
    return page(RunView(first, first.inputs), scenarios, compared if len(folders) > 1 else {})


def _of_record(folder: Path, name: str) -> str:
    from hpc.bench.page import page
    from planning.report import front, hosting

    pages = {records.HOSTING: hosting.page, records.TRADEOFF: front.page}
    try:
        return (
            pages[name](*records.read(folder, name))
            if name in pages
            else page(json.loads((folder / name).read_bytes()))
        )
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{folder / name}: the file is damaged ({error!r}). Run the command again.") from None
