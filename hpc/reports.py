"""Writes the report of any folder that a command has made."""

import json
from collections.abc import Sequence
from pathlib import Path

from hpc.analyses import records
from hpc.analyses.assessment import Assessment
from hpc.analyses.hosting import Hosting
from hpc.analyses.tradeoff import Tradeoff
from hpc.analyses.worth import Worth
from hpc.bench import record as benchmark
from hpc.runs.folder import REPORT, write_page
from hpc.runs.results import load_result
from planning.errors import InputError
from planning.results import hdf5


def write_report(folders: Sequence[Path], out: Path | None = None, scenarios: Sequence[str] = ()) -> Path:
    """Returns the report's path. Several folders are runs to compare. The `scenarios` get a chart of their dispatch."""
    page = _page_of_record(folders[0]) if len(folders) == 1 else None
    page = page or _page_of_runs(folders, scenarios)
    path = out or folders[0] / REPORT
    if path.suffix.casefold() not in (".html", ".htm") or not path.parent.is_dir():
        raise InputError(f"--out {path}: give a file whose name ends in .html, in a folder that exists.")
    write_page(path, page)
    return path


def _page_of_runs(folders: Sequence[Path], scenarios: Sequence[str]) -> str:
    from planning.report.page import page
    from planning.report.run_view import RunView

    first = load_result(folders[0])
    assert first.inputs
    compared = {}
    if len(folders) > 1:
        names = [folder.resolve().name for folder in folders]
        if len(set(names)) < len(folders):
            names = [str(folder) for folder in folders]
        compared = {name: hdf5.read(folder)[0] for name, folder in zip(names, folders, strict=True)}
    return page(RunView(first, first.inputs), scenarios, compared)


def _page_of_record(folder: Path) -> str | None:
    """The page of a benchmark, an assessment, a hosting survey or a trade-off curve. None if there is none of them."""
    from hpc.bench.page import page as benchmark_page
    from planning.report import assessment, front, hosting

    path = folder / benchmark.JSON
    try:
        if path.is_file():
            return benchmark_page(json.loads(path.read_bytes()))
        for analysis, page in ((Assessment(), assessment.page), (Hosting(), hosting.page), (Tradeoff(), front.page)):
            path = analysis.record_in(folder)
            if path.is_file():
                return page(*analysis.load(folder))
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise records.damaged(path, error) from None
    if Worth().record_in(folder).exists() and not (folder / hdf5.RESULTS).exists():
        raise InputError(f"{folder}: `worth` has no report. Its figures are in worth.json.")
    return None
