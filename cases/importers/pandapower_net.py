"""Reads pandapower networks, SimBench grids among them. pandapower itself works out each branch's per-unit model."""

import json
import logging
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from math import inf, sqrt
from pathlib import Path
from typing import Any, NamedTuple

from cases.importers.network import ImportedBranch, ImportedNetwork, Technology, several
from cases.importers.pandapower_devices import BusNames, add_devices
from cases.importers.pandapower_json import elements, empty_net, load_net
from cases.importers.pandapower_taps import apply_untyped_taps, on_load_tap_changers
from planning.data.schema import VOLTAGE
from planning.errors import InputError

# The tables of branches, each with the columns that hold its two buses.
_BRANCH_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_MODELLED_TABLES = (*_BRANCH_ENDS, "bus", "load", "sgen", "gen", "ext_grid", "storage", "shunt")
_TABLES_WITHOUT_FLOW = ("controller", "protection", "measurement", "poly_cost", "pwl_cost")

# A switch's column "et" says what kind of element it connects its bus to.
_BUS_SWITCH = "b"
_SWITCHED_TABLES = {"l": "line", "t": "trafo"}

_NO_LIMIT_KA = 1e3  # pandapower's converters write 99,999 kA for a line without a rating.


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

    network = ImportedNetwork(path.stem, left_out=set(unmodelled), frequency_hz=net.f_hz)
    network.notes += [f"Left out, as asked: {what}" for what in unmodelled.values()]
    network.notes += [f"The table {name}" for name in _TABLES_WITHOUT_FLOW if len(net.get(name, ()))]
    buses = _add_buses(net, network)
    _add_bus_switches(net, network, buses)
    _add_branches(net, network, buses)
    add_devices(net, network, buses)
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


def _add_buses(net: Any, network: ImportedNetwork) -> BusNames:
    buses = {}
    for index, name, cells in elements(net, "bus"):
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


def _add_bus_switches(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    """Adds each switch between two buses: as a coupler if it is closed and ideal, and otherwise as a branch."""
    for _, name, cells in elements(net, "switch"):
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


def _add_branches(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    open_at = _open_ends_of_switched_branches(net)
    apply_untyped_taps(net, network)
    models = _pi_models(net)
    tap_changers = on_load_tap_changers(net, network, [model.tap for model in models.get("trafo", [])])
    for kind, end_columns in _BRANCH_ENDS.items():
        if kind in network.left_out:
            continue
        for (index, name, cells), model in zip(elements(net, kind), models.get(kind, []), strict=True):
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
            branch = ImportedBranch(
                name,
                ends=(live_ends[0], live_ends[-1]),
                impedance=model.impedance,
                shunt=model.shunt,
                tap=model.tap or 1.0,
                closed=(closed[0], closed[1]),
                has_switch=(kind, index) in open_at,
            )
            bus_kv = [float(net.bus.vn_kv[bus]) for bus in end_indices]
            if kind == "line":
                branch = _as_line(branch, cells, bus_kv[0])
            elif kind == "trafo":
                branch = replace(_as_transformer(branch, cells, *bus_kv), tap_changer=tap_changers.get(index))
            network.branches.append(branch)


def _open_ends_of_switched_branches(net: Any) -> dict[tuple[str, int], set[int]]:
    """For each branch that has a switch, by table and index, returns the buses at which it is open."""
    open_at: dict[tuple[str, int], set[int]] = {}
    for _, _, cells in elements(net, "switch"):
        if cells["et"] in _SWITCHED_TABLES:
            open_ends = open_at.setdefault((_SWITCHED_TABLES[cells["et"]], cells["element"]), set())
            if not cells["closed"]:
                open_ends.add(cells["bus"])
    return open_at


def _as_line(branch: ImportedBranch, cells: Mapping[str, Any], vn_kv: float) -> ImportedBranch:
    max_i_ka = cells.get("max_i_ka", inf)
    nameplate_mva = sqrt(3) * vn_kv * max_i_ka if 0 < max_i_ka < _NO_LIMIT_KA else inf
    share = _allowed_loading(cells)
    return replace(
        branch,
        technology=Technology.CABLE,
        length_km=cells.get("length_km"),
        type=_type_name(cells),
        max_mva=share * nameplate_mva * cells.get("parallel", 1),
        usable_share=share,
    )


def _as_transformer(branch: ImportedBranch, cells: Mapping[str, Any], hv_kv: float, lv_kv: float) -> ImportedBranch:
    """Rates a transformer by the winding that reaches its rated current first, as pandapower does.

    In per unit of the buses' voltages, the series current I is that of the low-voltage winding, and I / tap is that of
    the other. The rated current of a winding is sn_mva times its bus's voltage over its own rated voltage.
    """
    hv_share = branch.tap * hv_kv / cells["vn_hv_kv"]
    lv_share = lv_kv / cells["vn_lv_kv"]
    share = _allowed_loading(cells) * min(hv_share, lv_share)
    lv_winding_pu = 1 / (hv_share if cells.get("tap_side") == "lv" else lv_share)  # at the present tap
    return replace(
        branch,
        technology=Technology.TRANSFORMER,
        type=_type_name(cells),
        max_mva=share * cells["sn_mva"] * cells.get("parallel", 1),
        usable_share=share,
        impedance_scale=lv_winding_pu**2,
        unit_count=int(cells.get("parallel", 1)),
        unit_mva=cells["sn_mva"],
    )


def _allowed_loading(cells: Mapping[str, Any]) -> float:
    """Returns the share of its nameplate rating that a branch may carry. A limit of 0 means none, as in pandapower."""
    return float((cells.get("df") or 1) * (cells.get("max_loading_percent") or 100) / 100)


def _type_name(cells: Mapping[str, Any]) -> str | None:
    name = " ".join(str(cells.get("std_type", "")).split())
    return several(int(cells.get("parallel", 1)), name) if name else None


def _pi_models(net: Any) -> dict[str, list[_PiModel]]:
    """Returns the model of every branch, in service or not, by table and in the table's order."""
    import pandapower
    from pandapower.converter.pypower.to_ppc import to_ppc
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, TAP

    # pandapower converts only what is in service, so it gets a copy with every bus and branch on, and nothing else.
    bare = copy(net)
    empty = empty_net()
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
