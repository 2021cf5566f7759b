"""Writes and reads `results.h5`, whose layout is in docs/reference/results.md.

The file is written in two steps. `OperationFile` stores a plan's operation while that plan is dispatched, and `write`
adds the summary, the tables and the study once the run has ended.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.errors import Error
from decomposition.runtime.files import PARTIAL
from planning.data.scenarios import Scenario
from planning.errors import InputError
from planning.results.horizon import with_horizon_totals
from planning.results.result import FORMAT, RunResult, Status
from planning.results.tables import Table, records
from planning.study.study import Study

RESULTS = "results.h5"

# The last word of a column's name gives its unit.
_UNITS = {
    "mw": "MW",
    "mvar": "Mvar",
    "mva": "MVA",
    "mwh": "MWh",
    "mvarh": "Mvarh",
    "pu": "pu",
    "percent": "%",
    "seconds": "s",
    "hours": "h",
    "kg": "kg",
    "h": "kg/h",
    "c": "degC",
}
_MONEY_WORDS = ("cost", "capex", "unit", "bound", "objective")

_NO_VALUE = -1  # stands for None in a column of booleans, which is stored as int8
_file_numbers = count()  # a repair keeps the files of several plans at once


class OperationPiece(NamedTuple):
    """One rank's scenarios of a stage, in the precision in which they are stored."""

    scenarios: Ints  # their numbers in the program
    quantities: dict[str, Floats]  # by "table/quantity": scenario x step x row

    @staticmethod
    def of(scenarios: Ints, quantities: dict[str, Floats]) -> "OperationPiece":
        stored = {name: values.astype(np.float32, order="C") for name, values in quantities.items()}
        return OperationPiece(scenarios, stored)

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.quantities.values())


class OperationFile:
    """A temporary file with the operation of one plan. It becomes `results.h5` if the run ends with that plan.

    Args:
        folder: Where to write. On a rank that does not write it is None, and so is `path`.
        names: The names of the rows of each table.
        program_scenario: For each scenario of the study, its number in the program, which merges identical ones.
        stages: The number of stages.
        currency: The unit of money.
    """

    def __init__(
        self, folder: Path | None, names: Mapping[str, list[str]], program_scenario: Ints, stages: int, currency: str
    ) -> None:
        self.path = folder / f"results-{os.getpid()}-{next(_file_numbers)}{PARTIAL}" if folder else None
        self._names = names
        self._program_scenario = program_scenario
        self._stages = stages
        self._currency = currency

    def write(self, stage: int, pieces: Sequence[OperationPiece]) -> None:
        """Stores one stage from the pieces of all ranks, in place of any earlier dispatch of it."""
        assert self.path
        gathered = np.concatenate([piece.scenarios for piece in pieces])
        order = np.argsort(gathered)[self._program_scenario]  # where each scenario of the study is among the gathered
        with _writing(self.path) as file:
            for name in pieces[0].quantities:
                values = np.concatenate([piece.quantities[name] for piece in pieces])[order]
                dataset = file.get(f"operation/{name}") or self._create_dataset(file, name, values.shape)
                dataset[stage] = values

    def discard(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)

    def _create_dataset(self, file: h5py.File, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
        table = name.partition("/")[0]
        if f"operation/{table}" not in file:
            file[f"operation/{table}/names"] = _encode_column(self._names[table])
        dataset = file.create_dataset(f"operation/{name}", (self._stages, *shape), np.float32)
        dataset.attrs.update(unit=_unit(name, self._currency), axes=["stage", "scenario", "step", "names"])
        return dataset


def write(path: Path, result: RunResult, study: Study, inputs: Mapping[str, str]) -> None:
    """Completes the file at `path`, which may already hold an operation. `inputs` has the text of the study's files."""
    tables = _axis_tables(study) | {f"tables/{name}": table for name, table in result.tables.items()}
    with _writing(path) as file:
        file.attrs.update(format=FORMAT, summary=json.dumps(result.summary))
        for name, table in tables.items():
            group = file.create_group(name, track_order=True)
            for column, values in table.items():
                dataset = group.create_dataset(column, data=_encode_column(values))
                dataset.attrs["unit"] = _unit(column, result.currency)
        for name, text in inputs.items():
            file.create_dataset(f"study/{name}", data=np.frombuffer(text.encode(), np.uint8), fletcher32=True)


def read(folder: Path) -> tuple[RunResult, dict[str, str]]:
    """Returns the result in a run's folder, and the text of its study's files."""
    with reading(folder) as file:
        summary = json.loads(file.attrs["summary"])
        del summary["format"]
        summary["status"] = Status(summary["status"])
        tables = {name: _read_table(group) for name, group in file["tables"].items()}
        inputs = {name: text[:].tobytes().decode() for name, text in file["study"].items()}
        result = RunResult(**summary, tables=tables, folder=folder)
        if "capex" not in summary:  # an earlier release has stored it
            stages = records(_read_table(file["stages"]))
            result = with_horizon_totals(result, {(row["future"], row["year"]): row["probability"] for row in stages})
        return result, inputs


@contextmanager
def reading(folder: Path) -> Iterator[h5py.File]:
    """Opens the results in a run's folder. A file that is missing, damaged or too new raises an `InputError`."""
    path = folder / RESULTS
    if not path.is_file():
        raise InputError(f"{folder}: there is no {RESULTS} here. Give the folder of a run that has ended or stopped.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format"])
            if version > FORMAT:
                raise InputError(
                    f"{path}: format {version} is newer than this feederplan reads ({FORMAT}). Upgrade it."
                )
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: the file is damaged ({error}). `feederplan resume` writes it again.") from None


@contextmanager
def _writing(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "a", locking=False) as file:  # HDF5's locks fail on NFS
            yield file
    except (OSError, RuntimeError) as error:
        errno = getattr(error, "errno", None)
        cause = os.strerror(errno) if errno else error
        raise Error(f"The results could not be written to {path.parent}: {cause}.") from None


def _axis_tables(study: Study) -> dict[str, Table]:
    """The tables that label the first two axes of the operation."""
    stages = study.timeline.stages
    scenarios = study.rows(Scenario)
    return {
        "stages": {
            "year": [stage.year for stage in stages],
            "future": [stage.future for stage in stages],
            "probability": [stage.probability for stage in stages],
            "discount": [stage.discount for stage in stages],
        },
        "scenarios": {
            "name": [scenario.name for scenario in scenarios],
            "hours": [scenario.hours for scenario in scenarios],
        },
    }


def _read_table(group: h5py.Group) -> Table:
    return {column: _decode_column(dataset) for column, dataset in group.items()}


def _encode_column(values: Sequence[Any]) -> np.ndarray:
    """The first value decides whether a column holds booleans, text or numbers."""
    if values and isinstance(values[0], bool | None):
        return np.array([_NO_VALUE if value is None else value for value in values], np.int8)
    if values and isinstance(values[0], str):
        return np.array(values, dtype=h5py.string_dtype())
    return np.array(values)


def _decode_column(dataset: h5py.Dataset) -> list[Any]:
    if dataset.dtype == np.int8:
        return [None if value == _NO_VALUE else bool(value) for value in dataset[:]]
    if dataset.dtype == object:
        return list(dataset.asstr()[:].tolist())
    return list(dataset[:].tolist())


def _unit(name: str, currency: str) -> str:
    """The unit of a column or a quantity, or "" if it has none."""
    last_word = name.rpartition("_")[2]
    if "_per_" in name and last_word in _UNITS:
        return f"{currency}/{_UNITS[last_word]}"
    if last_word in _MONEY_WORDS and name != "size_unit":
        return currency
    return _UNITS.get(last_word, "")
