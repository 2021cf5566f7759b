"""pandapower networks, SimBench grids among them. pandapower itself works out each branch's per-unit model."""

import json
import warnings
from collections.abc import Collection, Iterator
from copy import copy
from math import inf, isfinite, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from cases.importers.network import ImportedNetwork, Link
from cases.importers.pandapower_json import load_net
from planning.errors import InputError

_BRANCHES = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
_MODELLED = (*_BRANCHES, "bus", "load", "sgen", "gen", "ext_grid", "storage", "shunt")
_NO_FLOW = ("controller", "protection", "measurement", "poly_cost", "pwl_cost")
_VOLTAGE_DEPENDENCE = "voltage_dependence"


def read_pandapower(path: Path, leave_out: Collection[str]) -> ImportedNetwork:
    net = load_net(path)
    network = ImportedNetwork(path.stem)
    try:
        unmodelled = dict(_unmodelled(net))
        if refused := [
            f"{path}, {kind}: {what} would change the flow, but is not modelled. To go without, use --leave-out {kind}."
            for kind, what in unmodelled.items()
            if kind not in leave_out
        ]:
            raise InputError(*refused)
        network.left_out = set(unmodelled)
        network.notes += [f"Left out, as asked: {what}" for what in unmodelled.values()]
        network.notes += [f"The table {name}" for name in _NO_FLOW if len(net.get(name, ()))]
        with warnings.catch_warnings(action="ignore"):
            buses = _add_buses(net, network)
            _add_branches(net, network, buses, skip=unmodelled)
            _add_devices(net, network, buses)
    except InputError:
        raise
    except Exception as error:  # a column that is missing, or of the wrong kind
        raise InputError(f"{path}: pandapower cannot make a network of this ({error!r:.200}).") from None
    return network


def _unmodelled(net: Any) -> Iterator[tuple[str, str]]:
    for kind, table in net.items():
        if (
            kind not in (*_MODELLED, *_NO_FLOW)
            and "in_service" in getattr(table, "columns", ())
            and (count := table.in_service.sum())
        ):
            yield kind, f"{count} {kind} in service"
    loads = net.load[net.load.in_service]
    links = net.impedance[net.impedance.in_service]
    if count := loads.filter(regex="^const_[zi]").fillna(0).any(axis=1).sum():
        yield _VOLTAGE_DEPENDENCE, f"the constant-current or constant-impedance share of {count} loads"
    if ((links.rft_pu != links.rtf_pu) | (links.xft_pu != links.xtf_pu)).any():
        yield "impedance", "impedances that differ by direction"
    if "step_dependency_table" in net.shunt and (net.shunt.step_dependency_table.eq(True) & net.shunt.in_service).any():
        yield "step_dependency_table", "the tables of shunts' steps"


def _rows(net: Any, kind: str) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Each row's index, a name that no other row of its table has, and its cells that are not blank."""
    table = net[kind]
    names = [str(name).strip() for name in table["name"].where(table["name"].notna(), "")]
    if not all(names) or len(set(names)) < len(names):
        names = [f"{'' if kind == 'bus' else kind}{index}" for index in table.index]
    elif kind != "bus" and all(name.isdigit() for name in names):
        names = [kind + name for name in names]
    cells = table.astype(object).where(table.notna(), None).to_dict("records")
    for index, name, row in zip(table.index, names, cells, strict=True):
        yield index, name, {column: value for column, value in row.items() if value is not None}


def _add_buses(net: Any, network: ImportedNetwork) -> dict[Any, str]:
    buses = {}
    for index, name, row in _rows(net, "bus"):
        if row["in_service"]:
            buses[index] = network.aliases[str(index)] = name
            band = {limit: row[limit] for limit in ("min_vm_pu", "max_vm_pu") if 0 < row.get(limit, 0) < 2}
            place = (json.loads(row.get("geo", "null")) or {}).get("coordinates", ())
            network.buses[name] = {"vn_kv": row["vn_kv"], **band, **dict(zip("xy", place, strict=False))}
    return buses


def _add_branches(net: Any, network: ImportedNetwork, buses: dict[Any, str], skip: Collection[str]) -> None:
    opened = set()
    switched = set()
    for _, name, row in _rows(net, "switch"):
        if row["et"] != "b":
            opened |= set() if row["closed"] else {(row["et"], row["element"], row["bus"])}
            switched.add((row["et"], row["element"]))
        elif {row["bus"], row["element"]} <= buses.keys():
            ends = buses[row["bus"]], buses[row["element"]]
            size = row.get("z_ohm", 0) / network.buses[ends[0]]["vn_kv"] ** 2
            if row["closed"] and size <= 0:
                network.couplers.append(ends)
            else:  # pandapower gives a switch twice as much resistance as reactance
                network.links.append(
                    Link(
                        f"switch {name}", ends, size * (2 + 1j) / sqrt(5), closed=(row["closed"],) * 2, has_switch=True
                    )
                )

    matrix, places = _per_unit(net)
    for kind, columns in _BRANCHES.items():
        for (index, name, row), model in zip(
            _rows(net, kind), matrix[slice(*places.get(kind, (0, 0)))].tolist(), strict=True
        ):
            one, other = (row[column] for column in columns)
            closed = [
                row["in_service"] and bus in buses and (kind[0], index, bus) not in opened for bus in (one, other)
            ]
            if kind in skip or not (known := [buses[bus] for bus in (one, other) if bus in buses]):
                continue
            amperes = row.get("max_i_ka", inf) * sqrt(3) * network.buses[known[0]]["vn_kv"]
            rating = (row["sn_mva"] if kind == "trafo" else amperes) * row.get("df", 1) * row.get("parallel", 1)
            impedance, shunt, tap = model
            ends = (known[0], known[-1])
            state = (closed[0], closed[1] and (kind == "line" or len(known) == 2))
            has_switch = (kind[0], index) in switched
            network.links.append(Link(name, ends, impedance, shunt, tap.real or 1.0, rating or inf, state, has_switch))


def _per_unit(net: Any) -> tuple[np.ndarray, dict[str, tuple[int, int]]]:
    """The impedance, shunt and tap of every branch, whatever its state, on 1 MVA; and the rows of each kind."""
    import pandapower
    from pandapower.converter.pypower.to_ppc import to_ppc
    from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, TAP

    bare = copy(net)
    empty = pandapower.create_empty_network()
    for name, table in net.items():
        if name in ("bus", *_BRANCHES):
            bare[name] = table.assign(in_service=True)
        elif name in empty and hasattr(table, "columns"):
            bare[name] = empty[name]
    pandapower.create_ext_grid(bare, net.bus.index[0])
    case = to_ppc(bare, calculate_voltage_angles=False, check_connectivity=False, init="flat", mode="pf")
    rows = case["branch"].real
    conductance = case.get("branch_g", 0) + case.get("branch_g_asym", 0) / 2
    shunt = conductance + 1j * (rows[:, BR_B] + case.get("branch_b_asym", 0) / 2)
    models = [(rows[:, BR_R] + 1j * rows[:, BR_X]) / net.sn_mva, shunt * net.sn_mva, rows[:, TAP]]
    return np.column_stack(models), bare._pd2ppc_lookups["branch"]


def _add_devices(net: Any, network: ImportedNetwork, buses: dict[Any, str]) -> None:
    def serving(kind: str) -> Iterator[tuple[str, str, dict[str, Any]]]:
        return (
            (name, buses[row["bus"]], row)
            for _, name, row in _rows(net, kind)
            if row["in_service"] and row["bus"] in buses
        )

    def profile(row: dict[str, Any], tables: tuple[str, ...], suffix: str = "") -> str | None:
        """SimBench keeps a year of profiles in the network."""
        for table in (net.profiles.get(name, ()) for name in tables):
            if (column := f"{row.get('profile')}{suffix}") in table and "time" in table:
                network.times = network.times or list(map(str, table["time"]))
                network.series[column.casefold()] = table[column].to_numpy(dtype=float).clip(min=0)
                return column.casefold()
        return None

    tables = network.tables
    idle = []
    for name, bus, row in serving("load"):
        p, q = (row[power] * row.get("scaling", 1) for power in ("p_mw", "q_mvar"))
        network.add_load(name, bus, p, q, profile(row, ("load",), "_pload") or "demand")
    for name, bus, row in serving("shunt"):
        factor = row.get("step", 1) * (network.buses[bus]["vn_kv"] / row.get("vn_kv", network.buses[bus]["vn_kv"])) ** 2
        tables["shunts"].append(
            {"shunt": name, "bus": bus, "p_mw": factor * row["p_mw"], "q_mvar": factor * row["q_mvar"]}
        )
    for kind in ("ext_grid", "gen", "sgen"):
        for name, bus, row in serving(kind):
            rating = row.get("p_mw", 0) * row.get("scaling", 1)
            words = f"{row.get('type')} {name}".casefold()
            if kind == "ext_grid" or row.get("slack"):
                tables["substations"].append({"substation": name, "bus": bus, "vm_pu": row["vm_pu"]})
            elif rating > 0:
                guess = (
                    "solar"
                    if "pv" in words or "solar" in words
                    else "wind"
                    if "wp" in words or "wind" in words
                    else None
                )
                own = profile(row, ("renewables", "powerplants")) or guess
                ratio = row.get("q_mvar", 0) / row["p_mw"]
                tables["generators"].append(
                    {"generator": name, "bus": bus, "unit_mw": rating, "existing_units": 1, "profile": own}
                    | {"min_q_ratio": ratio, "max_q_ratio": ratio, "renewable": own is not None}
                )
            else:
                idle.append(name)
    for name, bus, row in serving("storage"):
        power = max(abs(row.get(column, 0)) for column in ("p_mw", "sn_mva", "max_p_mw", "min_p_mw")) * row.get(
            "scaling", 1
        )
        if power > 0 and isfinite(energy := row.get("max_e_mwh", 0)) and energy > 0:
            efficiency = (given := row.get("efficiency_percent", 100)) / (100 if given > 1 else 1)
            tables["storage"].append(
                {"storage": name, "bus": bus, "unit_mw": power, "unit_mwh": energy, "existing_units": 1}
                | {
                    "charge_efficiency": efficiency,
                    "discharge_efficiency": efficiency,
                    "min_level": row.get("min_e_mwh", 0) / energy,
                }
            )
        else:
            idle.append(name)
    network.note(idle, "Generators and storage with no size")
    network.note([name for name, _, row in serving("gen") if not row.get("slack")], "The voltage control of")
    network.note([row["storage"] for row in tables["storage"]], "The schedules and self-discharge of storage")
    if network.series:
        network.notes.append("The profiles of reactive power: each load keeps its power factor")
