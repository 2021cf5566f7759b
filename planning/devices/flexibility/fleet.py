"""Fleets of electric vehicles (after Gomes et al., 2020).

The n controlled vehicles of a fleet form one battery, which is away at times. In each step t of h hours:

    level[t] = level[t-1] + h * (charge_efficiency * charge - discharge / discharge_efficiency - driving + unmet)
    n * required level <= level <= n * battery_kwh
    0 <= charge, discharge <= n * charger_kw * the share of the step for which they are plugged in
    0 <= unmet <= driving
    cost per hour = wear_cost_per_mwh * discharge

The required level is `departure_level` when the vehicles leave, and `min_level` at all times. `unmet` is the energy for
driving that they left without, and counts as shed load. Only `two-way` charging can discharge, and never while it
charges. A growing fleet may have more smart chargers than vehicles, so n is a variable, which neither may exceed.

The baseline is a vehicle that charges at full power whenever it is plugged in, until its battery is full.

Source: I. Gomes, R. Melicio and V. Mendes, "Comparison between Inflexible and Flexible Charging of Electric Vehicles:
A Study from the Perspective of an Aggregator", Energies 13, 5443, 2020.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.data.scenarios import HOURS_A_DAY
from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, Faults, Range, column
from planning.data.series import Series
from planning.data.settings import ALL_FLEETS
from planning.data.study_data import StudyData
from planning.devices.base import KILO, check_not_negative, check_not_scaled
from planning.devices.contract import DeviceBuilder, Steps, YearTotals
from planning.devices.flexibility.base import Flexible

_HOUR_OF_DAY = Range("from 0 to 24", 0, 24)
_SHORTFALL = "charge that is missing on departure, MW"

_ROUNDING_KWH = 1e-9  # A smaller deficit is a rounding error, and not a fault of the study.
_ROUNDING_HOURS = 1e-3  # Times this close count as equal, since a step such as 1/3 h can only be typed approximately.
_SHARE_DECIMALS = 9  # Rounding the plugged-in share of a step makes it exactly 0 or 1 where it should be.
_CACHED_SIMULATIONS = 4  # A row asks for its simulation several times in succession, so a few entries suffice.


@dataclass(frozen=True, kw_only=True)
class Fleet(Flexible):
    """Groups of identical electric vehicles that arrive and leave at the same times.

    A vehicle charges at full power from when it is plugged in until its battery is full. A unit is a smart charger that
    makes one vehicle flexible, so that its charging can be scheduled.

    To say when the vehicles are plugged in, give either `arrival_hour` and `departure_hour`, or a `driving_profile`.
    The hours count from the start of the scenario and recur every day. A growth rate or trend named `all_fleets` scales
    `count` and `existing_units`.
    """

    TABLE = "fleets"
    KEY = "fleet"
    TECHNOLOGY = "smart charger"
    CONSUMERS = "vehicles"
    GROWS_AS = ALL_FLEETS

    fleet: str = column("The name of the fleet.")
    battery_kwh: float = column("The energy capacity of a vehicle's battery, in kWh.", within=POSITIVE)
    charger_kw: float = column("The rated power of a vehicle's charger, measured at the bus, in kW.", within=POSITIVE)
    driving_kwh: float = column(
        "The energy that a vehicle uses between leaving and coming back, in kWh. With a `driving_profile`, it is the "
        "energy used in one time step when that profile is 1.",
        within=NOT_NEGATIVE,
    )
    arrival_hour: float | None = column("The hour of the day at which the vehicles are plugged in.", None, _HOUR_OF_DAY)
    departure_hour: float | None = column(
        "The hour of the day at which the vehicles leave. If it is before `arrival_hour`, they stay overnight.",
        None,
        _HOUR_OF_DAY,
    )
    driving_profile: str | None = column(
        "The profile that multiplies `driving_kwh`. The vehicles are away while it is above 0, and plugged in at 0.",
        None,
        refers="profiles",
    )
    charging: str = column(
        "What a flexible vehicle may do. With `smart`, it charges at any time while it is plugged in. With `two-way`, "
        "it may also discharge into the network. With `uncontrolled`, no vehicle is flexible.",
        "smart",
        choices=("uncontrolled", "smart", "two-way"),
    )
    departure_level: float = column(
        "The state of charge that a vehicle needs when it leaves, as a share of `battery_kwh`.", 1.0, SHARE
    )
    min_level: float = column("The lowest allowed state of charge, as a share of `battery_kwh`.", 0.0, SHARE)
    charge_efficiency: float = column("The share of the energy drawn from the bus that is stored.", 1.0, EFFICIENCY)
    discharge_efficiency: float = column(
        "The share of the energy taken out of the battery that reaches the bus.", 1.0, EFFICIENCY
    )
    wear_cost_per_mwh: float = column(
        "The cost of battery wear, in currency per MWh that is discharged into the bus.", 0.0, NOT_NEGATIVE
    )

    @property
    def baseline(self) -> tuple[float, Series]:
        return KILO, Series(trend=ALL_FLEETS, shape=self._baseline_kw)

    def has_room(self, year: int, new_units: float) -> bool:
        return True  # a fleet may have more chargers than vehicles

    def faults(self) -> Faults:
        yield from super().faults()
        hours = [hour % HOURS_A_DAY for hour in (self.arrival_hour, self.departure_hour) if hour is not None]
        hours_needed = 0 if self.driving_profile else 2
        if len(hours) != hours_needed:
            yield "arrival_hour", "give both arrival_hour and departure_hour, or else a driving_profile."
        elif hours and hours[0] == hours[1]:
            yield "departure_hour", "it leaves when it arrives. Change one."
        if self.max_units and self.charging == "uncontrolled":
            yield "charging", 'a unit would change nothing. Write "smart" or "two-way", or set max_units to 0.'

    def conflicts(self, study: StudyData) -> Faults:
        # Unlike other groups, a fleet may have more units than `count`, since it may grow.
        length = study.steps * study.settings.step_hours
        days = max(round(length / HOURS_A_DAY), 1)
        if not self.driving_profile and abs(length - HOURS_A_DAY * days) > _ROUNDING_HOURS:
            yield "arrival_hour", f"a scenario lasts {length:g} h, and hours of the day need whole days. Lengthen it."
            return
        yield from check_not_scaled(study, "driving_profile", self.driving_profile)
        yield from check_not_negative(study, "driving_profile", self.driving_profile, "driving")
        yield from self._check_enough_charge(study)

    def flexible_total(self, builder: DeviceBuilder, factor: float, series: Series | None = None) -> Steps:
        """Returns factor * series, summed over the controlled vehicles."""
        if self.charging == "uncontrolled":
            return 0.0
        # The fleet's growth is dropped from the series, because the number of controlled vehicles includes it.
        per_vehicle = Series(shape=series.shape) if series else Series()
        return factor * builder.series(per_vehicle) * builder.single("controlled")

    def inflexible_total(self, builder: DeviceBuilder, factor: float, series: Series) -> Steps:
        """With a driving profile this is a datum times a variable, which may not be part of an injection."""
        total = super().inflexible_total(builder, factor, series)
        if not self.driving_profile:
            return total
        uncontrolled = builder.variable("uncontrolled")
        builder.equal(uncontrolled, total)
        return uncontrolled

    def operate(self, builder: DeviceBuilder) -> None:
        if self.charging == "uncontrolled":
            unserved = self.connect(builder, 0.0, (0, 0))
            builder.fall_short(_SHORTFALL, unserved)
            builder.report(level_mwh=0.0, discharge_mw=0.0)
            return

        hours = builder.settings.step_hours
        charger_mw = KILO * self.charger_kw
        controlled = self._add_controlled_vehicles(builder)
        plugged_in_mw = self.flexible_total(builder, charger_mw, Series(shape=self._plugged_in_share))
        driving = self.flexible_total(builder, KILO / hours, Series(shape=self._driving_kwh))

        charge = builder.variable("charge", 0, plugged_in_mw)
        discharge = 0.0
        least_mw = 0.0  # of one vehicle
        if self.charging == "two-way":
            discharge = builder.variable("discharge", 0, plugged_in_mw)
            least_mw = -charger_mw
            highest_growth = Series(trend=ALL_FLEETS).highest(builder.study)
            builder.never_both(charge, discharge, plugged_in_mw, charger_mw * self.count * highest_growth)
            builder.pay("wear", self.wear_cost_per_mwh * discharge)

        required = self.flexible_total(builder, KILO, Series(shape=self._required_kwh))
        level = builder.variable("level", required, KILO * self.battery_kwh * controlled)
        unmet = builder.variable("unmet", 0, driving)
        stored = self.charge_efficiency * charge - discharge / self.discharge_efficiency
        builder.equal(level, np.roll(level, 1) + hours * (stored - driving + unmet))

        unserved = self.connect(builder, charge - discharge, (least_mw, charger_mw), unmet / self.charge_efficiency)
        builder.fall_short(_SHORTFALL, unserved)
        builder.report(level_mwh=level, discharge_mw=discharge)

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        return super().figures(year, new_units) | {"discharged_mwh": year.energy(self, "discharge_mw")}

    def _add_controlled_vehicles(self, builder: DeviceBuilder) -> Steps:
        """Returns the number of controlled vehicles, which is at most that of smart chargers and that of vehicles."""
        controlled = builder.single("controlled")
        existing_chargers = self.flexible_already * builder.series(Series(last_year=self.last_year, trend=ALL_FLEETS))
        new_chargers = builder.capacity(1, 0)
        builder.overall(None, controlled - existing_chargers - new_chargers, 0)
        vehicles = self.count * builder.series(Series(trend=ALL_FLEETS))
        builder.overall(None, controlled - vehicles, 0)
        return controlled

    def _check_enough_charge(self, study: StudyData) -> Faults:
        """Yields a fault for the first step in which even charging at full power leaves the level too low."""
        run = _charge_at_full_power(self, study)
        is_short = run.deficit_kwh > _ROUNDING_KWH
        if is_short.any():
            scenario, step = np.argwhere(is_short)[0]
            level = run.level_kwh[scenario, step]
            deficit = run.deficit_kwh[scenario, step]
            fault = f"even at full power it has {level:.4g} kWh in {study.step_label(scenario, step)}"
            remedy = "Give it more power or time, or less driving or a lower level."
            yield "charger_kw", f"{fault}, which is {deficit:.4g} kWh too little. {remedy}"

    # The series of one vehicle. Each is scenario x step.

    def _plugged_in_share(self, study: StudyData) -> Floats:
        """Returns the share of each step for which it is plugged in."""
        if self.driving_profile:
            return np.where(study.profiles[self.driving_profile] <= 0, 1.0, 0.0)
        assert self.arrival_hour is not None and self.departure_hour is not None
        stay_hours = (self.departure_hour - self.arrival_hour) % HOURS_A_DAY
        days, hours_since_arrival = np.divmod(_step_boundaries(study) - self.arrival_hour, HOURS_A_DAY)
        cumulative_hours = days * stay_hours + np.minimum(hours_since_arrival, stay_hours)
        shares = np.diff(cumulative_hours) / study.settings.step_hours
        return _in_every_scenario(shares.round(_SHARE_DECIMALS), study)

    def _departures(self, study: StudyData) -> Floats:
        """Returns how often it leaves during each step, or at its end."""
        if self.driving_profile:
            plugged_in = self._plugged_in_share(study)
            away_in_next_step = np.roll(1 - plugged_in, -1, axis=1)
            return plugged_in * away_in_next_step
        assert self.departure_hour is not None
        since_departure = _step_boundaries(study) - self.departure_hour + _ROUNDING_HOURS
        cumulative_departures = np.floor(since_departure / HOURS_A_DAY)
        return _in_every_scenario(np.diff(cumulative_departures), study)

    def _driving_kwh(self, study: StudyData) -> Floats:
        """Returns the energy for driving. Without a profile, a trip uses all of it in the step after the departure."""
        if self.driving_profile:
            return self.driving_kwh * study.profiles[self.driving_profile]
        return self.driving_kwh * np.roll(self._departures(study), 1, axis=1)

    def _required_kwh(self, study: StudyData) -> Floats:
        """Returns the lowest allowed level at the end of each step."""
        for_departure = np.where(self._departures(study) > 0, self.departure_level, 0.0)
        return self.battery_kwh * np.maximum(self.min_level, for_departure)

    def _baseline_kw(self, study: StudyData) -> Floats:
        return _charge_at_full_power(self, study).power_kw


def _step_boundaries(study: StudyData) -> Floats:
    """Returns the hours from the start of a scenario to the start of each step, and to the end of the last."""
    return np.arange(study.steps + 1) * study.settings.step_hours


def _in_every_scenario(by_step: Floats, study: StudyData) -> Floats:
    return np.tile(by_step, (len(study.hours), 1))


class _ChargingRun(NamedTuple):
    power_kw: Floats  # scenario x step
    level_kwh: Floats  # scenario x step; at the end of the step
    deficit_kwh: Floats  # scenario x step; positive where the level is too low


@lru_cache(maxsize=_CACHED_SIMULATIONS)
def _charge_at_full_power(fleet: Fleet, study: StudyData) -> _ChargingRun:
    """Simulates a vehicle that charges as early as it can. No other schedule has a higher level in any step."""
    kwh_per_kw = study.settings.step_hours * fleet.charge_efficiency
    available_kw = fleet.charger_kw * fleet._plugged_in_share(study)  # scenario x step
    driving_kwh = fleet._driving_kwh(study)  # scenario x step

    power_kw = np.zeros(available_kw.shape)
    level_kwh = np.zeros(available_kw.shape)
    level = np.full(len(available_kw), fleet.battery_kwh)  # by scenario
    # The first repetition starts full. The second ends as it began, unless the vehicle uses more than it can charge.
    for _ in range(2):
        at_start = level
        for step in range(study.steps):
            room_kwh = fleet.battery_kwh - level + driving_kwh[:, step]
            power_kw[:, step] = np.minimum(available_kw[:, step], room_kwh / kwh_per_kw)
            level = level + kwh_per_kw * power_kw[:, step] - driving_kwh[:, step]
            level_kwh[:, step] = level

    deficit_kwh = fleet._required_kwh(study) - level_kwh
    deficit_kwh[:, -1] = np.maximum(deficit_kwh[:, -1], at_start - level)  # it must also end no lower than it began
    return _ChargingRun(power_kw, level_kwh, deficit_kwh)
