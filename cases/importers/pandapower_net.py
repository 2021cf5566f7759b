"""Reads pandapower networks, SimBench grids among them. pandapower itself works out each branch's per-unit model."""

import json
import logging
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from math import inf, isfinite, sqrt
from pathlib import Path
from typing import Any, NamedTuple

from cases.importers.network import ImportedBranch, ImportedNetwork, Record
from cases.importers.pandapower_json import load_net
from planning.data.schema import VOLTAGE
from planning.errors import InputError

# The tables of branches, each with the columns that hold its two buses.
_BRANCH_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_MODELLED_TABLES = (*_BRANCH_ENDS, "bus", "load", "sgen", "gen", "ext_grid", "storage", "shunt")
_TABLES_WITHOUT_FLOW = ("controller", "protection", "measurement", "poly_cost", "pwl_cost")

# A switch's column "et" says what kind of element it connects its bus to.
_BUS_SWITCH = "b"
_SWITCHED_TABLES = {"l": "line", "t": "trafo"}

_BusNames = Mapping[int, str]  # of the buses in service, by pandapower's index


class _Element(NamedTuple):
    """One row of a pandapower table."""

    number: int  # its index in the table
    name: str  # unique within the table
    cells: dict[str, Any]  # those that are not blank


class _Device(NamedTuple):
    """An element that stands at one bus."""

    name: str
    bus: str
    cells: dict[str, Any]


class _PiModel(NamedTuple):
    """The electrical values of a branch, in per unit on 1 MVA."""

    impedance: complex
    shunt: complex
    tap: float


def read_pandapower(path: Path, leave_out: Collection[str]) -> ImportedNetwork:
    """Reads a network. An element that a study cannot model is an error, unless its kind is in `leave_out`."""
    with _quiet_pandapower():
        net = load_net(path)
        try:
            return _network_of(net, path, leave_out)
        except InputError:
            raise
        except Exception as error:  # a column that is missing, or of the wrong kind
            raise InputError(f"{path}: pandapower cannot make a network of this ({error!r:.200}).") from None


@contextmanager
def _quiet_pandapower() -> Iterator[None]:
    """Silences pandapower's log and all warnings, and afterwards restores what the caller had set.

    Importing pandapower belongs inside too, so that the warning filters which its imports add do not outlast the call.
    """
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _network_of(net: Any, path: Path, leave_out: Collection[str]) -> ImportedNetwork:
    unmodelled = _unmodelled(net)
    faults = [
        f"{path}, {kind}: {what} would change the flow, but is not modelled. To go without, use --leave-out {kind}."
        for kind, what in unmodelled.items()
        if kind not in leave_out
    ]
    if faults:
        raise InputError(*faults)

    network = ImportedNetwork(path.stem, left_out=set(unmodelled))
    network.notes += [f"Left out, as asked: {what}" for what in unmodelled.values()]
    network.notes += [f"The table {name}" for name in _TABLES_WITHOUT_FLOW if len(net.get(name, ()))]
    buses = _add_buses(net, network)
    _add_bus_switches(net, network, buses)
    _add_branches(net, network, buses)
    _add_loads(net, network, buses)
    _add_shunts(net, network, buses)
    without_size = _add_sources(net, network, buses) + _add_storage(net, network, buses)

    network.note(without_size, "Generators and storage with no size")
    regulating = [name for name, _, cells in _in_service(net, "gen", buses) if not cells.get("slack")]
    network.note(regulating, "The voltage control of")
    network.note([row["storage"] for row in network.tables["storage"]], "The schedules and self-discharge of storage")
    if network.series:
        network.notes.append("The profiles of reactive power: each load keeps its power factor")
    return network


def _unmodelled(net: Any) -> dict[str, str]:
    """Describes all that changes the flow but has no model in a study, under the names that --leave-out takes."""
    found = {}
    for kind, table in net.items():
        is_known = kind in _MODELLED_TABLES or kind in _TABLES_WITHOUT_FLOW
        if not is_known and "in_service" in getattr(table, "columns", ()) and table.in_service.sum():
            found[kind] = f"{table.in_service.sum()} {kind} in service"

    loads = net.load[net.load.in_service]
    dependent_loads = loads.filter(regex="^const_[zi]").fillna(0).any(axis=1).sum()
    if dependent_loads:
        found["voltage_dependence"] = f"the constant-current or constant-impedance share of {dependent_loads} loads"
    impedances = net.impedance[net.impedance.in_service]
    if ((impedances.rft_pu != impedances.rtf_pu) | (impedances.xft_pu != impedances.xtf_pu)).any():
        found["impedance"] = "impedances that differ by direction"
    if "step_dependency_table" in net.shunt and (net.shunt.step_dependency_table.eq(True) & net.shunt.in_service).any():
        found["step_dependency_table"] = "the tables of shunts' steps"
    return found


def _elements(net: Any, kind: str) -> list[_Element]:
    """Returns the rows of a table. If their own names are blank or repeat, all are named after their indices."""
    table = net[kind]
    prefix = "" if kind == "bus" else kind
    names = [str(name).strip() for name in table["name"].where(table["name"].notna(), "")]
    if not all(names) or len(set(names)) < len(names):
        names = [f"{prefix}{index}" for index in table.index]
    elif all(name.isdigit() for name in names):
        names = [prefix + name for name in names]
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [
        _Element(index, name, {column: value for column, value in row.items() if value is not None})
        for index, name, row in zip(table.index, names, rows, strict=True)
    ]


def _in_service(net: Any, kind: str, buses: _BusNames) -> Iterator[_Device]:
    for _, name, cells in _elements(net, kind):
        if cells["in_service"] and cells["bus"] in buses:
            yield _Device(name, buses[cells["bus"]], cells)


def _add_buses(net: Any, network: ImportedNetwork) -> _BusNames:
    buses = {}
    for index, name, cells in _elements(net, "bus"):
        if not cells["in_service"]:
            continue
        buses[index] = name
        network.aliases[str(index)] = name
        record = {"vn_kv": cells["vn_kv"]}
        for limit in ("min_vm_pu", "max_vm_pu"):
            if 0 < cells.get(limit, 0) < VOLTAGE.high:
                record[limit] = cells[limit]
        point = json.loads(cells.get("geo", "null")) or {}  # in GeoJSON
        record.update(zip(("x", "y"), point.get("coordinates", ()), strict=False))
        network.buses[name] = record
    return buses


def _add_bus_switches(net: Any, network: ImportedNetwork, buses: _BusNames) -> None:
    """Adds each switch between two buses: as a coupler if it is closed and ideal, and otherwise as a branch."""
    for _, name, cells in _elements(net, "switch"):
        if cells["et"] != _BUS_SWITCH or cells["bus"] not in buses or cells["element"] not in buses:
            continue
        ends = (buses[cells["bus"]], buses[cells["element"]])
        closed = cells["closed"]
        z_pu = cells.get("z_ohm", 0) / network.buses[ends[0]]["vn_kv"] ** 2
        if closed and z_pu <= 0:
            network.couplers.append(ends)
        else:
            impedance = z_pu * (2 + 1j) / sqrt(5)  # pandapower gives a switch twice as much resistance as reactance
            switch = ImportedBranch(f"switch {name}", ends, impedance, closed=(closed, closed), has_switch=True)
            network.branches.append(switch)


def _add_branches(net: Any, network: ImportedNetwork, buses: _BusNames) -> None:
    open_at = _open_ends_of_switched_branches(net)
    models = _pi_models(net)
    for kind, end_columns in _BRANCH_ENDS.items():
        if kind in network.left_out:
            continue
        for (index, name, cells), model in zip(_elements(net, kind), models.get(kind, []), strict=True):
            end_indices = [cells[column] for column in end_columns]
            live_ends = [buses[bus] for bus in end_indices if bus in buses]
            if not live_ends:
                continue
            open_ends = open_at.get((kind, index), set())
            closed = [cells["in_service"] and bus in buses and bus not in open_ends for bus in end_indices]
            # With one bus out of service, both ends are put at the other, where only a shunt will remain.
            # Only a line is kept live from its second end in that case.
            if len(live_ends) == 1 and kind != "line":
                closed[1] = False
            network.branches.append(
                ImportedBranch(
                    name,
                    ends=(live_ends[0], live_ends[-1]),
                    impedance=model.impedance,
                    shunt=model.shunt,
                    tap=model.tap or 1.0,
                    max_mva=_rating_mva(kind, cells, network.buses[live_ends[0]]["vn_kv"]),
                    closed=(closed[0], closed[1]),
                    has_switch=(kind, index) in open_at,
                )
            )


def _open_ends_of_switched_branches(net: Any) -> dict[tuple[str, int], set[int]]:
    """For each branch that has a switch, by table and index, returns the buses at which it is open."""
    open_at: dict[tuple[str, int], set[int]] = {}
    for _, _, cells in _elements(net, "switch"):
        if cells["et"] in _SWITCHED_TABLES:
            open_ends = open_at.setdefault((_SWITCHED_TABLES[cells["et"]], cells["element"]), set())
            if not cells["closed"]:
                open_ends.add(cells["bus"])
    return open_at


def _rating_mva(kind: str, cells: Mapping[str, Any], vn_kv: float) -> float:
    nominal = cells["sn_mva"] if kind == "trafo" else cells.get("max_i_ka", inf) * sqrt(3) * vn_kv
    derating = cells.get("df", 1)
    return float(nominal * derating * cells.get("parallel", 1) or inf)


def _pi_models(net: Any) -> dict[str, list[_PiModel]]:
    """Returns the model of every branch, in service or not, by table and in the table's order."""
    import pandapower
    from pandapower.converter.pypower.to_ppc import to_ppc
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, TAP

    # pandapower converts only what is in service, so it gets a copy with every bus and branch on, and nothing else.
    bare = copy(net)
    empty = pandapower.create_empty_network()
    for name, table in net.items():
        if name == "bus" or name in _BRANCH_ENDS:
            bare[name] = table.assign(in_service=True)
        elif name in empty and hasattr(table, "columns"):
            bare[name] = empty[name]
    pandapower.create_ext_grid(bare, net.bus.index[0])
    case = to_ppc(bare, calculate_voltage_angles=False, check_connectivity=False, init="flat", mode="pf")

    rows = case["branch"].real  # branch x PYPOWER's columns, in per unit on net.sn_mva
    # A shunt that differs between the two ends is spread evenly.
    conductance = case.get("branch_g", 0) + case.get("branch_g_asym", 0) / 2
    susceptance = rows[:, BR_B] + case.get("branch_b_asym", 0) / 2
    impedances = (rows[:, BR_R] + 1j * rows[:, BR_X]) / net.sn_mva
    shunts = (conductance + 1j * susceptance) * net.sn_mva
    models = list(map(_PiModel, impedances.tolist(), shunts.tolist(), rows[:, TAP].tolist()))
    return {kind: models[start:stop] for kind, (start, stop) in bare._pd2ppc_lookups["branch"].items()}


def _add_loads(net: Any, network: ImportedNetwork, buses: _BusNames) -> None:
    for name, bus, cells in _in_service(net, "load", buses):
        scaling = cells.get("scaling", 1)
        profile = _add_simbench_profile(net, network, f"{cells.get('profile')}_pload", ("load",))
        network.add_load(name, bus, cells["p_mw"] * scaling, cells["q_mvar"] * scaling, profile or "demand")


def _add_shunts(net: Any, network: ImportedNetwork, buses: _BusNames) -> None:
    for name, bus, cells in _in_service(net, "shunt", buses):
        # pandapower gives the power of one step, at the shunt's own rated voltage.
        bus_kv = network.buses[bus]["vn_kv"]
        factor = cells.get("step", 1) * (bus_kv / cells.get("vn_kv", bus_kv)) ** 2
        network.tables["shunts"].append(
            {"shunt": name, "bus": bus, "p_mw": factor * cells["p_mw"], "q_mvar": factor * cells["q_mvar"]}
        )


def _add_sources(net: Any, network: ImportedNetwork, buses: _BusNames) -> list[str]:
    """Adds the substations and the generators. Returns the names of those that are skipped for having no size."""
    without_size = []
    for kind in ("ext_grid", "gen", "sgen"):
        for device in _in_service(net, kind, buses):
            name, bus, cells = device
            rating = cells.get("p_mw", 0) * cells.get("scaling", 1)
            if kind == "ext_grid" or cells.get("slack"):
                network.tables["substations"].append({"substation": name, "bus": bus, "vm_pu": cells["vm_pu"]})
            elif rating > 0:
                profile = _add_simbench_profile(net, network, str(cells.get("profile")), ("renewables", "powerplants"))
                network.tables["generators"].append(_generator(device, rating, profile or _guess_profile(device)))
            else:
                without_size.append(name)
    return without_size


def _generator(device: _Device, rating: float, profile: str | None) -> Record:
    q_ratio = device.cells.get("q_mvar", 0) / device.cells["p_mw"]
    return {
        "generator": device.name,
        "bus": device.bus,
        "unit_mw": rating,
        "existing_units": 1,
        "profile": profile,
        "min_q_ratio": q_ratio,
        "max_q_ratio": q_ratio,
        "renewable": profile is not None,
    }


def _guess_profile(generator: _Device) -> str | None:
    words = f"{generator.cells.get('type')} {generator.name}".casefold()
    if "pv" in words or "solar" in words:
        return "solar"
    if "wp" in words or "wind" in words:
        return "wind"
    return None


def _add_storage(net: Any, network: ImportedNetwork, buses: _BusNames) -> list[str]:
    """Adds the storage units. Returns the names of those that are skipped for having no size."""
    without_size = []
    for name, bus, cells in _in_service(net, "storage", buses):
        largest_power = max(abs(cells.get(column, 0)) for column in ("p_mw", "sn_mva", "max_p_mw", "min_p_mw"))
        power = largest_power * cells.get("scaling", 1)
        energy = cells.get("max_e_mwh", 0)
        if not (power > 0 and isfinite(energy) and energy > 0):
            without_size.append(name)
            continue
        efficiency = cells.get("efficiency_percent", 100)
        if efficiency > 1:  # despite its name, the column may hold a fraction
            efficiency /= 100
        network.tables["storage"].append(
            {
                "storage": name,
                "bus": bus,
                "unit_mw": power,
                "unit_mwh": energy,
                "existing_units": 1,
                "charge_efficiency": efficiency,
                "discharge_efficiency": efficiency,
                "min_level": cells.get("min_e_mwh", 0) / energy,
            }
        )
    return without_size


def _add_simbench_profile(net: Any, network: ImportedNetwork, column: str, tables: tuple[str, ...]) -> str | None:
    """Copies a column from the year of profiles that a SimBench network carries. Returns its name, if it is there."""
    for name in tables:
        table = net.profiles.get(name, ())
        if column in table and "time" in table:
            network.times = network.times or list(map(str, table["time"]))
            network.series[column.casefold()] = table[column].to_numpy(dtype=float).clip(min=0)
            return column.casefold()
    return None
