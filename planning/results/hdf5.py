"""`results.h5`. Its layout is in docs/results.md."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.errors import Error
from decomposition.runtime.files import PARTIAL
from planning.data.scenarios import Scenario
from planning.errors import InputError
from planning.results.result import FORMAT, RunResult, Status
from planning.results.tables import Table
from planning.study.study import Study

RESULTS = "results.h5"

Piece = tuple[Ints, dict[str, Floats]]

_UNITS = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "mwh": "MWh", "pu": "pu", "percent": "%", "seconds": "s"}
_UNITS |= {"mvarh": "Mvarh", "kg": "kg", "c": "degC", "h": "kg/h", "hours": "h"}
_MONEY = ("cost", "capex", "unit", "bound", "objective")
_serial = count()


class OperationFile:
    """The start of a `results.h5`: the operation of one plan. Only the writing rank touches it."""

    def __init__(
        self, folder: Path | None, names: Mapping[str, list[str]], place: Ints, stages: int, currency: str, writes: bool
    ) -> None:
        self.path = folder / f"results-{os.getpid()}-{next(_serial)}{PARTIAL}" if folder and writes else None
        self._names = names
        self._place = place
        self._stages = stages
        self._currency = currency

    @staticmethod
    def piece(scenarios: Ints, quantities: dict[str, Floats]) -> Piece:
        return scenarios, {name: values.astype(np.float32, order="C") for name, values in quantities.items()}

    def write(self, stage: int, pieces: Sequence[Piece]) -> None:
        assert self.path
        rows = np.argsort(np.concatenate([scenarios for scenarios, _ in pieces]))[self._place]
        with _writing(self.path) as file:
            for name in pieces[0][1]:
                values = np.concatenate([quantities[name] for _, quantities in pieces])[rows]
                dataset = file.get(f"operation/{name}") or self._create(file, name, values.shape)
                dataset[stage] = values

    def discard(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)

    def _create(self, file: h5py.File, name: str, shape: tuple[int, ...]) -> h5py.Dataset:
        table = name.partition("/")[0]
        if f"operation/{table}" not in file:
            file[f"operation/{table}/names"] = _array(self._names[table])
        dataset = file.create_dataset(f"operation/{name}", (self._stages, *shape), np.float32)
        dataset.attrs.update(unit=_unit(name, self._currency), axes=["stage", "scenario", "step", "names"])
        return dataset


def write(path: Path, result: RunResult, study: Study, inputs: Mapping[str, str]) -> None:
    """Completes the file at `path`, which holds the operation if that is known."""
    stages = study.timeline.stages
    scenarios = study.rows(Scenario)
    axes: dict[str, Table] = {
        "stages": {name: [getattr(s, name) for s in stages] for name in ("year", "future", "probability", "discount")},
        "scenarios": {"name": [s.name for s in scenarios], "hours": [s.hours for s in scenarios]},
    }
    with _writing(path) as file:
        file.attrs.update(format=FORMAT, summary=json.dumps(result.summary))
        for name, table in (axes | {f"tables/{name}": table for name, table in result.tables.items()}).items():
            group = file.create_group(name, track_order=True)
            for column, values in table.items():
                group.create_dataset(column, data=_array(values)).attrs["unit"] = _unit(column, result.currency)
        for name, text in inputs.items():
            file.create_dataset(f"study/{name}", data=np.frombuffer(text.encode(), np.uint8), fletcher32=True)


def read(folder: Path) -> tuple[RunResult, dict[str, str]]:
    """The result in a run's folder, and the files of its study."""
    with reading(folder) as file:
        summary = json.loads(file.attrs["summary"])
        del summary["format"]
        tables = {name: {column: _values(v) for column, v in group.items()} for name, group in file["tables"].items()}
        result = RunResult(**summary | {"status": Status(summary["status"])}, tables=tables, folder=folder)
        return result, {name: text[:].tobytes().decode() for name, text in file["study"].items()}


@contextmanager
def reading(folder: Path) -> Iterator[h5py.File]:
    path = folder / RESULTS
    if not path.is_file():
        raise InputError(f"{folder}: there is no {RESULTS} here. Give the folder of a run that has ended or stopped.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if (version := int(file.attrs["format"])) > FORMAT:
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
        cause = os.strerror(number) if (number := getattr(error, "errno", None)) else error
        raise Error(f"The results could not be written to {path.parent}: {cause}.") from None


def _values(column: h5py.Dataset) -> list[Any]:
    if column.dtype == np.int8:
        return [None if value < 0 else bool(value) for value in column[:]]
    return list((column.asstr() if column.dtype == object else column)[:].tolist())


def _array(values: Sequence[Any]) -> np.ndarray:
    if values and isinstance(values[0], bool | None):
        return np.array([-1 if value is None else value for value in values], np.int8)
    return np.array(values, dtype=h5py.string_dtype() if values and isinstance(values[0], str) else None)


def _unit(name: str, currency: str) -> str:
    suffix = name.rpartition("_")[2]
    if "_per_" in name and suffix in _UNITS:
        return f"{currency}/{_UNITS[suffix]}"
    return currency if suffix in _MONEY and name != "size_unit" else _UNITS.get(suffix, "")
