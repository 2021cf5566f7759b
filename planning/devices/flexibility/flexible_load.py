"""Demand response: load that can be shifted within a day, or curtailed for a payment.

In each step, for the n customers that are enrolled:

    demand = n * p_mw * profile
    P drawn = demand + shifted_in - shifted_out - curtailed - unmet
    0 <= shifted_out <= shift_share * demand
    0 <= shifted_in <= n * max_rise_mw
    0 <= curtailed <= curtail_share * demand
    0 <= unmet <= demand - shifted_out - curtailed
    cost per hour = shift_cost_per_mwh * shifted_out + curtail_cost_per_mwh * curtailed

Over each 24 hours from the start of a scenario, as much is shifted in as out.
"""

from dataclasses import dataclass

import numpy as np

from planning.data.scenarios import HOURS_A_DAY
from planning.data.schema import NOT_NEGATIVE, SHARE, Faults, column
from planning.data.series import Series
from planning.data.settings import ALL_LOADS
from planning.data.study_data import StudyData
from planning.devices.base import check_not_negative
from planning.devices.contract import DeviceBuilder, YearTotals
from planning.devices.flexibility.base import Flexible

_ROUNDING_DAYS = 1e-9  # This keeps a rounding error from putting the first step of a day into the day before.


@dataclass(frozen=True, kw_only=True)
class FlexibleLoad(Flexible):
    """Groups of identical customers that can take part in demand response.

    A unit enrols one customer, whose demand can then be shifted within the day, or curtailed for a payment. A row holds
    the entire demand of its customers, so do not list that in `loads.csv` as well.
    """

    TABLE = "flexible_loads"
    KEY = "flexible_load"
    TECHNOLOGY = "demand response"
    CONSUMERS = "customers"
    GROWS_AS = ALL_LOADS

    flexible_load: str = column("The name of the group of customers.")
    p_mw: float = column("The active demand of a customer when the profile is 1, in MW.", within=NOT_NEGATIVE)
    profile: str | None = column(
        "The profile that multiplies `p_mw`. Blank means a constant 1.", None, refers="profiles"
    )
    shift_share: float = column(
        "The share of the demand in a time step that can be shifted to other steps of the same day.", 0.0, SHARE
    )
    max_rise_mw: float | None = column(
        "The most demand that a customer can shift into a time step, in MW. A growth rate or trend named `all_loads` "
        "scales it. Blank means `shift_share` times `p_mw`.",
        None,
        NOT_NEGATIVE,
    )
    shift_cost_per_mwh: float = column("The payment for shifted demand, in currency per MWh.", 0.0, NOT_NEGATIVE)
    curtail_share: float = column(
        "The share of the demand in a time step that can be curtailed, and is not made up later.", 0.0, SHARE
    )
    curtail_cost_per_mwh: float = column("The payment for curtailed demand, in currency per MWh.", 0.0, NOT_NEGATIVE)

    @property
    def baseline(self) -> tuple[float, Series]:
        return self.p_mw, Series(self.profile, trend=ALL_LOADS)

    def conflicts(self, study: StudyData) -> Faults:
        yield from super().conflicts(study)
        yield from check_not_negative(study, "profile", self.profile, "demand")

    def cautions(self, study: StudyData) -> Faults:
        yield from super().cautions(study)
        if self.shift_share and study.steps == 1:
            yield "shift_share", "nothing can be shifted, because each scenario has one step."

    def operate(self, builder: DeviceBuilder) -> None:
        demand = self.flexible_total(builder, *self.baseline)
        rise_mw = self.shift_share * self.p_mw if self.max_rise_mw is None else self.max_rise_mw
        shifted_out = builder.variable("shifted_out", 0, self.shift_share * demand)
        shifted_in = builder.variable("shifted_in", 0, self.flexible_total(builder, rise_mw, Series(trend=ALL_LOADS)))
        curtailed = builder.variable("curtailed", 0, self.curtail_share * demand)

        net_shift = shifted_in - shifted_out
        start_hours = np.arange(builder.study.steps) * builder.settings.step_hours
        day_of_step = np.floor(start_hours / HOURS_A_DAY + _ROUNDING_DAYS)
        for day in np.unique(day_of_step):
            builder.overall(0, net_shift[day_of_step == day], 0)

        unmet = builder.variable("unmet", 0, demand - shifted_out - curtailed)
        builder.pay("response", self.shift_cost_per_mwh * shifted_out + self.curtail_cost_per_mwh * curtailed)
        self.connect(builder, demand + shifted_in - shifted_out - curtailed - unmet, (0, rise_mw), unmet)
        builder.report(shift_mw=net_shift, given_up_mw=curtailed)

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        return super().figures(year, new_units) | {
            "shifted_mwh": year.positive_energy(self, "shift_mw"),
            "given_up_mwh": year.energy(self, "given_up_mw"),
        }
