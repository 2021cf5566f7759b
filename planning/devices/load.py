"""Loads, which can be shed at a price."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from planning.devices.base import Device, negative_profile
from planning.schema import NOT_NEGATIVE, YEAR, Faults, column
from planning.series import Reach, Series

if TYPE_CHECKING:
    from planning.operation import Part
    from planning.study import Study
    from planning.totals import Year


@dataclass(frozen=True, kw_only=True)
class Load(Device):
    """Demand. What is not served costs `network.unserved_cost_per_mwh`."""

    TABLE, KEY, REQUIRED = "loads", "load", True

    load: str = column("Its name.")
    p_mw: float = column("Active power where its profile is 1.", within=NOT_NEGATIVE)
    q_mvar: float = column("Reactive power where its profile is 1. Inductive is positive.", 0.0)
    feed_in_mw: float = column(
        "Output behind the meter. It counts as negative demand, and is never cut.", 0.0, NOT_NEGATIVE
    )
    profile: str | None = column("Multiplies all three. Blank means the constant 1.", None, refers="profiles")
    first_year: int = column("The first year in which it is connected.", 1, YEAR)
    last_year: int | None = column("The last year in which it is connected.", None, YEAR)

    def faults(self) -> Faults:
        if self.last_year is not None and self.last_year < self.first_year:
            yield "last_year", f"{self.last_year} is before first_year, {self.first_year}. Change one."

    def conflicts(self, study: "Study") -> Faults:
        yield from negative_profile(study, self.profile, "demand")

    def cautions(self, study: "Study") -> Faults:
        if self.first_year > study.settings.years:
            yield "first_year", f"{self.first_year} is past the horizon. Years count from 1."

    def operate(self, part: "Part") -> None:
        series = Series(self.profile, self.first_year, self.last_year, is_load=True)
        demand, reactive = self.p_mw * part.series(series), self.q_mvar * part.series(series)
        shed = part.variable("shed", 0, demand)
        real_q = reactive - (self.q_mvar / self.p_mw if self.p_mw else 0.0) * shed
        q = real_q
        if part.block_losses and self.q_mvar:
            q = part.variable("q", *((0, reactive) if self.q_mvar > 0 else (reactive, 0)))

        reach = Reach(
            (min(self.feed_in_mw - self.p_mw, 0), self.feed_in_mw), (min(-self.q_mvar, 0), max(-self.q_mvar, 0)), series
        )
        fed_in = self.feed_in_mw * part.series(series)
        part.inject(shed - demand + fed_in, -q, reach, real_q=-real_q)
        part.pay("unserved", part.settings.network.unserved_cost_per_mwh * shed)
        part.count("demand", demand - fed_in)
        part.report(demand_mw=demand - fed_in, shed_mw=shed)

    def energies(self, year: "Year") -> dict[str, float]:
        return {"demand_mwh": year.energy(self, "demand_mw"), "shed_mwh": year.energy(self, "shed_mw")}
