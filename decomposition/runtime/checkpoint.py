"""Checkpoints: a search and its caller's texts, as plain arrays in an HDF5 file."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from decomposition.cuts.kinds import AnyCuts, Cuts, LocalCuts
from decomposition.errors import CheckpointError
from decomposition.runtime.files import write_atomically
from decomposition.state import HedgingState, Iteration, Phase, SolverState

FORMAT = 1
CURRENT = "checkpoint.h5"
PREVIOUS = "checkpoint-previous.h5"

_FIGURES = ("lower", "upper", "relaxed", "magnitude")
_POINTS = {  # the optional arrays of a state, by the stored key
    "search/best": "incumbent",
    "search/centre": "centre",
    "search/layout": "layout",
    "state/trial": "last_trial",
    "state/hint": "hint",
    "state/choices": "choices",
}
_HEDGING = ("state/weights", "state/means", "state/rho")
_HEDGING_MAGNITUDE = "state/magnitude"
_EXACT_COSTS = "state/exact losses"
_CUT_ARRAYS = ("group", "part", "coefficients")


@dataclass(frozen=True)
class Checkpoint:
    state: SolverState
    texts: Mapping[str, str]


@dataclass(frozen=True)
class Loaded:
    checkpoint: Checkpoint
    path: Path
    warning: str  # why it is not the current one


def save(folder: Path, checkpoint: Checkpoint, keep_current: bool = True) -> None:
    """Raises OSError with the older checkpoints whole. `keep_current` makes the current one the previous."""
    image = io.BytesIO()
    # From this version on, HDF5 checksums its own structure. The arrays are ours to protect.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        arrays = _arrays(checkpoint)
        for name, array in arrays.items():
            file[name] = array
        file.attrs.update(format=FORMAT, sha256=np.bytes_(_digest(arrays)))
    write_atomically(folder / CURRENT, image.getvalue(), folder / PREVIOUS if keep_current else None)


def load(folder: Path) -> Loaded:
    """The current checkpoint; or the previous one, where that is missing or damaged."""
    faults: list[str] = []
    for path in (folder / CURRENT, folder / PREVIOUS):
        try:
            warning = f"{faults[0]}. Falling back to the previous checkpoint, {PREVIOUS}." if faults else ""
            return Loaded(_read(path), path, warning)
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
            faults.append(f"{path} is damaged ({error})" if path.exists() else f"{path} is missing")
    if not (folder / CURRENT).exists() and not (folder / PREVIOUS).exists():
        raise CheckpointError(f"{folder}: there is no {CURRENT} here. Give the folder of a run.")
    raise CheckpointError(f"{faults[0]}, and {faults[1]}. Solve the study again.")


def _read(path: Path) -> Checkpoint:
    with h5py.File(io.BytesIO(path.read_bytes()), "r") as file:
        if (version := int(file.attrs["format"])) > FORMAT:
            raise CheckpointError(
                f"{path}: format {version} is newer than this feederplan reads ({FORMAT}). Upgrade it."
            )
        names: list[str] = []
        file.visit(names.append)
        arrays = {name: np.asarray(file[name][()]) for name in names if isinstance(file[name], h5py.Dataset)}
        if file.attrs["sha256"].decode() != _digest(arrays):
            raise ValueError("its checksum does not match")

    def under(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    # Where no subproblem was nonconvex there are no local cuts, and the estimates are the lower bounds.
    estimates = arrays.get("history/estimate", arrays["history/figures"][:, 0])
    by_iteration = np.column_stack([arrays["history/figures"], estimates])
    history = zip(arrays["history/phase"], by_iteration.tolist(), strict=True)
    state = SolverState(
        cuts=Cuts(*(arrays[f"cuts/{key}"] for key in _CUT_ARRAYS)),
        phase=Phase(arrays["search/phase"].item().decode()),
        history=[Iteration(Phase(phase.decode()), *figures) for phase, figures in history],
        hedging=HedgingState(*(arrays[key] for key in _HEDGING)) if _HEDGING[0] in arrays else None,
        hedging_magnitude=arrays[_HEDGING_MAGNITUDE].item() if _HEDGING_MAGNITUDE in arrays else None,
        has_exact_costs=_EXACT_COSTS in arrays,
        estimate=float(arrays.get("search/estimate", arrays["search/lower"])),
    )
    if local := under("local_cuts/"):
        state.local_cuts = LocalCuts(*(local[key] for key in _CUT_ARRAYS))
    for name in _FIGURES:
        setattr(state, name, float(arrays[f"search/{name}"]))
    for key, name in _POINTS.items():
        setattr(state, name, arrays.get(key))
    return Checkpoint(state, {name: text.tobytes().decode() for name, text in under("texts/").items()})


def _arrays(checkpoint: Checkpoint) -> dict[str, np.ndarray]:
    state = checkpoint.state
    arrays = {
        **_cut_arrays("cuts", state.cuts),
        **{f"search/{name}": np.asarray(getattr(state, name)) for name in _FIGURES},
        **{key: point for key, name in _POINTS.items() if (point := getattr(state, name)) is not None},
        "search/phase": np.array(state.phase.value, dtype="S16"),
        "history/phase": np.array([row.phase.value for row in state.history], dtype="S16"),
        "history/figures": np.array([(row.lower, row.upper, row.relaxed) for row in state.history]).reshape(-1, 3),
        **{f"texts/{name}": np.frombuffer(text.encode(), np.uint8) for name, text in checkpoint.texts.items()},
    }
    if hedging := state.hedging:
        arrays |= dict(zip(_HEDGING, (hedging.weights, hedging.means, hedging.rho), strict=True))
    if state.hedging_magnitude is not None:
        arrays[_HEDGING_MAGNITUDE] = np.array([state.hedging_magnitude])
    if state.has_exact_costs:
        arrays[_EXACT_COSTS] = np.ones(1)
    if state.local_cuts is not None:
        arrays |= _cut_arrays("local_cuts", state.local_cuts)
        arrays["search/estimate"] = np.asarray(state.estimate)
        arrays["history/estimate"] = np.array([row.estimate for row in state.history])
    return arrays


def _cut_arrays(prefix: str, cuts: AnyCuts) -> dict[str, np.ndarray]:
    return {f"{prefix}/{key}": array for key, array in zip(_CUT_ARRAYS, vars(cuts).values(), strict=True)}


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.shape}".encode())
        digest.update(array.tobytes().rstrip(b"\0"))
    return digest.hexdigest()
