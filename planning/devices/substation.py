"""Substations: where a feeder buys and sells, and has its voltage held."""

from dataclasses import dataclass
from math import hypot
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import CAP, NOT_NEGATIVE, POSITIVE, VOLTAGE, Faults, Range, column
from planning.data.series import Series
from planning.devices.base import Account, Asset, held_outside_band, negative_profile

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study

_TAP_STEP = Range("from 0 to 0.1, as in 0.01 for 1 %", 0, 0.1)
_TAP = Range("from -100 to 100", -100, 100)


@dataclass(frozen=True, kw_only=True)
class Substation(Asset):
    """One for each feeder that is no island. Its units are transformers."""

    TABLE = "substations"
    KEY = "substation"
    TECHNOLOGY = "transformer"

    substation: str = column("Its name.")
    existing_mva: float = column("The capacity that is there already.", within=NOT_NEGATIVE)
    price_profile: str = column("The price of import, per MWh.", refers="profiles")
    vm_pu: float = column("The voltage at which it holds its bus.", 1.0, VOLTAGE)
    tap_step_pu: float = column("A tap changer adds a whole number of these to `vm_pu`, step by step.", 0.0, _TAP_STEP)
    min_tap: int = column("The lowest such number.", 0, _TAP)
    max_tap: int = column("The highest.", 0, _TAP)
    max_q_ratio: float | None = column("Q may not exceed this times P.", None, NOT_NEGATIVE)
    max_export_mw: float = column("Cap on export.", 0.0, CAP)
    export_price_profile: str | None = column(
        "The price of export, at most that of import. Blank means 0.", None, refers="profiles"
    )
    unit_mva: float | None = column("One new transformer. Needed where `max_units` is above 0.", None, POSITIVE)
    profile: str | None = column(
        "The share of its capacity that is available: 0 in an outage. Blank means 1.", None, refers="profiles"
    )
    kg_per_mwh: float = column("The emissions of what it imports. Export earns no credit.", 0.0, NOT_NEGATIVE)
    emission_profile: str | None = column("Multiplies those. Blank means 1.", None, refers="profiles")
    peak_cost_per_mw_day: float = column(
        "Paid on a scenario's highest import above `free_peak_mw`, for each day that it stands for.", 0.0, NOT_NEGATIVE
    )
    free_peak_mw: float = column("The import that is free of the peak charge.", 0.0, NOT_NEGATIVE)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mva or 0.0, "MVA"

    @property
    def most_export_mw(self) -> float:
        return min(self.max_export_mw, self.capacity_mva(1, self.max_units))

    def capacity_mva(self, year: int, new_units: float) -> float:
        return self.existing_mva * self.serves_in(year) + (self.unit_mva or 0.0) * new_units

    def is_out(self, study: "Study") -> Floats:
        """By scenario and step."""
        return (Series(self.profile).by_scenario(study) <= 0).astype(float)

    def held_vm(self, study: "Study") -> list[float]:
        """The voltages at which it can hold its bus."""
        low, high = study.band(self.bus)
        steps = (self.vm_pu + tap * self.tap_step_pu for tap in range(self.min_tap, self.max_tap + 1))
        return [vm for vm in steps if low - 1e-9 <= vm <= high + 1e-9]

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_tap > self.max_tap:
            yield "min_tap", f"{self.min_tap} is above max_tap, {self.max_tap}, so the tap range is empty. Change one."
        elif self.tap_step_pu and self.min_tap == self.max_tap == 0:
            yield "max_tap", "the tap range is empty. Give min_tap and max_tap, or leave tap_step_pu blank."
        elif not self.tap_step_pu and (self.min_tap or self.max_tap):
            yield "tap_step_pu", "a value is needed, since min_tap or max_tap is given."
        if self.max_units and self.unit_mva is None:
            yield ("unit_mva", "a value is needed, since max_units is above 0. Give one, or set max_units to 0.")

    def conflicts(self, study: "Study") -> Faults:
        if not self.tap_step_pu:
            yield from held_outside_band(study, self.bus, self.vm_pu)
        elif not self.held_vm(study):
            yield "min_tap", f'no tap keeps bus "{self.bus}" within its band, so the tap range is empty. Widen one.'
        yield from negative_profile(study, self.profile, "capacity")
        yield from negative_profile(study, self.emission_profile, "emissions", "emission_profile")
        if self.profile and Series(self.profile).highest(study) > 1:
            yield "profile", f'"{self.profile}" rises above 1, and no more than all can be available. Scale it.'
        if self.max_export_mw:
            yield from self._arbitrage(study)

    def cautions(self, study: "Study") -> Faults:
        yield from super().cautions(study)
        if self.peak_cost_per_mw_day and study.steps == 1:
            yield "peak_cost_per_mw_day", "each scenario has one step, so each step pays as if it were a day's peak."

    def _arbitrage(self, study: "Study") -> Faults:
        buying = Series(self.price_profile)
        selling = Series(self.export_price_profile)
        factors = zip(study.timeline.stages, buying.by_stage(study), selling.by_stage(study), strict=True)
        for stage, buying_factor, selling_factor in factors:
            bought, sold = np.broadcast_arrays(
                buying.by_scenario(study) * buying_factor,
                selling.by_scenario(study) * selling_factor * bool(self.export_price_profile),
            )
            for scenario, step in np.argwhere(sold > bought + 1e-12 * np.abs(bought))[:1]:
                place = f"{stage.name}, {study.tables['scenarios'][scenario].label}, step {study.step_numbers[step]}"
                yield (
                    "export_price_profile",
                    f"the export price, {sold[scenario, step] + 0:g}, is above the import price, "
                    f"{bought[scenario, step]:g}, in {place}. Give an export price that is never the higher.",
                )
                return

    def operate(self, builder: "BlockBuilder") -> None:
        capacity = builder.capacity(self.unit_mva or 0.0, self.existing_mva, Series(self.profile))
        p = builder.variable("p")
        q = builder.variable("q")
        price = builder.series(Series(self.price_profile))
        builder.pay("energy", price * p)
        sold = 0.0
        if self.max_export_mw:
            sold = builder.variable("sold", 0, self.max_export_mw)
            export_price = builder.series(Series(self.export_price_profile)) if self.export_price_profile else 0.0
            builder.pay("energy", price * sold - export_price * sold)
        builder.at_most(-p, sold, "exceeds its export limit", "MW", weight=100)
        if self.peak_cost_per_mw_day:
            peak = builder.single("peak")
            builder.at_most(p - self.free_peak_mw, peak)
            builder.pay("peak", self.peak_cost_per_mw_day / 24 * peak)
        intensity = self.kg_per_mwh * builder.series(Series(self.emission_profile)) if self.kg_per_mwh else 0.0
        builder.count(Account.EMITTED, intensity * p + intensity * sold)

        if self.max_q_ratio is not None:
            builder.at_most(q, self.max_q_ratio * p, "exceeds its max_q_ratio", "Mvar", weight=100)
        if builder.block_losses:
            for flow in (p, -p) if self.max_export_mw else (p,):
                apparent = flow * hypot(1, self.max_q_ratio or 0)
                builder.at_most(apparent, capacity, "exceeds its capacity", "MVA", weight=100)
        else:
            apparent = builder.variable("s", lower=capacity)
            builder.at_most(apparent, capacity, "exceeds its capacity", "MVA", weight=100)
            builder.circle(p, q, apparent)
        builder.supply(p, q)
        builder.report(p_mw=p, q_mvar=q, capacity_mva=capacity, net_kg_per_h=intensity * p)

    def energies(self, year: "StageTotals") -> dict[str, float]:
        bought = year.positive_energy(self, "p_mw")
        sold = bought - year.energy(self, "p_mw")
        emitted = year.positive_energy(self, "net_kg_per_h")
        return {"bought_mwh": bought, "sold_mwh": sold, "emitted_kg": emitted}

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        peak = year.highest(self, "ac_s_mva")
        capacity = self.capacity_mva(year.stage.year, new_units)
        loading = 100 * peak / capacity if capacity else np.nan
        return self.energies(year) | {"peak_mva": peak, "peak_loading_percent": loading}
