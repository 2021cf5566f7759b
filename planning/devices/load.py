"""Loads, which can be shed at a price."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from planning.data.schema import NOT_NEGATIVE, YEAR, Faults, Range, column
from planning.data.series import InjectionBounds, Series
from planning.data.settings import ALL_LOADS
from planning.devices.base import Account, Device, Passive, negative_profile

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study

_EXPONENT = Range("from 0 to 5", 0, 5)


@dataclass(frozen=True, kw_only=True)
class Load(Device):
    """Demand. Any part of it can be shed, at a price."""

    TABLE = "loads"
    KEY = "load"
    REQUIRED = True

    load: str = column("Its name.")
    p_mw: float = column("Active power where its profile is 1.", within=NOT_NEGATIVE)
    q_mvar: float = column("Reactive power where its profile is 1. Inductive is positive.", 0.0)
    feed_in_mw: float = column(
        "Output behind the meter. It counts as negative demand, and is never cut.", 0.0, NOT_NEGATIVE
    )
    profile: str | None = column("Multiplies all three. Blank means the constant 1.", None, refers="profiles")
    first_year: int = column("The first year in which it is connected.", 1, YEAR)
    last_year: int | None = column("The last year in which it is connected.", None, YEAR)
    unserved_cost_per_mwh: float | None = column("Replaces `network.unserved_cost_per_mwh` here.", None, NOT_NEGATIVE)
    p_exponent: float = column("P follows the voltage to this power: 1 for a constant current.", 0.0, _EXPONENT)
    q_exponent: float | None = column("Likewise for Q. Blank means `p_exponent`.", None, _EXPONENT)

    def faults(self) -> Faults:
        if self.last_year is not None and self.last_year < self.first_year:
            yield "last_year", f"{self.last_year} is before first_year, {self.first_year}. Change one."

    def conflicts(self, study: "Study") -> Faults:
        yield from negative_profile(study, self.profile, "demand")

    def cautions(self, study: "Study") -> Faults:
        if self.first_year > study.settings.years:
            yield "first_year", f"{self.first_year} is past the horizon. Years count from 1."

    @property
    def series(self) -> Series:
        return Series(self.profile, self.first_year, self.last_year, ALL_LOADS)

    def passive(self) -> Iterator[Passive]:
        yield complex(self.feed_in_mw - self.p_mw, -self.q_mvar), self.series

    @property
    def exponents(self) -> tuple[float, float]:
        return self.p_exponent, self.p_exponent if self.q_exponent is None else self.q_exponent

    def operate(self, builder: "BlockBuilder") -> None:
        level = builder.series(self.series)
        (_, q_exponent) = self.exponents
        p_share, q_share = (_follow(builder.voltage, e) if e else 1.0 for e in (self.p_exponent, q_exponent))
        demand = self.p_mw * level * p_share
        reactive = self.q_mvar * level * q_share
        shed = builder.variable("shed", 0, demand)
        real_q = reactive - (self.q_mvar / self.p_mw if self.p_mw else 0.0) * shed
        lowest_vm, highest_vm = builder.study.band(self.bus)
        slip = max(
            abs(_follow(vm**2, q_exponent) / max(_follow(vm**2, self.p_exponent), 0.1) - 1)
            for vm in (lowest_vm, highest_vm)
        )
        if slip and self.p_mw and self.q_mvar:  # its power factor follows the voltage, and so must that of what is shed
            leeway = slip * abs(self.q_mvar) / self.p_mw * shed
            real_q = real_q + builder.variable("q_slip", -leeway, leeway)
        q = real_q
        if builder.block_losses and self.q_mvar:
            q = builder.variable("q", *((0, reactive) if self.q_mvar > 0 else (reactive, 0)))

        most_mw, most_mvar = (
            size * max(1.0, _follow(highest_vm**2, e))
            for size, e in ((self.p_mw, self.p_exponent), (self.q_mvar, q_exponent))
        )
        spare = 3 * slip * abs(most_mvar)
        q_bounds = (min(-most_mvar, 0) - spare, max(-most_mvar, 0) + spare)
        fed_in = taken = self.feed_in_mw * level
        if self.feed_in_mw:
            taken = builder.variable("taken", upper=fed_in)
            builder.at_most(fed_in, taken, f'feeds in more than bus "{self.bus}" can take', "MW")
        bounds = InjectionBounds((min(self.feed_in_mw - most_mw, 0), self.feed_in_mw), q_bounds, self.series)
        builder.inject(shed - demand + taken, -q, bounds, real_q=-real_q)
        builder.shed(shed, self.unserved_cost_per_mwh)
        builder.count(Account.DEMAND, self.p_mw * level - fed_in)
        builder.count(Account.SERVED, demand - shed)
        builder.report(demand_mw=demand - fed_in, shed_mw=shed)

    def energies(self, year: "StageTotals") -> dict[str, float]:
        return {"demand_mwh": year.energy(self, "demand_mw"), "shed_mwh": year.energy(self, "shed_mw")}


def _follow(squared_voltage: Any, exponent: float) -> Any:
    """The voltage to this power, as a line through 1 pu. It is exact at 0 and at 2."""
    return 1 + exponent / 2 * (squared_voltage - 1)
