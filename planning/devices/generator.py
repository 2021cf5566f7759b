"""Generators that follow a profile, or that run at will up to their rating."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from planning.data.schema import Faults, column
from planning.data.series import InjectionBounds, Series
from planning.devices.base import Account, Passive, Plant, negative_profile

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Generator(Plant):
    """Generators, existing or to be built. Each gives at most profile x `unit_mw` x units."""

    TABLE = "generators"
    KEY = "generator"
    TECHNOLOGY = "generator"

    generator: str = column("Its name.")
    profile: str | None = column("The share of the rating on offer. Blank means 1.", None, refers="profiles")
    cost_per_mwh: float = column("Paid for its output.", 0.0)
    min_q_ratio: float = column("The least Q/P. Below 0, it can absorb reactive power.", 0.0)
    max_q_ratio: float = column("The most Q/P.", 0.0)
    curtailable: bool = column("If not, it must give all that is on offer.", True)
    renewable: bool = column("Whether it counts towards `limits.renewable_share`.", True)

    @property
    def gives_reactive_power(self) -> bool:
        return self.max_q_ratio > 0

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_q_ratio > self.max_q_ratio:
            yield ("min_q_ratio", f"{self.min_q_ratio:g} is above max_q_ratio, {self.max_q_ratio:g}. Change one.")

    def conflicts(self, study: "Study") -> Faults:
        yield from negative_profile(study, self.profile, "output")

    def passive(self) -> Iterator[Passive]:
        if self.profile or not self.curtailable:
            mva = self.existing_units * self.unit_mw * complex(1, min(max(self.min_q_ratio, 0), self.max_q_ratio))
            yield mva, Series(self.profile, last_year=self.last_year)

    def operate(self, builder: "BlockBuilder") -> None:
        on_offer = builder.capacity(self.unit_mw, self.existing_units * self.unit_mw, Series(self.profile))
        p = builder.variable("p", 0 if self.curtailable else None, on_offer)
        if not self.curtailable:
            builder.at_most(on_offer, p, f'has must-run output that exceeds what bus "{self.bus}" can take', "MW")
            builder.at_most(0, p)
        q = self.min_q_ratio * p
        if spread := self.max_q_ratio - self.min_q_ratio:
            q = q + builder.variable("q_above_least", 0, spread * p)

        most = self.unit_mw * (self.existing_units + self.max_units)
        q_bounds = (min(self.min_q_ratio, 0) * most, max(self.max_q_ratio, 0) * most)
        builder.inject(p, q, InjectionBounds((0, most), q_bounds, Series(self.profile)))
        builder.pay("generation", self.cost_per_mwh * p)
        if self.renewable:
            builder.count(Account.RENEWABLE, p)
        builder.count(Account.ON_OFFER, on_offer)
        builder.report(p_mw=p, q_mvar=q, unused_mw=on_offer - p)

    def energies(self, year: "StageTotals") -> dict[str, float]:
        output = year.energy(self, "p_mw")
        # A generator without a profile is dispatched, so what it does not give is not thrown away.
        curtailed = year.energy(self, "unused_mw") if self.profile else 0.0
        return {"generated_mwh": output, "renewable_mwh": output * self.renewable, "curtailed_mwh": curtailed}
