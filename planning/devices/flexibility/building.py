"""Buildings that are cooled or heated within a comfort band (after Erenoglu et al.).

A building is one thermal capacity behind one thermal resistance. In each step t of h hours, its temperature T follows

    T[t] = T[t-1] + exchange * (outdoors[t] - T[t-1]) + kelvin_per_kw * (heating[t] - cooling[t])
    exchange = loss_kw_per_k * h / capacity_kwh_per_k
    kelvin_per_kw = cop * h / capacity_kwh_per_k

    0 <= heating <= heating_kw, 0 <= cooling <= cooling_kw, and at most one of them is positive
    min_temperature_c - discomfort <= T <= max_temperature_c + discomfort
    cost per hour = discomfort_cost_per_kh * discomfort

The model holds these equations summed over the flexible buildings. The sum of their temperatures is its variable, since
a mean would have to be multiplied by their number, which is a decision. The baseline is a simulated thermostat.

Source: A. K. Erenoglu, I. Sengor, O. Erdinc, A. Tascikaraoglu and J. P. S. Catalao, "Optimal Energy Management System
for Microgrids considering Energy Storage, Demand Response and Renewable Power Generation", manuscript.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import NOT_NEGATIVE, POSITIVE, Faults, Range, column
from planning.data.series import Series
from planning.data.study_data import StudyData
from planning.devices.base import KILO, check_not_scaled
from planning.devices.contract import DeviceBuilder, Steps
from planning.devices.flexibility.base import Flexible

_TEMPERATURE = Range("from -100 to 100", -100, 100)

_PERIODIC_WITHIN_K = 1e-10  # The thermostat's simulation is periodic once a repetition changes no more than this.
_MOST_REPETITIONS = 2_000  # This bounds the time that is spent on a building that converges very slowly.
_CACHED_SIMULATIONS = 4  # A row asks for its simulation several times in succession, so a few entries suffice.


@dataclass(frozen=True, kw_only=True)
class Building(Flexible):
    """Groups of identical buildings with air conditioners or heat pumps.

    A thermostat holds each building at its set point. A unit is a controller that makes one building flexible: its
    temperature may then move freely within the comfort band, from `min_temperature_c` to `max_temperature_c`. Heating
    and cooling can run at any power up to their rating.
    """

    TABLE = "buildings"
    KEY = "building"
    TECHNOLOGY = "building control"
    CONSUMERS = "buildings"

    building: str = column("The name of the group of buildings.")
    outdoor_profile: str = column("The profile of the outdoor temperature, in degrees Celsius.", refers="profiles")
    loss_kw_per_k: float = column(
        "The heat flow through a building's envelope, in kW per degree of difference to the outdoor temperature.",
        within=POSITIVE,
    )
    capacity_kwh_per_k: float = column("The heat capacity of a building, in kWh per degree.", within=POSITIVE)
    min_temperature_c: float = column(
        "The lowest comfortable indoor temperature, in degrees Celsius.", within=_TEMPERATURE
    )
    max_temperature_c: float = column(
        "The highest comfortable indoor temperature, in degrees Celsius.", within=_TEMPERATURE
    )
    set_point_c: float | None = column(
        "The set point of the thermostat, in degrees Celsius. Blank means the middle of the comfort band.",
        None,
        _TEMPERATURE,
    )
    cooling_kw: float = column("The rated electric power of a building's cooling, in kW.", 0.0, NOT_NEGATIVE)
    heating_kw: float = column("The rated electric power of a building's heating, in kW.", 0.0, NOT_NEGATIVE)
    cop: float = column(
        "The coefficient of performance: the kW of heating or cooling for each kW of electric power.", 1.0, POSITIVE
    )
    discomfort_cost_per_kh: float = column(
        "The penalty for a building that is outside the comfort band, in currency per degree and hour.", 10.0, POSITIVE
    )

    @property
    def baseline(self) -> tuple[float, Series]:
        return KILO, Series(shape=self._baseline_kw)

    def faults(self) -> Faults:
        yield from super().faults()
        low = self.min_temperature_c
        high = self.max_temperature_c
        if low > high:
            yield "min_temperature_c", f"{low:g} is above max_temperature_c, {high:g}. Change one."
        elif self.set_point_c is not None and not low <= self.set_point_c <= high:
            yield "set_point_c", f"{self.set_point_c:g} is outside the band, {low:g} to {high:g}. Change one."
        if not self.cooling_kw and not self.heating_kw:
            yield "cooling_kw", "it is neither cooled nor heated. Give cooling_kw, heating_kw or both."

    def conflicts(self, study: StudyData) -> Faults:
        yield from super().conflicts(study)
        yield from check_not_scaled(study, "outdoor_profile", self.outdoor_profile)
        hours = study.settings.step_hours
        time_constant = self.capacity_kwh_per_k / self.loss_kw_per_k
        if hours > time_constant:  # one step would then overshoot the outdoor temperature
            too_long = f"a step of {hours:g} h is longer than its time constant, {time_constant:.3g} h"
            yield "capacity_kwh_per_k", f"{too_long}. Use shorter steps, or count the mass of its walls."

    def operate(self, builder: DeviceBuilder) -> None:
        exchange, kelvin_per_kw = self._thermal_coefficients(builder.study)
        cooling = builder.variable("cooling", 0, self.flexible_total(builder, KILO * self.cooling_kw))
        heating = builder.variable("heating", 0, self.flexible_total(builder, KILO * self.heating_kw))
        temperature_sum = builder.variable("temperature_sum")
        retained = (1 - exchange) * np.roll(temperature_sum, 1)
        from_outdoors = self.flexible_total(builder, exchange, Series(self.outdoor_profile))
        builder.equal(temperature_sum, retained + from_outdoors + kelvin_per_kw / KILO * (heating - cooling))
        self._price_discomfort(builder, temperature_sum)

        rated_mw = KILO * (self.cooling_kw + self.heating_kw)
        if self.cooling_kw and self.heating_kw:
            capacity = self.flexible_total(builder, rated_mw)
            builder.never_both(heating, cooling, capacity, self.count * rated_mw, "heats while it cools")

        # Unmet power is paid for as shed load. As in an inflexible building, it does not change the temperature.
        unmet = builder.variable("unmet", 0, cooling + heating)
        unserved = self.connect(builder, cooling + heating - unmet, (0, rated_mw), unmet)
        builder.fall_short("power for comfort, MW", unserved)
        inflexible_sum = self.inflexible_total(builder, 1, Series(shape=self._baseline_c))
        builder.report(temperature_c=(temperature_sum + inflexible_sum) / self.count)

    def _price_discomfort(self, builder: DeviceBuilder, temperature_sum: Steps) -> None:
        """Pays for the degrees by which the buildings, flexible or not, are outside the comfort band."""
        discomfort = builder.variable("discomfort", 0)
        lowest_sum = self.flexible_total(builder, 1, Series(shape=self._lowest_c))
        builder.at_most(lowest_sum - discomfort, temperature_sum)
        highest_sum = self.flexible_total(builder, 1, Series(shape=self._highest_c))
        builder.at_most(temperature_sum, highest_sum + discomfort)
        total = discomfort + self.inflexible_total(builder, 1, Series(shape=self._baseline_discomfort_k))
        builder.fall_short("outside the comfort band, K over all buildings", total, self.discomfort_cost_per_kh)

    def _thermal_coefficients(self, study: StudyData) -> tuple[float, float]:
        """Returns `exchange` and `kelvin_per_kw` of the equations above."""
        kelvin_per_kw_of_heat = study.settings.step_hours / self.capacity_kwh_per_k
        return self.loss_kw_per_k * kelvin_per_kw_of_heat, self.cop * kelvin_per_kw_of_heat

    # The series of one building. Each is scenario x step.

    def _baseline_kw(self, study: StudyData) -> Floats:
        return _simulate_thermostat(self, study).power_kw

    def _baseline_c(self, study: StudyData) -> Floats:
        return _simulate_thermostat(self, study).temperature_c

    def _lowest_c(self, study: StudyData) -> Floats:
        """Returns the lowest temperature without a penalty. Without heating, it may be as cold as the baseline."""
        baseline = self._baseline_c(study)
        if self.heating_kw:
            return np.full_like(baseline, self.min_temperature_c)
        return np.minimum(self.min_temperature_c, baseline)

    def _highest_c(self, study: StudyData) -> Floats:
        """Returns the highest temperature without a penalty. Without cooling, it may be as warm as the baseline."""
        baseline = self._baseline_c(study)
        if self.cooling_kw:
            return np.full_like(baseline, self.max_temperature_c)
        return np.maximum(self.max_temperature_c, baseline)

    def _baseline_discomfort_k(self, study: StudyData) -> Floats:
        baseline = self._baseline_c(study)
        return np.abs(baseline - np.clip(baseline, self._lowest_c(study), self._highest_c(study)))


class _ThermostatRun(NamedTuple):
    power_kw: Floats  # scenario x step; electric, for heating or cooling
    temperature_c: Floats  # scenario x step; at the end of the step


@lru_cache(maxsize=_CACHED_SIMULATIONS)
def _simulate_thermostat(building: Building, study: StudyData) -> _ThermostatRun:
    """Simulates a building that keeps as near to its set point as its ratings allow.

    Each scenario is repeated until it ends at the temperature at which it began.
    """
    outdoors = study.profiles[building.outdoor_profile]  # scenario x step
    exchange, kelvin_per_kw = building._thermal_coefficients(study)
    set_point = building.set_point_c
    if set_point is None:
        set_point = (building.min_temperature_c + building.max_temperature_c) / 2

    power_kw = np.zeros(outdoors.shape)
    temperature_c = np.zeros(outdoors.shape)
    indoors = np.full(len(outdoors), set_point)  # by scenario
    for _ in range(_MOST_REPETITIONS):
        at_start = indoors
        for step in range(study.steps):
            without_power = indoors + exchange * (outdoors[:, step] - indoors)
            needed_kw = (set_point - without_power) / kelvin_per_kw  # negative for cooling
            applied_kw = np.clip(needed_kw, -building.cooling_kw, building.heating_kw)
            indoors = without_power + kelvin_per_kw * applied_kw
            power_kw[:, step] = np.abs(applied_kw)
            temperature_c[:, step] = indoors
        if np.abs(indoors - at_start).max() < _PERIODIC_WITHIN_K:
            break
    return _ThermostatRun(power_kw, temperature_c)
