"""What the devices feed in during one stage if nothing controls them, and what the substations can supply.

The axis "step" runs over all time steps of all scenarios, one scenario after another. Many devices share a series, so
the injections are kept as a product, which is only multiplied out for the steps that are asked for:

    injection[step, bus] = sum over the series of values[step, series] * growth[stage, series] * mva[series, bus]
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.power_flow import Complexes
from planning.data.scenarios import Scenario
from planning.data.series import Series
from planning.devices.base import Device, Passive
from planning.devices.generator import Generator
from planning.devices.substation import Substation
from planning.study.plan import Plan
from planning.study.study import Study

Steps: TypeAlias = Ints | slice  # a selection of steps

ALL_STEPS = slice(None)


class _Injections:
    """The sum of some devices' injections at each bus."""

    def __init__(self, study: Study, terms: Iterable[tuple[Device, Passive]]) -> None:
        columns: dict[Series, int] = {}
        amounts = []
        series_of_term = []
        bus_of_term = []
        for device, (mva, series) in terms:
            if mva:
                amounts.append(mva)
                series_of_term.append(columns.setdefault(series, len(columns)))
                bus_of_term.append(study.tree.index[device.bus])
        self.is_empty = not amounts
        shape = (len(study.tree.buses), len(columns))
        self._mva = sparse.csr_array((amounts, (bus_of_term, series_of_term)), shape=shape, dtype=complex)
        self._values = np.zeros((len(study.hours) * study.steps, len(columns)))  # step x series
        self._growth = np.zeros((len(study.timeline.stages), len(columns)))  # stage x series
        for series, column in columns.items():
            self._values[:, column] = _by_step(study, series)
            self._growth[:, column] = series.by_stage(study)

    def at(self, stage: int, steps: Steps) -> Complexes:
        """The injections (step x bus), in MW + j Mvar."""
        return np.ascontiguousarray((self._mva @ (self._values[steps] * self._growth[stage]).T).T)


class _ExistingDevices(NamedTuple):
    """The part of the injections that no plan changes."""

    at_one_pu: _Injections
    load_slope: _Injections
    generator_slope: _Injections


_EXISTING: WeakKeyDictionary[Study, _ExistingDevices] = WeakKeyDictionary()  # many plans of one study are assessed


class Conditions:
    """The conditions in every step of one stage, with a complete plan's units in service."""

    def __init__(self, study: Study, plan: Plan, stage: int) -> None:
        self.study = study
        self.plan = plan
        self.stage = stage
        if study not in _EXISTING:
            _EXISTING[study] = _existing_devices(study)
        self._existing = _EXISTING[study]
        self._new = _Injections(study, self._terms_of_new_units())

    @cached_property
    def hours(self) -> Floats:
        """The hours of the year that each step stands for."""
        return np.repeat(self.study.hours / self.study.steps, self.study.steps)

    @property
    def follows_voltage(self) -> bool:
        """Whether any injection depends on the voltage."""
        return not (self._existing.load_slope.is_empty and self._existing.generator_slope.is_empty)

    def values(self, series: Series) -> Floats:
        """The value of a series in each step."""
        return np.asarray(_by_step(self.study, series) * series.by_stage(self.study)[self.stage])

    def injection_mva(self, steps: Steps) -> Complexes:
        """What the devices feed in at 1 pu of voltage (step x bus), in MW + j Mvar."""
        injection = self._existing.at_one_pu.at(self.stage, steps)
        if not self._new.is_empty:
            injection += self._new.at(self.stage, steps)
        return injection

    def voltage_response_mva(self, steps: Steps, vm_pu: Floats) -> Complexes:
        """What the devices feed in besides, at these voltages (step x bus).

        That is linear in the squared voltage. Q(U) control saturates at the ends of the voltage band of its bus.
        """
        lowest_pu, highest_pu = self._bands
        of_loads = self._existing.load_slope.at(self.stage, steps) * (vm_pu**2 - 1)
        saturated_pu = np.clip(vm_pu, lowest_pu, highest_pu)
        return np.asarray(of_loads + self._existing.generator_slope.at(self.stage, steps) * (saturated_pu**2 - 1))

    @cached_property
    def capacity_mva(self) -> Floats:
        """What each source can supply (step x source). The plant that holds an island's voltage has no limit here."""
        year = self.study.timeline.stages[self.stage].year
        capacity = np.full((len(self.hours), len(self.study.sources)), np.inf)
        for column, substation in enumerate(self.study.rows(Substation)):
            installed_mva = substation.capacity_mva(year, self.plan.serving(self.study, substation, self.stage))
            capacity[:, column] = installed_mva * self.values(Series(substation.profile))
        return capacity

    @cached_property
    def is_energised(self) -> Mask:
        """Whether each source's feeder has a supply (step x source). It has none while its substation is out."""
        energised = np.ones((len(self.hours), len(self.study.sources)), dtype=bool)
        for column, substation in enumerate(self.study.rows(Substation)):
            energised[:, column] = self.values(Series(substation.profile)) > 0
        return energised

    def step_name(self, step: int) -> str:
        scenario, step_in_scenario = divmod(step, self.study.steps)
        if self.study.steps == 1:
            return self.study.rows(Scenario)[scenario].label
        return self.study.step_label(scenario, step_in_scenario)

    @cached_property
    def _bands(self) -> Floats:
        """The lowest and the highest allowed voltage, 2 x bus."""
        return np.array([bus.band(self.study.settings.network) for bus in self.study.tree.buses]).T

    def _terms_of_new_units(self) -> Iterator[tuple[Device, Passive]]:
        built = {name for _, name in self.plan.built}
        for asset in self.study.candidates:
            if asset.name in built:
                units = self.plan.serving(self.study, asset, self.stage)
                for mva, series in asset.passive_per_new_unit():
                    yield asset, (units * mva, series)


def _existing_devices(study: Study) -> _ExistingDevices:
    slopes = [(device, term) for device in study.devices for term in device.passive_slope(study)]
    return _ExistingDevices(
        _Injections(study, [(device, term) for device in study.devices for term in device.passive()]),
        _Injections(study, [(device, term) for device, term in slopes if not isinstance(device, Generator)]),
        _Injections(study, [(device, term) for device, term in slopes if isinstance(device, Generator)]),
    )


def _by_step(study: Study, series: Series) -> Floats:
    """The values of a series in each step, before growth and trends."""
    return np.broadcast_to(series.by_scenario(study), (len(study.hours), study.steps)).ravel()
