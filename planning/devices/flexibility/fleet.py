"""Fleets of electric vehicles, each fleet as one battery that is away at times (Gomes et al., 2020)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, Faults, Range, column
from planning.data.series import Series
from planning.data.settings import ALL_FLEETS
from planning.devices.base import KILO, negative_profile, scaled_profile
from planning.devices.flexibility.base import Flexible

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder, Steps
    from planning.study.study import Study


_HOUR = Range("from 0 to 24", 0, 24)
_ROUNDING_KWH = 1e-9
_MISSING = "charge that is missing on departure, MW"


@dataclass(frozen=True, kw_only=True)
class Fleet(Flexible):
    """Like vehicles with like habits. One charges at full power from when it is plugged in, unless a unit steers it.

    Give `arrival_hour` and `departure_hour`, which count from the start of the scenario and recur daily, or a
    `driving_profile`. `all_fleets` gives `count` and the existing units a growth or trend.
    """

    TABLE = "fleets"
    KEY = "fleet"
    TECHNOLOGY = "smart charger"
    CONSUMERS = "vehicles"
    GROWS_AS = ALL_FLEETS

    fleet: str = column("Its name.")
    battery_kwh: float = column("The highest level of its battery.", within=POSITIVE)
    charger_kw: float = column("The most power, at the bus.", within=POSITIVE)
    driving_kwh: float = column(
        "Used between leaving and coming back; or in a step, times the profile.", within=NOT_NEGATIVE
    )
    arrival_hour: float | None = column("When it is plugged in.", None, _HOUR)
    departure_hour: float | None = column("When it leaves. Before `arrival_hour`, that is the next day.", None, _HOUR)
    driving_profile: str | None = column("It is away where this is above 0.", None, refers="profiles")
    charging: str = column("What a steered vehicle may do.", "smart", choices=("uncontrolled", "smart", "two-way"))
    departure_level: float = column("The share of its battery that it wants when it leaves.", 1.0, SHARE)
    min_level: float = column("The lowest level, as a share of the highest.", 0.0, SHARE)
    charge_efficiency: float = column("The share of the charge that is stored.", 1.0, EFFICIENCY)
    discharge_efficiency: float = column("The share of what is drawn that reaches the bus.", 1.0, EFFICIENCY)
    wear_cost_per_mwh: float = column("Paid for what it discharges into the bus.", 0.0, NOT_NEGATIVE)

    @property
    def usual(self) -> tuple[float, Series]:
        return KILO, Series(trend=ALL_FLEETS, shape=self._usual_kw)

    def faults(self) -> Faults:
        yield from super().faults()
        hours = [hour % 24 for hour in (self.arrival_hour, self.departure_hour) if hour is not None]
        if len(hours) != (0 if self.driving_profile else 2):
            yield "arrival_hour", "give both arrival_hour and departure_hour, or else a driving_profile."
        elif hours and hours[0] == hours[1]:
            yield "departure_hour", "it leaves when it arrives. Change one."
        if self.max_units and self.charging == "uncontrolled":
            yield "charging", 'a unit would change nothing. Write "smart" or "two-way", or set max_units to 0.'

    def conflicts(self, study: "Study") -> Faults:
        length = study.steps * study.settings.step_hours
        if not self.driving_profile and abs(length - 24 * max(round(length / 24), 1)) > 1e-3:
            yield "arrival_hour", f"a scenario lasts {length:g} h, and hours of the day need whole days. Lengthen it."
            return
        yield from scaled_profile(study, "driving_profile", self.driving_profile)
        yield from negative_profile(study, self.driving_profile, "driving", "driving_profile")
        _, level, lacking = _at_full_power(self, study)
        for scenario, step in np.argwhere(lacking > _ROUNDING_KWH)[:1]:
            place = f"{study.tables['scenarios'][scenario].label}, step {study.step_numbers[step]}"
            lack = f"even at full power it has {level[scenario, step]:.4g} kWh in {place}"
            remedy = "Give it more power or time, or less driving or a lower level."
            yield "charger_kw", f"{lack}, which is {lacking[scenario, step]:.4g} kWh too little. {remedy}"

    def of_flexible(self, builder: "BlockBuilder", factor: float = 1.0, series: Series | None = None) -> "Steps":
        """There may be more chargers than vehicles as yet, so how many are in use is a decision."""
        if self.charging == "uncontrolled":
            return 0.0
        return factor * builder.series(Series(shape=series.shape) if series else Series()) * builder.single("steered")

    def operate(self, builder: "BlockBuilder") -> None:
        if self.charging == "uncontrolled":
            builder.fall_short(_MISSING, self.connect(builder, 0.0, (0, 0)))
            return builder.report(level_mwh=0.0, discharge_mw=0.0)
        hours = builder.settings.step_hours
        growth = Series(trend=ALL_FLEETS)
        steered = builder.single("steered")
        existing = self.flexible_already * builder.series(Series(last_year=self.last_year, trend=ALL_FLEETS))
        builder.overall(None, steered - existing - builder.capacity(1, 0), 0)
        builder.overall(None, steered - self.count * builder.series(growth), 0)

        power = self.of_flexible(builder, KILO * self.charger_kw, Series(shape=self._plugged))
        driving = self.of_flexible(builder, KILO / hours, Series(shape=self._driving_kwh))
        charge = builder.variable("charge", 0, power)
        discharge = 0.0
        if two_way := self.charging == "two-way":
            discharge = builder.variable("discharge", 0, power)
            most_mw = KILO * self.charger_kw * self.count * growth.by_stage(builder.study).max()
            builder.never_both(charge, discharge, power, most_mw)
            builder.pay("wear", self.wear_cost_per_mwh * discharge)
        floor = self.of_flexible(builder, KILO, Series(shape=self._floor_kwh))
        level = builder.variable("level", floor, KILO * self.battery_kwh * steered)
        missing = builder.variable("missing", 0, driving)  # what a vehicle left without, and must find elsewhere
        stored = self.charge_efficiency * charge - discharge / self.discharge_efficiency
        builder.equal(level, np.roll(level, 1) + hours * (stored - driving + missing))
        span_mw = (-KILO * self.charger_kw * two_way, KILO * self.charger_kw)
        builder.fall_short(
            _MISSING, self.connect(builder, charge - discharge, span_mw, missing / self.charge_efficiency)
        )
        return builder.report(level_mwh=level, discharge_mw=discharge)

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        return super().figures(year, new_units) | {"discharged_mwh": year.energy(self, "discharge_mw")}

    def _plugged(self, study: "Study") -> Floats:
        """The share of each step."""
        if self.driving_profile:
            return (study.profiles[self.driving_profile] <= 0).astype(float)
        assert self.arrival_hour is not None and self.departure_hour is not None
        hours = study.settings.step_hours
        stay = (self.departure_hour - self.arrival_hour) % 24
        days, within = np.divmod(np.arange(study.steps + 1) * hours - self.arrival_hour, 24)
        shares = np.diff(days * stay + np.minimum(within, stay)) / hours
        return np.tile(shares.round(9), (len(study.hours), 1))

    def _trips(self, study: "Study") -> Floats:
        """How many begin in or at the end of each step."""
        if self.driving_profile:
            return self._plugged(study) * np.roll(1 - self._plugged(study), -1, axis=1)
        assert self.departure_hour is not None
        ends = np.arange(study.steps + 1) * study.settings.step_hours
        return np.tile(np.diff(np.floor((ends - self.departure_hour + 1e-3) / 24)), (len(study.hours), 1))

    def _driving_kwh(self, study: "Study") -> Floats:
        if self.driving_profile:
            return self.driving_kwh * study.profiles[self.driving_profile]
        return self.driving_kwh * np.roll(self._trips(study), 1, axis=1)

    def _floor_kwh(self, study: "Study") -> Floats:
        return self.battery_kwh * np.maximum(self.min_level, self.departure_level * (self._trips(study) > 0))

    def _usual_kw(self, study: "Study") -> Floats:
        return _at_full_power(self, study)[0]


@lru_cache(maxsize=4)
def _at_full_power(fleet: Fleet, study: "Study") -> Floats:
    """The kW, the level, and how far that is below its floor. No way of charging keeps the level higher."""
    per_kw = study.settings.step_hours * fleet.charge_efficiency
    most = fleet.charger_kw * fleet._plugged(study)
    driving = fleet._driving_kwh(study)
    kw, levels = np.zeros((2, *most.shape))
    level = np.full(len(most), fleet.battery_kwh)
    for _ in range(2):  # the second run ends as it began, unless the vehicle uses more than it can charge
        before = level
        for step in range(study.steps):
            kw[:, step] = np.minimum(most[:, step], (fleet.battery_kwh - level + driving[:, step]) / per_kw)
            level = levels[:, step] = level + per_kw * kw[:, step] - driving[:, step]
    lacking = fleet._floor_kwh(study) - levels
    lacking[:, -1] = np.maximum(lacking[:, -1], before - level)
    return np.array([kw, levels, lacking])
