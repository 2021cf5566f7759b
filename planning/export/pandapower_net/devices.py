"""A stage's devices as pandapower's elements, each with the power that the plan's dispatch gives it.

    substations, islands              ext_grid, with the voltage that is held
    loads, flexible demand            load, at constant power, and less what is shed or fed in behind the meter
    generators, gensets, capacitors   sgen. A capacitor is one because its output does not follow the voltage
    storage                           storage, which counts charging as positive
    shunts                            shunt

The results hold no reactive power of a single load, so that is worked out as in `planning.devices.load`. The sum at
each bus is then compared with the injection that the AC check was given, and any difference becomes an sgen of its own.
"""

from collections.abc import Iterator
from math import inf, nan
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.data.grid import Shunt
from planning.data.settings import ALL_GENERATION
from planning.devices import Capacitor, Generator, Genset, Island, Load, Storage, Substation
from planning.devices.base import Device
from planning.devices.flexibility.base import Flexible
from planning.devices.load import voltage_factor
from planning.export.pandapower_net.elements import Element
from planning.export.pandapower_net.operation import StageOperation, installed_mva
from planning.report.run_view import RunView
from planning.words import some_of

_INJECTION_SIGNS = {"load": -1, "storage": -1, "sgen": 1}  # by pandapower's table
_ROUNDING = 1e-5  # of the largest injection at any bus. The dispatch is stored in single precision


class DeviceElements:
    """Converts the devices of a stage. Those that are not yet built, or are retired, are left out."""

    def __init__(self, view: RunView, stage: int, operation: StageOperation) -> None:
        self._view = view
        self._study = view.study
        self._stage = stage
        self._year = view.timeline.stages[stage].year
        self._operation = operation
        self.elements = [*self._sources(), *self._loads(), *self._plants(), *self._stores(), *self._shunts()]

        balances = list(self._balances())
        self.elements += balances
        self.warnings = []
        if balances:
            self.warnings.append(
                "Some of the dispatch belongs to no single device, as when an outage switches shunts off. These sgens "
                f"stand for it: {some_of([balance.fixed['name'] for balance in balances])}."
            )

    def _sources(self) -> Iterator[Element]:
        for source in self._study.sources:
            capacity_mva = installed_mva(self._view, self._stage, source) if isinstance(source, Substation) else 0.0
            columns = {
                "type": "island" if isinstance(source, Island) else "substation",
                "capacity_mva": capacity_mva,
                "min_p_mw": -source.max_export_mw if source.max_export_mw < inf else nan,
            }
            held_pu = self._operation.of(self._study.buses[source.bus], "vm_pu")
            yield self._element("ext_grid", source, columns, vm_pu=held_pu)

    def _loads(self) -> Iterator[Element]:
        for device in self._study.devices:
            if not isinstance(device, Load | Flexible):
                continue
            served_mw = self._operation.of(device, "demand_mw") - self._operation.of(device, "shed_mw")
            if isinstance(device, Flexible):
                columns = {"type": device.kind}
                yield self._element("load", device, columns, p_mw=served_mw, q_mvar=device.q_ratio * served_mw)
            elif device.first_year <= self._year <= (device.last_year or self._year):
                yield self._element("load", device, {"type": "load"}, p_mw=served_mw, q_mvar=self._served_mvar(device))

    def _served_mvar(self, load: Load) -> Floats:
        """The reactive demand at the dispatch's voltage, less the share of the load that is shed."""
        profile = self._operation.values(load.series)
        squared_vm_pu = self._operation.of(self._study.buses[load.bus], "vm_pu") ** 2
        _, q_exponent = load.exponents
        demand_mvar = load.q_mvar * profile * voltage_factor(squared_vm_pu, q_exponent)
        q_ratio = load.q_mvar / load.p_mw if load.p_mw else 0.0
        return demand_mvar - q_ratio * self._operation.of(load, "shed_mw")

    def _plants(self) -> Iterator[Element]:
        for device in self._study.devices:
            if not isinstance(device, Generator | Genset | Capacitor) or not (units := self._units(device)):
                continue
            q_mvar = self._operation.of(device, "q_mvar")
            p_mw = np.zeros_like(q_mvar) if isinstance(device, Capacitor) else self._operation.of(device, "p_mw")
            unit_size, _ = device.unit_size
            columns = {"type": device.kind, "sn_mva": units * unit_size}
            yield self._element("sgen", device, columns, p_mw=p_mw, q_mvar=q_mvar)

    def _stores(self) -> Iterator[Element]:
        for store in self._study.rows(Storage):
            if not (units := self._units(store)):
                continue
            max_e_mwh = units * store.unit_mwh
            columns = {
                "type": store.kind,
                "max_e_mwh": max_e_mwh,
                "min_e_mwh": store.min_level * max_e_mwh,
                "max_p_mw": units * store.unit_mw,
                "min_p_mw": -units * store.unit_mw,
            }
            yield self._element(
                "storage",
                store,
                columns,
                p_mw=self._operation.of(store, "charge_mw") - self._operation.of(store, "discharge_mw"),
                q_mvar=-self._operation.of(store, "q_mvar"),
                soc_percent=100 * self._operation.of(store, "level_mwh") / max_e_mwh,
            )

    def _shunts(self) -> Iterator[Element]:
        for shunt in self._study.rows(Shunt):
            columns = {"vn_kv": self._study.buses[shunt.bus].vn_kv, "p_mw": shunt.p_mw, "q_mvar": shunt.q_mvar}
            yield self._element("shunt", shunt, columns)

    def _balances(self) -> Iterator[Element]:
        """An sgen for each bus at which the devices do not add up to the stored injection."""
        buses = self._study.tree.buses
        injected = [self._operation.of(bus, "p_mw") + 1j * self._operation.of(bus, "q_mvar") for bus in buses]
        missing = np.array(injected)  # bus x snapshot
        largest_mva = np.abs(missing).max()
        for element in self.elements:
            if element.table in _INJECTION_SIGNS:
                power = element.varying["p_mw"] + 1j * element.varying["q_mvar"]
                missing[element.fixed["bus"]] -= _INJECTION_SIGNS[element.table] * power
                largest_mva = max(largest_mva, np.abs(power).max())
        for index, (bus, power) in enumerate(zip(buses, missing, strict=True)):
            if np.abs(power).max() > _ROUNDING * largest_mva:
                columns = {"name": f"balance at {bus.name}", "bus": index, "type": "balance"}
                yield Element("sgen", columns, {"p_mw": power.real, "q_mvar": power.imag})

    def _units(self, asset: Generator | Genset | Capacitor | Storage) -> float:
        """The units in service, existing and new."""
        existing = float(asset.existing_units) if asset.serves_in(self._year) else 0.0
        if isinstance(asset, Generator):
            existing *= self._view.timeline.factor(ALL_GENERATION)[self._stage]
        return existing + self._view.plan.serving(self._study, asset, self._stage)

    def _element(self, table: str, device: Device | Shunt, columns: dict[str, Any], **varying: Floats) -> Element:
        return Element(table, {"name": device.name, "bus": self._study.tree.index[device.bus]} | columns, varying)
