"""Saves and loads checkpoints: a `SolverState` and its caller's texts, as plain arrays in an HDF5 file.

The keys in the file and the checksum are a stored format, which checkpoints of earlier releases rely on. That is why
some keys differ from the names of the attributes that they hold. Costs are stored in the user's currency.
"""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import h5py
import numpy as np

from decomposition.cuts.kinds import AnyCuts, Cuts, LocalCuts
from decomposition.errors import CheckpointError
from decomposition.problem.scaling import money_unit
from decomposition.runtime.files import write_atomically
from decomposition.state import HedgingState, Iteration, Phase, SolverState

FORMAT = 1
CURRENT = "checkpoint.h5"
PREVIOUS = "checkpoint-previous.h5"

_Arrays: TypeAlias = dict[str, np.ndarray]  # the contents of a file, by key
_CutKind = TypeVar("_CutKind", Cuts, LocalCuts)

# The attribute of `SolverState` that each key holds.
_NUMBERS = {
    "search/lower": "lower",
    "search/upper": "upper",
    "search/relaxed": "centre_cost",
    "search/magnitude": "magnitude",
}
_OPTIONAL_ARRAYS = {
    "search/best": "incumbent",
    "search/centre": "centre",
    "search/layout": "layout",
    "state/trial": "last_trial",
    "state/hint": "hint",
    "state/choices": "choices",
}
_TEXTS = "texts/"  # starts the key of each text
_PHASE_DTYPE = "S16"
_SIGNS_OF_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError)


@dataclass(frozen=True)
class Checkpoint:
    state: SolverState
    texts: Mapping[str, str]  # by name: whatever else the caller needs in order to resume


@dataclass(frozen=True)
class Loaded:
    """A checkpoint, and the file that it was read from."""

    checkpoint: Checkpoint
    path: Path
    warning: str  # why that is not the current checkpoint's file. It is empty if it is


def save(folder: Path, checkpoint: Checkpoint, keep_current: bool = True) -> None:
    """Writes a new current checkpoint. With `keep_current`, the one that it replaces becomes the previous checkpoint.

    If the write fails, this raises `OSError` and leaves the older checkpoints intact.
    """
    in_currency = replace(checkpoint.state)
    in_currency.rebase(1.0)
    arrays = _state_to_arrays(in_currency)
    for name, text in checkpoint.texts.items():
        arrays[_TEXTS + name] = np.frombuffer(text.encode(), np.uint8)
    image = io.BytesIO()
    # From version 1.10 on, HDF5 checksums its own structure. Our checksum covers the contents of the arrays.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        for key, array in arrays.items():
            file[key] = array
        file.attrs.update(format=FORMAT, sha256=np.bytes_(_checksum(arrays)))
    write_atomically(folder / CURRENT, image.getvalue(), keep_old_as=folder / PREVIOUS if keep_current else None)


def load(folder: Path) -> Loaded:
    """Reads the current checkpoint, or the previous one if that is missing or damaged."""
    faults: list[str] = []
    for path in (folder / CURRENT, folder / PREVIOUS):
        try:
            warning = f"{faults[0]}. Falling back to the previous checkpoint, {PREVIOUS}." if faults else ""
            return Loaded(_read(path), path, warning)
        except _SIGNS_OF_DAMAGE as error:
            faults.append(f"{path} is damaged ({error})" if path.exists() else f"{path} is missing")
    if not (folder / CURRENT).exists() and not (folder / PREVIOUS).exists():
        raise CheckpointError(f"{folder}: there is no {CURRENT} here. Give the folder of a run.")
    raise CheckpointError(f"{faults[0]}, and {faults[1]}. Solve the study again.")


def _read(path: Path) -> Checkpoint:
    with h5py.File(io.BytesIO(path.read_bytes()), "r") as file:
        version = int(file.attrs["format"])
        if version > FORMAT:
            raise CheckpointError(
                f"{path}: format {version} is newer than this feederplan reads ({FORMAT}). Upgrade it."
            )
        keys: list[str] = []
        file.visit(keys.append)
        arrays = {key: np.asarray(file[key][()]) for key in keys if isinstance(file[key], h5py.Dataset)}
        if file.attrs["sha256"].decode() != _checksum(arrays):
            raise ValueError("its checksum does not match")
    texts = {key.removeprefix(_TEXTS): arrays[key].tobytes().decode() for key in arrays if key.startswith(_TEXTS)}
    return Checkpoint(_state_from_arrays(arrays), texts)


def _state_to_arrays(state: SolverState) -> _Arrays:
    arrays = _cuts_to_arrays(state.cuts, "cuts")
    for key, attribute in _NUMBERS.items():
        arrays[key] = np.asarray(getattr(state, attribute))
    for key, attribute in _OPTIONAL_ARRAYS.items():
        if getattr(state, attribute) is not None:
            arrays[key] = getattr(state, attribute)
    arrays["search/phase"] = np.array(state.phase.value, dtype=_PHASE_DTYPE)
    arrays["history/phase"] = np.array([iteration.phase.value for iteration in state.history], dtype=_PHASE_DTYPE)
    figures = [(iteration.lower, iteration.upper, iteration.centre_cost) for iteration in state.history]
    arrays["history/figures"] = np.array(figures).reshape(-1, 3)
    if state.hedging is not None:
        arrays["state/weights"] = state.hedging.weights
        arrays["state/means"] = state.hedging.means
        arrays["state/rho"] = state.hedging.rho
    if state.hedging_magnitude is not None:
        arrays["state/magnitude"] = np.array([state.hedging_magnitude])
        arrays["state/unit"] = np.array([state.hedging_unit])
    arrays["search/revision"] = np.array(state.revision)
    if state.has_exact_costs:
        arrays["state/exact losses"] = np.ones(1)
    if state.local_cuts is not None:  # without local cuts, the estimates are the lower bounds, and are not stored
        arrays |= _cuts_to_arrays(state.local_cuts, "local_cuts")
        arrays["search/estimate"] = np.asarray(state.estimate)
        arrays["history/estimate"] = np.array([iteration.estimate for iteration in state.history])
    return arrays


def _state_from_arrays(arrays: _Arrays) -> SolverState:
    state = SolverState(
        cuts=_cuts_from_arrays(arrays, "cuts", Cuts),
        phase=Phase(arrays["search/phase"].item().decode()),
        history=_history_from_arrays(arrays),
        has_exact_costs="state/exact losses" in arrays,
        estimate=float(arrays.get("search/estimate", arrays["search/lower"])),
        revision=int(arrays.get("search/revision", 0)),
    )
    for key, attribute in _NUMBERS.items():
        setattr(state, attribute, float(arrays[key]))
    for key, attribute in _OPTIONAL_ARRAYS.items():
        setattr(state, attribute, arrays.get(key))
    if "state/weights" in arrays:
        state.hedging = HedgingState(arrays["state/weights"], arrays["state/means"], arrays["state/rho"])
    if "state/magnitude" in arrays:
        state.hedging_magnitude = arrays["state/magnitude"].item()
        has_unit = "state/unit" in arrays
        state.hedging_unit = arrays["state/unit"].item() if has_unit else money_unit(state.hedging_magnitude)
    if "local_cuts/group" in arrays:
        state.local_cuts = _cuts_from_arrays(arrays, "local_cuts", LocalCuts)
    return state


def _history_from_arrays(arrays: _Arrays) -> list[Iteration]:
    figures = arrays["history/figures"]  # iteration x (lower, upper, centre_cost)
    estimates = arrays.get("history/estimate", figures[:, 0])
    rows = zip(arrays["history/phase"], figures.tolist(), estimates.tolist(), strict=True)
    return [
        Iteration(Phase(phase.decode()), lower, upper, centre_cost, estimate)
        for phase, (lower, upper, centre_cost), estimate in rows
    ]


def _cuts_to_arrays(cuts: AnyCuts, prefix: str) -> _Arrays:
    return {
        f"{prefix}/group": cuts.group,
        f"{prefix}/part": cuts.cut_group,
        f"{prefix}/coefficients": cuts.coefficients,
    }


def _cuts_from_arrays(arrays: _Arrays, prefix: str, kind: type[_CutKind]) -> _CutKind:
    return kind(
        group=arrays[f"{prefix}/group"],
        cut_group=arrays[f"{prefix}/part"],
        coefficients=arrays[f"{prefix}/coefficients"],
    )


def _checksum(arrays: _Arrays) -> str:
    digest = hashlib.sha256()
    for key, array in sorted(arrays.items()):
        digest.update(f"{key} {array.shape}".encode())
        digest.update(array.tobytes().rstrip(b"\0"))  # a string is read back without the zeros that padded it
    return digest.hexdigest()
