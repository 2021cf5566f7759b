"""Demand response: load that can be moved within a day, or given up for a payment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from planning.data.schema import NOT_NEGATIVE, SHARE, Faults, column
from planning.data.series import Series
from planning.data.settings import ALL_LOADS
from planning.devices.base import negative_profile
from planning.devices.flexibility.base import Flexible

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class FlexibleLoad(Flexible):
    """Customers whose load can be shifted or curtailed once they are enrolled. Do not list it in `loads.csv` too."""

    TABLE = "flexible_loads"
    KEY = "flexible_load"
    TECHNOLOGY = "demand response"
    CONSUMERS = "customers"
    GROWS_AS = ALL_LOADS

    flexible_load: str = column("Its name.")
    p_mw: float = column("Active power where its profile is 1.", within=NOT_NEGATIVE)
    profile: str | None = column("Multiplies that. Blank means the constant 1.", None, refers="profiles")
    shift_share: float = column("The share of a step's demand that can move to another step of its day.", 0.0, SHARE)
    max_rise_mw: float | None = column(
        "The most that can move into a step. It grows as `all_loads`. Blank means `shift_share` x `p_mw`.",
        None,
        NOT_NEGATIVE,
    )
    shift_cost_per_mwh: float = column("Paid for what is moved.", 0.0, NOT_NEGATIVE)
    curtail_share: float = column("The share of a step's demand that can be given up.", 0.0, SHARE)
    curtail_cost_per_mwh: float = column("Paid for that.", 0.0, NOT_NEGATIVE)

    @property
    def usual(self) -> tuple[float, Series]:
        return self.p_mw, Series(self.profile, trend=ALL_LOADS)

    def conflicts(self, study: "Study") -> Faults:
        yield from super().conflicts(study)
        yield from negative_profile(study, self.profile, "demand")

    def cautions(self, study: "Study") -> Faults:
        yield from super().cautions(study)
        if self.shift_share and study.steps == 1:
            yield "shift_share", "nothing can be shifted, because each scenario has one step."

    def operate(self, builder: "BlockBuilder") -> None:
        enrolled = self.of_flexible(builder, *self.usual)
        rise_mw = self.shift_share * self.p_mw if self.max_rise_mw is None else self.max_rise_mw
        down = builder.variable("down", 0, self.shift_share * enrolled)
        up = builder.variable("up", 0, self.of_flexible(builder, rise_mw, Series(trend=ALL_LOADS)))
        cut = builder.variable("cut", 0, self.curtail_share * enrolled)
        day = np.floor(np.arange(builder.study.steps) * builder.settings.step_hours / 24 + 1e-9)
        for number in np.unique(day):
            builder.overall(0, (up - down)[day == number], 0)
        missing = builder.variable("missing", 0, enrolled - down - cut)
        builder.pay("response", self.shift_cost_per_mwh * down + self.curtail_cost_per_mwh * cut)
        self.connect(builder, enrolled + up - down - cut - missing, (0, rise_mw), missing)
        builder.report(shift_mw=up - down, given_up_mw=cut)

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        own = {"shifted_mwh": year.positive_energy(self, "shift_mw"), "given_up_mwh": year.energy(self, "given_up_mw")}
        return super().figures(year, new_units) | own
