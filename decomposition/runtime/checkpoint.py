"""Checkpoints: a search and its caller's texts, as plain arrays in an HDF5 file."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path

import h5py
import numpy as np

from decomposition.errors import CheckpointError
from decomposition.problem.cuts import Cuts
from decomposition.runtime.files import write_atomically
from decomposition.state import Iteration, Phase, Search

FORMAT = 1
CURRENT, PREVIOUS = "checkpoint.h5", "checkpoint-previous.h5"

_FIGURES = ("lower", "upper", "relaxed", "magnitude")
_POINTS = ("best", "centre", "layout")


@dataclass(frozen=True)
class Checkpoint:
    search: Search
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

    history = zip(arrays["history/phase"], arrays["history/figures"].tolist(), strict=True)
    search = Search(
        cuts=Cuts(**under("cuts/")),
        phase=Phase(arrays["search/phase"].item().decode()),
        history=[Iteration(Phase(phase.decode()), *figures) for phase, figures in history],
        state=under("state/"),
    )
    for name in _FIGURES:
        setattr(search, name, float(arrays[f"search/{name}"]))
    for name in _POINTS:
        setattr(search, name, arrays.get(f"search/{name}"))
    return Checkpoint(search, {name: text.tobytes().decode() for name, text in under("texts/").items()})


def _arrays(checkpoint: Checkpoint) -> dict[str, np.ndarray]:
    search = checkpoint.search
    return {
        **{f"cuts/{name}": array for name, array in vars(search.cuts).items()},
        **{f"search/{name}": np.asarray(v) for name in _FIGURES + _POINTS if (v := getattr(search, name)) is not None},
        "search/phase": np.array(search.phase.value, dtype="S16"),
        "history/phase": np.array([row.phase.value for row in search.history], dtype="S16"),
        "history/figures": np.array([astuple(row)[1:] for row in search.history], dtype=float).reshape(-1, 3),
        **{f"state/{name}": array for name, array in search.state.items()},
        **{f"texts/{name}": np.frombuffer(text.encode(), np.uint8) for name, text in checkpoint.texts.items()},
    }


def _digest(arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.shape}".encode())
        digest.update(array.tobytes().rstrip(b"\0"))
    return digest.hexdigest()
