"""Saves a run's result in its folder, and loads it again."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from cases.stored import stored_study
from decomposition.errors import Error
from decomposition.runtime.files import PARTIAL, publish, write_atomically
from hpc.runs.folder import CSV_FILES, REPORT, SUMMARY, write_table
from planning.results import hdf5
from planning.results.result import RunResult
from planning.study.study import Study


def save_result(
    folder: Path, result: RunResult, study: Study, study_files: Mapping[str, str], operation: Path | None
) -> None:
    """Writes `results.h5`, the CSV files and the summary. The summary comes last, so a folder with one has the rest.

    `operation` is the unfinished `results.h5` that holds the plan's dispatch, if the run got that far.
    """
    partial = operation or folder / (hdf5.RESULTS + PARTIAL)
    try:
        if operation is None:
            partial.unlink(missing_ok=True)
        hdf5.write(partial, result, study, study_files)
        (folder / SUMMARY).unlink(missing_ok=True)
        (folder / REPORT).unlink(missing_ok=True)  # it would show the previous result
        publish(partial, folder / hdf5.RESULTS)
        for table, name in CSV_FILES.items():
            if table in result.tables:
                write_table(folder / name, result.tables[table])
            else:
                (folder / name).unlink(missing_ok=True)
        write_atomically(folder / SUMMARY, json.dumps(result.summary, indent=2, allow_nan=False).encode() + b"\n")
    except OSError as error:
        raise Error(f"The results could not be written to {folder}: {error.strerror}.") from None


def load_result(folder: Path) -> RunResult:
    result, study_files = hdf5.read(folder)
    return replace(result, inputs=stored_study(study_files))
