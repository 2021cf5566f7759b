"""Substations, at which a feeder trades with the grid and has its voltage held.

In each step, P and Q flow from the grid into the feeder, and P + export is the import:

    capacity = (existing_mva + unit_mva * new units) * profile
    P**2 + Q**2 <= capacity**2                  under `block-losses`, |P| * sqrt(1 + max_q_ratio**2) <= capacity
    Q <= max_q_ratio * P
    max(0, -P) <= export <= max_export_mw
    peak >= max(0, P - free_peak_mw)            one peak for the entire scenario
    cost per hour = price * (P + export) - export price * export + peak_cost_per_mw_day / 24 * peak
    emissions per hour = kg_per_mwh * emission profile * (P + export)

The export price may never exceed the import price. Otherwise it would pay to import and export at once.
"""

from dataclasses import dataclass
from math import hypot

import numpy as np

from decomposition.arrays import Floats
from planning.data.scenarios import HOURS_A_DAY
from planning.data.schema import CAP, NOT_NEGATIVE, POSITIVE, TAP_POSITION, TAP_STEP, VOLTAGE, Faults, column
from planning.data.series import Series
from planning.data.study_data import StudyData
from planning.devices.base import (
    SOURCE_LIMIT_WEIGHT,
    Asset,
    caution_above_shedding,
    check_not_negative,
    check_within_band,
)
from planning.devices.contract import Account, DeviceBuilder, Steps, YearTotals

_VOLTAGE_ROUNDING = 1e-9  # In pu. A tap position at the very edge of the band must not be lost to rounding.
_PRICE_ROUNDING = 1e-12  # Relative. Equal prices must not count as different once growth has scaled them.


@dataclass(frozen=True, kw_only=True)
class Substation(Asset):
    """The connections to the upstream grid. Give one row for each feeder that is not an island.

    A feeder buys and sells energy at its substation, which also holds its voltage. A new unit is a transformer that
    adds to the capacity.
    """

    TABLE = "substations"
    KEY = "substation"
    TECHNOLOGY = "transformer"

    substation: str = column("The name of the substation.")
    existing_mva: float = column("The transformer capacity that exists already, in MVA.", within=NOT_NEGATIVE)
    price_profile: str = column("The profile of the price of imported energy, in currency per MWh.", refers="profiles")
    vm_pu: float = column("The voltage at which it holds its bus, in pu, at tap position 0.", 1.0, VOLTAGE)
    tap_step_pu: float = column(
        "The voltage step of an on-load tap changer, in pu. The bus is held at `vm_pu` plus this times the tap "
        "position, which is chosen in each time step. At 0, there is no tap changer.",
        0.0,
        TAP_STEP,
    )
    min_tap: int = column("The lowest position of the tap changer.", 0, TAP_POSITION)
    max_tap: int = column("The highest position of the tap changer.", 0, TAP_POSITION)
    max_q_ratio: float | None = column(
        "The limit on the reactive power drawn from the grid, in Mvar per MW of import. During export, the feeder must "
        "then export reactive power in at least this ratio. Blank means no limit.",
        None,
        NOT_NEGATIVE,
    )
    max_export_mw: float = column("The limit on the power that is exported to the grid, in MW.", 0.0, CAP)
    export_price_profile: str | None = column(
        "The profile of the price of exported energy, in currency per MWh. It may never exceed the price of import. "
        "Blank means that export earns nothing.",
        None,
        refers="profiles",
    )
    unit_mva: float | None = column(
        "The capacity of one new transformer, in MVA. It is required if `max_units` is above 0.", None, POSITIVE
    )
    profile: str | None = column(
        "The profile of the share of the capacity that is available, which is 0 in an outage. Blank means that all is "
        "always available.",
        None,
        refers="profiles",
    )
    kg_per_mwh: float = column(
        "The emissions of imported energy, in kg per MWh. Export earns no credit.", 0.0, NOT_NEGATIVE
    )
    emission_profile: str | None = column(
        "The profile that multiplies `kg_per_mwh`. Blank means a constant 1.", None, refers="profiles"
    )
    peak_cost_per_mw_day: float = column(
        "The demand charge, in currency per MW and day. It is paid on each scenario's highest import above "
        "`free_peak_mw`, for each day that the scenario stands for.",
        0.0,
        NOT_NEGATIVE,
    )
    free_peak_mw: float = column("The import that is free of the demand charge, in MW.", 0.0, NOT_NEGATIVE)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mva or 0.0, "MVA"

    @property
    def most_export_mw(self) -> float:
        """The most that it can export under any plan, given both its export limit and its capacity."""
        return min(self.max_export_mw, self.capacity_mva(year=1, new_units=self.max_units))

    def capacity_mva(self, year: int, new_units: float) -> float:
        existing_mva = self.existing_mva if self.serves_in(year) else 0.0
        return existing_mva + (self.unit_mva or 0.0) * new_units

    def has_outage(self, study: StudyData) -> bool:
        availability = Series(self.profile)
        return bool(min(availability.by_scenario(study).min(), availability.by_stage(study).min()) <= 0)

    def voltage_set_points(self, study: StudyData) -> list[float]:
        """Returns the voltages in pu, in rising order, of the tap positions that lie within the band of its bus."""
        low, high = study.band(self.bus)
        voltages = [self.vm_pu + tap * self.tap_step_pu for tap in range(self.min_tap, self.max_tap + 1)]
        return [vm_pu for vm_pu in voltages if low - _VOLTAGE_ROUNDING <= vm_pu <= high + _VOLTAGE_ROUNDING]

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_tap > self.max_tap:
            yield "min_tap", f"{self.min_tap} is above max_tap, {self.max_tap}, so the tap range is empty. Change one."
        elif self.tap_step_pu and self.min_tap == self.max_tap == 0:
            yield "max_tap", "the tap range is empty. Give min_tap and max_tap, or leave tap_step_pu blank."
        elif not self.tap_step_pu and (self.min_tap or self.max_tap):
            yield "tap_step_pu", "a value is needed, since min_tap or max_tap is given."
        if self.max_units and self.unit_mva is None:
            yield "unit_mva", "a value is needed, since max_units is above 0. Give one, or set max_units to 0."

    def conflicts(self, study: StudyData) -> Faults:
        if not self.tap_step_pu:
            yield from check_within_band(study, self.bus, self.vm_pu)
        elif not self.voltage_set_points(study):
            yield "min_tap", f'no tap keeps bus "{self.bus}" within its band, so the tap range is empty. Widen one.'
        yield from check_not_negative(study, "profile", self.profile, "capacity")
        yield from check_not_negative(study, "emission_profile", self.emission_profile, "emissions")
        if self.profile and Series(self.profile).highest(study) > 1:
            yield "profile", f'"{self.profile}" rises above 1, and no more than all can be available. Scale it.'
        if self.max_export_mw:
            yield from self._check_no_arbitrage(study)

    def cautions(self, study: StudyData) -> Faults:
        yield from super().cautions(study)
        yield from caution_above_shedding(study, "price_profile", float(study.profiles[self.price_profile].mean()))
        if self.peak_cost_per_mw_day and study.steps == 1:
            yield "peak_cost_per_mw_day", "each scenario has one step, so each step pays as if it were a day's peak."

    def operate(self, builder: DeviceBuilder) -> None:
        capacity = builder.capacity(self.unit_mva or 0.0, self.existing_mva, Series(self.profile))
        p = builder.variable("p")
        q = builder.variable("q")
        export = self._add_trade(builder, p)
        if self.peak_cost_per_mw_day:
            peak = builder.single("peak")
            builder.at_most(p - self.free_peak_mw, peak)
            builder.pay("peak", self.peak_cost_per_mw_day / HOURS_A_DAY * peak)
        kg_per_mwh = self.kg_per_mwh * builder.series(Series(self.emission_profile)) if self.kg_per_mwh else 0.0
        builder.count(Account.EMITTED, kg_per_mwh * p + kg_per_mwh * export)

        if self.max_q_ratio is not None:
            builder.at_most(q, self.max_q_ratio * p, "exceeds its max_q_ratio", "Mvar", SOURCE_LIMIT_WEIGHT)
        self._limit_apparent_power(builder, p, q, capacity)
        builder.supply(p, q)
        builder.report(p_mw=p, q_mvar=q, capacity_mva=capacity, net_kg_per_h=kg_per_mwh * p)

    def energies(self, year: YearTotals) -> dict[str, float]:
        bought = year.positive_energy(self, "p_mw")
        sold = bought - year.energy(self, "p_mw")
        emitted = year.positive_energy(self, "net_kg_per_h")
        return {"bought_mwh": bought, "sold_mwh": sold, "emitted_kg": emitted}

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        peak = year.highest(self, "ac_s_mva")
        loading = year.highest(self, "ac_loading_percent")
        return self.energies(year) | {"peak_mva": peak, "peak_loading_percent": loading}

    def _add_trade(self, builder: DeviceBuilder, p: Steps) -> Steps:
        """Adds the cost of energy and the export limit, and returns the export."""
        price = builder.series(Series(self.price_profile, is_price=True))
        builder.pay("energy", price * p)
        export = 0.0
        if self.max_export_mw:
            export = builder.variable("sold", 0, self.max_export_mw)
            export_price = 0.0
            if self.export_price_profile:
                export_price = builder.series(Series(self.export_price_profile, is_price=True))
            builder.pay("energy", price * export - export_price * export)
        builder.at_most(-p, export, "exceeds its export limit", "MW", SOURCE_LIMIT_WEIGHT)
        return export

    def _limit_apparent_power(self, builder: DeviceBuilder, p: Steps, q: Steps, capacity: Steps) -> None:
        def limit(apparent_power: Steps) -> None:
            builder.at_most(apparent_power, capacity, "exceeds its capacity", "MVA", SOURCE_LIMIT_WEIGHT)

        if builder.block_losses:
            mva_per_mw = hypot(1, self.max_q_ratio or 0)
            limit(p * mva_per_mw)
            if self.max_export_mw:
                limit(-p * mva_per_mw)
        else:
            # The radius equals the capacity. It is a variable so that one elastic constraint can widen the circle.
            radius = builder.variable("s", lower=capacity)
            limit(radius)
            builder.circle(p, q, radius)

    def _check_no_arbitrage(self, study: StudyData) -> Faults:
        """Yields a fault for the first step in which export earns more than import costs."""
        for index, stage in enumerate(study.timeline.stages):
            import_price = _prices(study, self.price_profile, index)  # scenario x step
            export_price = np.zeros_like(import_price)
            if self.export_price_profile:
                export_price = _prices(study, self.export_price_profile, index)
            is_higher = export_price > import_price + _PRICE_ROUNDING * np.abs(import_price)
            if is_higher.any():
                scenario, step = np.argwhere(is_higher)[0]
                earned = export_price[scenario, step] + 0.0  # turns -0 into 0
                paid = import_price[scenario, step]
                place = f"{stage.name}, {study.step_label(scenario, step)}"
                fault = f"the export price, {earned:g}, is above the import price, {paid:g}, in {place}"
                yield "export_price_profile", f"{fault}. Give an export price that is never the higher."
                return


def _prices(study: StudyData, profile: str, stage: int) -> Floats:
    """Returns a price profile with the growth or trend of one stage, scenario x step."""
    return study.profiles[profile] * study.timeline.factor(profile)[stage]
