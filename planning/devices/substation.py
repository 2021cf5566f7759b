"""Substations: where a feeder buys and sells, and has its voltage held."""

from dataclasses import dataclass
from math import hypot
from typing import TYPE_CHECKING

import numpy as np

from planning.devices.base import Asset
from planning.schema import CAP, NOT_NEGATIVE, POSITIVE, VOLTAGE, Faults, column
from planning.series import Series

if TYPE_CHECKING:
    from planning.operation import Part
    from planning.study import Study
    from planning.totals import Year


@dataclass(frozen=True, kw_only=True)
class Substation(Asset):
    """One for each feeder. Its units are transformers."""

    TABLE, KEY, TECHNOLOGY, REQUIRED = "substations", "substation", "transformer", True

    substation: str = column("Its name.")
    existing_mva: float = column("The capacity that is there already.", within=NOT_NEGATIVE)
    price_profile: str = column("The price of import, per MWh.", refers="profiles")
    vm_pu: float = column("The voltage at which it holds its bus.", 1.0, VOLTAGE)
    max_q_ratio: float | None = column("Q may not exceed this times P.", None, NOT_NEGATIVE)
    max_export_mw: float = column("Cap on export.", 0.0, CAP)
    export_price_profile: str | None = column(
        "The price of export, at most that of import. Blank means 0.", None, refers="profiles"
    )
    unit_mva: float | None = column("One new transformer. Needed where `max_units` is above 0.", None, POSITIVE)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mva or 0.0, "MVA"

    def capacity_mva(self, year: int, new_units: float) -> float:
        return self.existing_mva * self.serves_in(year) + (self.unit_mva or 0.0) * new_units

    def faults(self) -> Faults:
        yield from super().faults()
        if self.max_units and self.unit_mva is None:
            yield ("unit_mva", "a value is needed, since max_units is above 0. Give one, or set max_units to 0.")

    def conflicts(self, study: "Study") -> Faults:
        low, high = study.tree.buses[study.tree.index[self.bus]].band(study.settings.network)
        if low <= high and not low <= self.vm_pu <= high:
            band = f'{low:g} to {high:g}, the band of bus "{self.bus}"'
            yield "vm_pu", f"{self.vm_pu:g} is outside {band}. Change it, or widen that band in buses.csv."
        if self.max_export_mw:
            yield from self._arbitrage(study)

    def _arbitrage(self, study: "Study") -> Faults:
        buying, selling = Series(self.price_profile), Series(self.export_price_profile)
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

    def operate(self, part: "Part") -> None:
        capacity = part.capacity(self.unit_mva or 0.0, self.existing_mva)
        p, q = part.variable("p"), part.variable("q")
        price = part.series(Series(self.price_profile))
        part.pay("energy", price * p)
        if self.max_export_mw:
            sold = part.variable("sold", 0, self.max_export_mw)
            export_price = part.series(Series(self.export_price_profile)) if self.export_price_profile else 0.0
            part.pay("energy", price * sold - export_price * sold)
            part.at_most(-p, sold, "exceeds its export limit", "MW", weight=100)
        else:
            part.at_most(-p, 0, "exceeds its export limit", "MW", weight=100)

        if self.max_q_ratio is not None:
            part.at_most(q, self.max_q_ratio * p, "exceeds its max_q_ratio", "Mvar", weight=100)
        if part.block_losses:
            for flow in (p, -p) if self.max_export_mw else (p,):
                apparent = flow * hypot(1, self.max_q_ratio or 0)
                part.at_most(apparent, capacity, "exceeds its capacity", "MVA", weight=100)
        else:
            apparent = part.variable("s", lower=capacity)
            part.at_most(apparent, capacity, "exceeds its capacity", "MVA", weight=100)
            part.circle(p, q, apparent)
        part.supply(p, q)
        part.report(p_mw=p, q_mvar=q)

    def energies(self, year: "Year") -> dict[str, float]:
        bought = year.positive_energy(self, "p_mw")
        return {"bought_mwh": bought, "sold_mwh": bought - year.energy(self, "p_mw")}

    def figures(self, year: "Year", new_units: float) -> dict[str, float]:
        peak, capacity = year.highest(self, "ac_s_mva"), self.capacity_mva(year.stage.year, new_units)
        loading = 100 * peak / capacity if capacity else np.nan
        return self.energies(year) | {"peak_mva": peak, "peak_loading_percent": loading}
