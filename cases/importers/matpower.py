"""Reads MATPOWER cases from .m and .mat files."""

import io
from collections import Counter
from collections.abc import Collection, Mapping
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cases.importers.matlab import variables_of
from cases.importers.network import SET_POINT, ImportedBranch, ImportedNetwork, Technology
from cases.parsing.text import read_bytes, read_text
from decomposition.arrays import Floats
from planning.data.schema import VOLTAGE
from planning.errors import InputError

_LARGEST_ENTRY = 1e15  # A larger number is treated as infinite.

# Two of the values in the column BUS_TYPE.
_REFERENCE = 3
_ISOLATED = 4


# The leading columns of each table, under the names in MATPOWER's manual. A case may have more.
class _BusRow(NamedTuple):
    bus_i: float
    bus_type: float
    pd: float  # MW
    qd: float  # Mvar
    gs: float  # MW drawn at 1 pu
    bs: float  # Mvar injected at 1 pu
    bus_area: float
    vm: float
    va: float
    base_kv: float
    zone: float
    vmax: float
    vmin: float


class _GenRow(NamedTuple):
    gen_bus: float
    pg: float
    qg: float
    qmax: float
    qmin: float
    vg: float
    mbase: float
    gen_status: float
    pmax: float
    pmin: float


class _BranchRow(NamedTuple):
    f_bus: float
    t_bus: float
    br_r: float  # per unit on baseMVA, as are br_x and br_b
    br_x: float
    br_b: float
    rate_a: float  # 0 means no limit
    rate_b: float
    rate_c: float
    tap: float  # 0 means no transformer
    shift: float
    br_status: float


_FINITE_GEN_COLUMNS = ("gen_bus", "pg", "vg", "gen_status")  # A generator's limits may be infinite.


def read_matpower(path: Path, leave_out: Collection[str]) -> ImportedNetwork:
    """Reads a case. One with DC lines is refused, unless "dcline" is in `leave_out`."""
    matrices = _matrices_of_case(path)
    base_mva = _base_mva(path, matrices)
    buses = [_BusRow(*row) for row in _table(path, matrices, "bus", _BusRow._fields)]
    generators = [_GenRow(*row) for row in _table(path, matrices, "gen", _GenRow._fields)]
    branches = [_BranchRow(*row) for row in _table(path, matrices, "branch", _BranchRow._fields)]
    if "dcline" in matrices and matrices["dcline"].size and "dcline" not in leave_out:
        raise InputError(f"{path}, dcline: DC lines are not modelled. To import without them, give --leave-out dcline.")
    _check_bus_numbers(path, buses, generators, branches)

    network = ImportedNetwork(path.stem)
    network.left_out = {"dcline"} & set(matrices)
    network.notes += [f"The table {name}" for name in ("dcline", "gencost") if name in matrices]
    _add_buses(network, buses)
    _add_sources(network, buses, generators)
    _add_branches(network, branches, base_mva)
    return network


def _bus_name(number: float) -> str:
    return f"{number:.0f}"


def _check_bus_numbers(path: Path, buses: list[_BusRow], generators: list[_GenRow], branches: list[_BranchRow]) -> None:
    if len({_bus_name(bus.bus_i) for bus in buses}) < len(buses):
        raise InputError(f"{path}, bus: two rows have the same number. Renumber one.")
    known = {bus.bus_i for bus in buses}

    def check(table: str, row: int, number: float) -> None:
        if number not in known:
            raise InputError(f"{path}, {table}, row {row}: bus {number:g} is not in the bus table.")

    for row, generator in enumerate(generators, start=1):
        check("gen", row, generator.gen_bus)
    for row, branch in enumerate(branches, start=1):
        check("branch", row, branch.f_bus)
        check("branch", row, branch.t_bus)


def _add_buses(network: ImportedNetwork, buses: list[_BusRow]) -> None:
    """Adds the buses, with their loads and shunts."""
    for bus in buses:
        if bus.bus_type == _ISOLATED:
            continue
        name = _bus_name(bus.bus_i)
        network.buses[name] = {"vn_kv": bus.base_kv or 1.0}
        if 0 < bus.vmin < bus.vmax <= VOLTAGE.high:
            network.buses[name].update(min_vm_pu=bus.vmin, max_vm_pu=bus.vmax)
        if bus.pd or bus.qd:
            network.add_load(f"load{name}", name, bus.pd, bus.qd)
        if bus.gs or bus.bs:
            network.tables["shunts"].append({"shunt": f"shunt{name}", "bus": name, "p_mw": bus.gs, "q_mvar": -bus.bs})
    network.note([_bus_name(bus.bus_i) for bus in buses if not bus.base_kv], "No baseKV, so 1 kV is taken, at buses")


def _add_sources(network: ImportedNetwork, buses: list[_BusRow], generators: list[_GenRow]) -> None:
    """Adds a substation at each reference bus, and the generators at other buses.

    A generator at a reference bus stands for the grid, and only gives the substation its voltage.
    """
    reference_vm = {_bus_name(bus.bus_i): bus.vm for bus in buses if bus.bus_type == _REFERENCE}
    for number, generator in enumerate(generators, start=1):
        bus = _bus_name(generator.gen_bus)
        if generator.gen_status <= 0 or bus not in network.buses:
            continue
        if bus in reference_vm:
            reference_vm[bus] = generator.vg
            network.notes.append(f"The limits of gen{number}, which stands for the grid at bus {bus}")
            continue
        _add_generator(network, f"gen{number}", bus, generator)
    for bus, vm_pu in reference_vm.items():
        network.tables["substations"].append({"substation": f"grid{bus}", "bus": bus, "vm_pu": vm_pu})


def _add_generator(network: ImportedNetwork, name: str, bus: str, generator: _GenRow) -> None:
    """Adds a generator as what it is in effect: a generator, a load, or a source of reactive power alone."""
    size_mw = generator.pmax if 0 < generator.pmax < inf else generator.pg
    if generator.pg < 0:
        network.add_load(name, bus, -generator.pg, -generator.qg)
        network.assumptions.append(f"{name}, at bus {bus}, has a negative output, so it is a load")
    elif size_mw > 0:
        record = {"generator": name, "bus": bus, "unit_mw": size_mw, "existing_units": 1, "renewable": False}
        network.tables["generators"].append(record | {SET_POINT: generator.pg})
        network.notes.append(f"The set points of {name}, at bus {bus}: the optimiser dispatches it")
    elif generator.qg:
        network.tables["shunts"].append({"shunt": name, "bus": bus, "p_mw": 0.0, "q_mvar": -generator.qg})
        network.assumptions.append(f"{name}, at bus {bus}, gives reactive power alone, so it is a shunt")
    else:
        network.notes.append(f"{name}, at bus {bus}, which has no PG, QG or PMAX")


def _add_branches(network: ImportedNetwork, branches: list[_BranchRow], base_mva: float) -> None:
    """Adds the branches, named after their ends as in "1-2", and "1-2 (2)" for a second one."""
    uses_of_name = Counter[str]()
    for branch in branches:
        ends = (_bus_name(branch.f_bus), _bus_name(branch.t_bus))
        if not all(bus in network.buses for bus in ends):
            continue
        name = "-".join(ends)
        uses_of_name[name] += 1
        if uses_of_name[name] > 1:
            name = f"{name} ({uses_of_name[name]})"
        in_service = branch.br_status > 0
        is_transformer = branch.tap or network.buses[ends[0]]["vn_kv"] != network.buses[ends[1]]["vn_kv"]
        network.branches.append(
            ImportedBranch(
                name,
                ends,
                impedance=complex(branch.br_r, branch.br_x) / base_mva,
                shunt=1j * branch.br_b * base_mva,
                tap=branch.tap or 1.0,
                max_mva=branch.rate_a or inf,
                closed=(in_service, in_service),
                technology=Technology.TRANSFORMER if is_transformer else Technology.CABLE,
            )
        )


def _base_mva(path: Path, matrices: Mapping[str, Floats]) -> float:
    base = matrices.get("baseMVA")
    if base is None or base.size != 1 or not 0 < base.item() < inf:
        raise InputError(f"{path}: it has no baseMVA above 0, so it is no MATPOWER case.")
    return float(base.item())


def _table(path: Path, matrices: Mapping[str, Floats], name: str, columns: tuple[str, ...]) -> list[list[float]]:
    """Checks one of the case's tables, and returns its rows cut down to the given leading columns."""
    matrix = matrices.get(name)
    if matrix is not None and matrix.size == 0:
        return []
    if matrix is None or matrix.ndim != 2 or matrix.shape[1] < len(columns):
        raise InputError(f"{path}, {name}: a MATPOWER case has this table, with {len(columns)} columns or more.")
    checked = [columns.index(column) for column in (_FINITE_GEN_COLUMNS if name == "gen" else columns)]
    is_finite = (np.abs(matrix[:, checked]) < _LARGEST_ENTRY).all(axis=1)
    if not is_finite.all():
        raise InputError(f"{path}, {name}, row {is_finite.argmin() + 1}: it holds NaN or an infinite number.")
    return matrix[:, : len(columns)].tolist()


def _matrices_of_case(path: Path) -> dict[str, Floats]:
    """Returns the matrices of the struct that has a field baseMVA, or the file's own if no struct has one."""
    if path.suffix.casefold() == ".m":
        variables = variables_of(read_text(path, str(path)), str(path))
    else:
        variables = _matrices_of_mat_file(path)
    struct = next((name.removesuffix("baseMVA") for name in variables if name.endswith(".baseMVA")), "")
    return {
        name.removeprefix(struct): value
        for name, value in variables.items()
        if name.startswith(struct) and isinstance(value, np.ndarray)
    }


def _matrices_of_mat_file(path: Path) -> dict[str, Floats]:
    """Returns the numeric arrays of a .mat file. A field of a struct gets a dotted name."""
    data = read_bytes(path, str(path))
    try:
        variables = _load_hdf5(data) if data.startswith(b"MATLAB 7.3") else _load_older_format(data)
    except Exception as error:  # neither library has a root exception
        raise InputError(f"{path}: this is no MATLAB file, or it is damaged ({error}).") from None
    return {
        name: value.real.astype(float)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiuc"  # float, integer, unsigned or complex
    }


def _load_hdf5(data: bytes) -> dict[str, Any]:
    import h5py

    variables = {}

    def collect(name: str, item: Any) -> None:
        if hasattr(item, "dtype"):
            variables[name.replace("/", ".")] = item[()].T  # MATLAB stores a matrix column by column

    with h5py.File(io.BytesIO(data)) as file:
        file.visititems(collect)
    return variables


def _load_older_format(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    variables = {}
    for name, value in loadmat(io.BytesIO(data)).items():
        if hasattr(value, "dtype") and value.dtype.names:  # a struct
            for field in value.dtype.names:
                variables[f"{name}.{field}"] = value.flat[0][field]
        else:
            variables[name] = value
    return variables
