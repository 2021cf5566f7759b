"""MATPOWER cases, from .m and .mat files."""

import io
from collections import Counter
from collections.abc import Collection
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from cases.importers.matlab import variables_of
from cases.importers.network import ImportedNetwork, Link
from cases.parsing.text import read_bytes, read_text
from planning.errors import InputError

_REFERENCE = 3
_ISOLATED = 4
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}


def read_matpower(path: Path, leave_out: Collection[str]) -> ImportedNetwork:
    case = _case(path)
    network = ImportedNetwork(path.stem)
    base = case["baseMVA"].item()
    if len(dc := case.get("dcline", ())) and dc.size and "dcline" not in leave_out:
        raise InputError(f"{path}, dcline: DC lines are not modelled. To import without them, give --leave-out dcline.")
    network.left_out = {"dcline"} & set(case)
    network.notes += [f"The table {name}" for name in ("dcline", "gencost") if name in case]

    kinds = {f"{row[0]:.0f}": row[1] for row in case["bus"]}
    if len(kinds) < len(case["bus"]):
        raise InputError(f"{path}, bus: two rows have the same number. Renumber one.")
    for table, numbers in (("gen", case["gen"][:, :1]), ("branch", case["branch"][:, :2])):
        for row, column in np.argwhere(~np.isin(numbers, case["bus"][:, 0]))[:1]:
            raise InputError(f"{path}, {table}, row {row + 1}: bus {numbers[row, column]:g} is not in the bus table.")

    held: dict[str, float] = {}
    for number, _, p, q, g, b, _, vm, _, kv, _, high, low in case["bus"][:, :13].tolist():
        if kinds[name := f"{number:.0f}"] == _ISOLATED:
            continue
        band = {"min_vm_pu": low, "max_vm_pu": high} if 0 < low < high <= 2 else {}
        network.buses[name] = {"vn_kv": kv or 1.0, **band}
        held |= {name: vm} if kinds[name] == _REFERENCE else {}
        if p or q:
            network.add_load(f"load{name}", name, p, q)
        if g or b:
            network.tables["shunts"].append({"shunt": f"shunt{name}", "bus": name, "p_mw": g, "q_mvar": -b})
    network.note([f"{row[0]:.0f}" for row in case["bus"] if not row[9]], "No baseKV, so 1 kV is taken, at buses")

    for i, (number, p, _, _, _, vm, _, on, most, _) in enumerate(case["gen"][:, :10].tolist(), start=1):
        if on > 0 and (bus := f"{number:.0f}") in held:
            held[bus] = vm
        elif on > 0 and bus in network.buses:
            rating = most if 0 < most < inf else p
            row = {"generator": f"gen{i}", "bus": bus, "unit_mw": rating, "existing_units": 1, "renewable": False}
            network.tables["generators"] += [row] * (rating > 0)
            network.notes.append(f"The set points of gen{i}, at bus {bus}: the optimiser dispatches it")
    network.tables["substations"] = [{"substation": f"grid{bus}", "bus": bus, "vm_pu": vm} for bus, vm in held.items()]

    seen = Counter[str]()
    for one, other, r, x, b, rating, _, _, tap, _, on in case["branch"][:, :11].tolist():
        if network.buses.keys() >= set(ends := (f"{one:.0f}", f"{other:.0f}")):
            seen[name := "-".join(ends)] += 1
            name += f" ({seen[name]})" * (seen[name] > 1)
            network.links.append(
                Link(name, ends, complex(r, x) / base, 1j * b * base, tap or 1.0, rating or inf, (on > 0, on > 0))
            )
    return network


def _case(path: Path) -> dict[str, Any]:
    found = variables_of(read_text(path, str(path)), str(path)) if path.suffix.casefold() == ".m" else _saved(path)
    prefix = next((name.removesuffix("baseMVA") for name in found if name.endswith(".baseMVA")), "")
    case = {n.removeprefix(prefix): v for n, v in found.items() if n.startswith(prefix) and isinstance(v, np.ndarray)}
    if "baseMVA" not in case or case["baseMVA"].size != 1 or not 0 < case["baseMVA"].item() < inf:
        raise InputError(f"{path}: it has no baseMVA above 0, so it is no MATPOWER case.")
    for table, width in _WIDTHS.items():
        if table not in case or (case[table].size and (case[table].ndim != 2 or case[table].shape[1] < width)):
            raise InputError(f"{path}, {table}: a MATPOWER case has this table, with {width} columns or more.")
        case[table] = case[table] if case[table].size else np.zeros((0, width))
        used = case[table][:, :width] if table != "gen" else case[table][:, [0, 1, 5, 7]]
        for row in np.flatnonzero(~(np.abs(used) < 1e15).all(axis=1))[:1]:
            raise InputError(f"{path}, {table}, row {row + 1}: it holds NaN or an infinite number.")
    return case


def _saved(path: Path) -> dict[str, Any]:
    data = read_bytes(path, str(path))
    found = dict[str, Any]()
    try:
        if data.startswith(b"MATLAB 7.3"):
            import h5py

            with h5py.File(io.BytesIO(data)) as file:
                file.visititems(
                    lambda name, item: found.update(
                        {name.replace("/", "."): item[()].T} if hasattr(item, "dtype") else {}
                    )
                )
        else:
            from scipy.io import loadmat

            for name, value in loadmat(io.BytesIO(data)).items():
                fields = getattr(getattr(value, "dtype", None), "names", None)
                found |= {f"{name}.{field}": value.flat[0][field] for field in fields} if fields else {name: value}
    except Exception as error:  # neither library has a root exception
        raise InputError(f"{path}: this is no MATLAB file, or it is damaged ({error}).") from None
    return {n: v.real.astype(float) for n, v in found.items() if isinstance(v, np.ndarray) and v.dtype.kind in "fiuc"}
