"""Reads the elements of a pandapower network that stand at one bus: loads, shunts, sources and storage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any, NamedTuple

from cases.importers.network import SET_POINT, ImportedNetwork, Record
from cases.importers.pandapower_json import elements

BusNames = Mapping[int, str]  # of the buses in service, by pandapower's index

_NO_LIMIT_MW = 1e6  # Files write so large a number where they mean no limit.


class _Device(NamedTuple):
    """An element that stands at one bus."""

    name: str
    bus: str
    cells: dict[str, Any]

    def limit(self, column: str) -> float | None:
        """Returns a limit on its power, if the file really gives one."""
        value = self.cells.get(column, inf)
        return float(value) if abs(value) < _NO_LIMIT_MW else None


def add_devices(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    _add_loads(net, network, buses)
    _add_shunts(net, network, buses)
    _add_substations(net, network, buses)
    _add_generators(net, network, buses)
    _add_storage(net, network, buses)
    if network.series:
        network.notes.append("The profiles of reactive power: each load keeps its power factor")


def _in_service(net: Any, kind: str, buses: BusNames) -> Iterator[_Device]:
    for _, name, cells in elements(net, kind):
        if cells["in_service"] and cells["bus"] in buses:
            yield _Device(name, buses[cells["bus"]], cells)


def _add_loads(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    scaled_away = []
    only_limited = []
    for device in _in_service(net, "load", buses):
        name, bus, cells = device
        scaling = cells.get("scaling", 1)
        profile = _add_simbench_profile(net, network, f"{cells.get('profile')}_pload", ("load",))
        network.add_load(name, bus, cells["p_mw"] * scaling, cells["q_mvar"] * scaling, profile or "demand")
        if cells["p_mw"] and not scaling:
            scaled_away.append(f"{name} ({cells['p_mw']:g} MW)")
        elif not cells["p_mw"] and device.limit("max_p_mw"):
            only_limited.append(f"{name} ({cells['max_p_mw']:g} MW)")
    network.note(scaled_away, "The power of loads at scaling 0, which draw nothing until loads.csv gives it")
    network.note(only_limited, "The max_p_mw of loads whose p_mw is 0, which draw nothing until loads.csv gives it")


def _add_shunts(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    for name, bus, cells in _in_service(net, "shunt", buses):
        # pandapower gives the power of one step, at the shunt's own rated voltage.
        bus_kv = network.buses[bus]["vn_kv"]
        factor = cells.get("step", 1) * (bus_kv / cells.get("vn_kv", bus_kv)) ** 2
        network.tables["shunts"].append(
            {"shunt": name, "bus": bus, "p_mw": factor * cells["p_mw"], "q_mvar": factor * cells["q_mvar"]}
        )


def _add_substations(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    """Adds each external grid and slack generator. Its limits on active power become an export limit and a capacity."""
    slack_generators = [device for device in _in_service(net, "gen", buses) if device.cells.get("slack")]
    capacities = []
    export_limits = []
    dropped = []
    for device in [*_in_service(net, "ext_grid", buses), *slack_generators]:
        name, bus, cells = device
        record = {"substation": name, "bus": bus, "vm_pu": cells["vm_pu"]}
        unmodelled = [column for column in ("min_q_mvar", "max_q_mvar") if device.limit(column) is not None]
        least_mw = device.limit("min_p_mw")
        most_mw = device.limit("max_p_mw")
        if least_mw is not None:
            record["max_export_mw"] = max(0.0, -least_mw)
            export_limits.append(f"{name} ({record['max_export_mw']:g} MW)")
            if least_mw > 0:
                unmodelled.append("min_p_mw above 0")
        # A capacity holds in both directions, so it cannot stand for an import limit below the export limit.
        if most_mw and most_mw >= record.get("max_export_mw", 0):
            record["existing_mva"] = most_mw
            capacities.append(f"{name} ({most_mw:g} MVA)")
        elif most_mw is not None:
            unmodelled.append("max_p_mw")
        if unmodelled:
            dropped.append(f"{name} ({', '.join(unmodelled)})")
        network.tables["substations"].append(record)
    network.assume(export_limits, "min_p_mw limits the export of")
    network.assume(capacities, "max_p_mw limits the apparent power, in both directions, of")
    network.note(dropped, "Some limits of external grids")


def _add_generators(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    """Adds each generator as what it is in effect: a generator, a load, or a source of reactive power alone."""
    regulating = [device for device in _in_service(net, "gen", buses) if not device.cells.get("slack")]
    assumed = defaultdict(list)  # the names of the generators, by what is said of them
    dropped = defaultdict(list)
    for device in [*regulating, *_in_service(net, "sgen", buses)]:
        name, bus, cells = device
        scaling = cells.get("scaling", 1)
        p_mw = cells.get("p_mw", 0) * scaling
        q_mvar = cells.get("q_mvar", 0) * scaling
        if p_mw < 0:
            network.add_load(name, bus, -p_mw, -q_mvar)
            assumed["Generators with a negative output are loads"].append(name)
            continue
        if q_mvar and not p_mw:
            network.tables["shunts"].append({"shunt": name, "bus": bus, "p_mw": 0.0, "q_mvar": -q_mvar})
            assumed["Reactive power without active power comes from a shunt, and varies with the voltage"].append(name)

        size_column = _size_column(device)
        if size_column is None:
            if not q_mvar:
                dropped["Generators with no p_mw, max_p_mw or sn_mva"].append(name)
            continue
        size_mw = p_mw if p_mw and size_column == "p_mw" else cells[size_column]
        profile = _add_simbench_profile(net, network, str(cells.get("profile")), ("renewables", "powerplants"))
        profile = profile or _guess_profile(device)
        named_with_size = f"{name} ({size_mw:g} MW)"
        if not scaling and not profile:
            dropped["Generators at scaling 0 that follow no profile"].append(named_with_size)
            continue
        if not scaling:
            assumed["Scaling 0 is only the present weather, so these generators keep their size"].append(
                named_with_size
            )
        elif size_column != "p_mw":
            assumed[f"{size_column} is the size of"].append(named_with_size)
        network.tables["generators"].append(_generator(device, size_mw, profile) | {SET_POINT: p_mw})

    for what, names in assumed.items():
        network.assume(names, what)
    for what, names in dropped.items():
        network.note(names, what)
    network.note([device.name for device in regulating], "The voltage control of")


def _size_column(generator: _Device) -> str | None:
    """Returns the column that holds a generator's size. That is its output, unless it is idle or may be dispatched."""
    cells = generator.cells
    columns = ["max_p_mw", "p_mw"] if cells.get("controllable") else ["p_mw", "max_p_mw"]
    if not cells.get("q_mvar"):  # or else sn_mva may rate a compensator
        columns.append("sn_mva")
    return next((column for column in columns if (generator.limit(column) or 0) > 0), None)


def _generator(device: _Device, size_mw: float, profile: str | None) -> Record:
    p_mw = device.cells.get("p_mw", 0)
    q_ratio = device.cells.get("q_mvar", 0) / p_mw if p_mw else 0.0
    return {
        "generator": device.name,
        "bus": device.bus,
        "unit_mw": size_mw,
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


def _add_storage(net: Any, network: ImportedNetwork, buses: BusNames) -> None:
    dropped = defaultdict(list)  # the names of the units, by the cause
    for device in _in_service(net, "storage", buses):
        name, bus, cells = device
        largest_power = max(abs(device.limit(column) or 0) for column in ("p_mw", "sn_mva", "max_p_mw", "min_p_mw"))
        power = largest_power * cells.get("scaling", 1)
        energy = cells.get("max_e_mwh", 0)
        if not largest_power:
            dropped["Storage with no p_mw, min_p_mw, max_p_mw or sn_mva"].append(name)
            continue
        if power <= 0 or not 0 < energy < inf:
            cause = "Storage at scaling 0" if power <= 0 else "Storage with no max_e_mwh"
            dropped[cause].append(f"{name} ({largest_power:g} MW)")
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
    for cause, names in dropped.items():
        network.note(names, cause)


def _add_simbench_profile(net: Any, network: ImportedNetwork, column: str, tables: tuple[str, ...]) -> str | None:
    """Copies a column from the year of profiles that a SimBench network carries. Returns its name, if it is there."""
    for name in tables:
        table = net.profiles.get(name, ())
        if column in table and "time" in table:
            network.times = network.times or list(map(str, table["time"]))
            network.series[column.casefold()] = table[column].to_numpy(dtype=float).clip(min=0)
            return column.casefold()
    return None
