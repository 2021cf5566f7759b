"""Checks of single rows against the rest of the study.

A *conflict* is a contradiction, and stops the study from being read. A *caution* is allowed but probably not meant,
and becomes a warning. Devices make most of their own checks. Those of buses and branches are here, and so are those
that need the network's tree, which a device does not see.
"""

from collections.abc import Callable, Iterator, Mapping
from math import inf

from cases.parsing.rows import TypedTable
from planning.data.grid import Branch, Bus
from planning.data.schema import Faults, Row
from planning.data.settings import NetworkModel
from planning.devices.base import Device
from planning.devices.genset import Genset
from planning.devices.island import Island
from planning.devices.storage import Storage
from planning.devices.substation import Substation
from planning.study.study import Study
from planning.study.tree import Line


def conflicts(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Yields a message for each conflict. The settings, the profiles and the futures must be free of faults."""
    return _messages(study, tables, _conflicts_of)


def cautions(study: Study, tables: Mapping[str, TypedTable]) -> Iterator[str]:
    """Yields a message for each caution. The study must be free of faults."""
    return _messages(study, tables, _cautions_of)


def _messages(study: Study, tables: Mapping[str, TypedTable], check: Callable[[Row, Study], Faults]) -> Iterator[str]:
    """Checks each row that has no fault of its own, and puts the file, row and column before each message."""
    for table in tables.values():
        for row in table.rows:
            if row.line not in table.flawed:
                for column, message in check(row, study):
                    yield f"{table.place(row, column)}: {message}"


def _conflicts_of(row: Row, study: Study) -> Faults:
    if isinstance(row, Bus):
        yield from _bus_conflicts(row, study)
    if isinstance(row, Branch):
        yield from _branch_conflicts(row, study)
    if isinstance(row, Device):
        yield from row.conflicts(study)


def _cautions_of(row: Row, study: Study) -> Faults:
    if isinstance(row, Branch):
        yield from _branch_cautions(row, study)
    if isinstance(row, Device):
        yield from row.cautions(study)
    if isinstance(row, Island) and _lacks_reactive_power(row.bus, study):
        yield "island", "nothing on it gives reactive power, so a load or line that needs any cannot be served."
    if isinstance(row, Substation) and _has_outage_and_plant(row, study) and _lacks_reactive_power(row.bus, study):
        yield "profile", "nothing on its feeder gives reactive power in an outage. Give a store or genset a unit_mvar."


def _bus_conflicts(bus: Bus, study: Study) -> Faults:
    low, high = bus.band(study.settings.network)
    if low > high:
        column = "min_vm_pu" if bus.min_vm_pu else "max_vm_pu"
        yield column, f"the lowest voltage, {low:g}, is above the highest, {high:g}. Widen the band."


def _branch_conflicts(branch: Branch, study: Study) -> Faults:
    has_one_voltage = study.buses[branch.from_bus].vn_kv == study.buses[branch.to_bus].vn_kv
    if (branch.tap_ratio != 1 or branch.tap_step) and branch.tap_bus is None and has_one_voltage:
        yield "tap_bus", "both ends have one voltage, so say which has the tap."
    elif branch.tap_step:
        yield from _tap_changer_conflicts(branch, study)
    may_be_closed = branch.closed or branch.switchable
    if study.settings.network.model == NetworkModel.BLOCK_LOSSES and may_be_closed and branch.max_mva == inf:
        yield "max_mva", 'block-losses spaces its blocks over the rating. Give one, or use "branch-flow".'


def _tap_changer_conflicts(branch: Branch, study: Study) -> Faults:
    if study.settings.network.model == NetworkModel.BLOCK_LOSSES:
        yield "tap_step", 'block-losses has no tap changers on branches. Use "branch-flow".'
    if branch.switchable or not branch.closed:
        yield "tap_step", "a branch with a tap changer must always be closed. Leave tap_step blank, or close it."
    ends = sorted((branch.from_bus, branch.to_bus), key=lambda bus: study.buses[bus].vn_kv)
    tap_bus = branch.tap_bus or ends[-1]
    if any(line.branch.name == branch.name and line.child == study.tree.index[tap_bus] for line in study.tree.lines):
        yield "tap_bus", f'a tap changer must be at the end nearer the substation, and "{tap_bus}" is the other.'
        return
    for line in study.tree.tap_changers:
        if line.branch.name == branch.name:
            yield from _too_coarse_for_a_band(line, study)


def _too_coarse_for_a_band(line: Line, study: Study) -> Faults:
    for index in study.topology.may_be_fed_through(line):
        bus = study.tree.buses[index]
        low, high = bus.band(study.settings.network)
        reserve = study.tap_reserves[index]
        if low <= high and low * (1 + reserve) > high * (1 - reserve):
            yield "tap_step", f"the voltage band of {bus.label} is narrower than a step of its taps. Widen it."
            return


def _branch_cautions(branch: Branch, study: Study) -> Faults:
    if branch.switchable and branch.closed != study.tree.has(branch):
        state = "open" if branch.closed else "closed"
        yield "closed", f"as given, the network is not radial. Wherever no plan sets it, it counts as {state}."


def _has_outage_and_plant(substation: Substation, study: Study) -> bool:
    has_outage = substation.profile is not None and study.lowest[substation.profile] <= 0
    return has_outage and any(isinstance(device, Storage | Genset) for device in _on_feeder_of(substation.bus, study))


def _lacks_reactive_power(bus: str, study: Study) -> bool:
    """Whether the feeder of a bus needs reactive power, and has no device that gives any."""
    tree = study.tree
    feeder = tree.feeder[tree.index[bus]]
    devices = _on_feeder_of(bus, study)
    has_reactive_load = any(getattr(device, "q_mvar", 0) for device in devices)
    has_reactance = any(line.x for line in tree.lines if tree.feeder[line.child] == feeder)
    return (has_reactive_load or has_reactance) and not any(device.gives_reactive_power for device in devices)


def _on_feeder_of(bus: str, study: Study) -> list[Device]:
    tree = study.tree
    feeder = tree.feeder[tree.index[bus]]
    return [device for device in study.devices if tree.feeder.get(tree.index[device.site(study)]) == feeder]
