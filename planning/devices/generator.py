"""Generators that need no commitment, such as PV and wind. In each step:

available = profile * unit_mw * units
0 <= P <= available                         P = available if it is not curtailable, except in an outage
min_q_ratio * P <= Q <= max_q_ratio * P
cost per hour = cost_per_mwh * P
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from planning.data.schema import NOT_NEGATIVE, SHARE, Faults, column
from planning.data.series import InjectionBounds, Series
from planning.data.study_data import StudyData
from planning.devices.base import ONE_MORE, Passive, Plant, check_not_negative
from planning.devices.contract import Account, DeviceBuilder, YearTotals


@dataclass(frozen=True, kw_only=True)
class Generator(Plant):
    """Generators such as PV and wind, existing or to be built.

    In each time step, the available output is the profile times `unit_mw` times the number of units. List a generator
    that has a minimum output, start-up costs or emissions in `gensets.csv` instead.
    """

    TABLE = "generators"
    KEY = "generator"
    TECHNOLOGY = "generator"

    generator: str = column("The name of the generator.")
    profile: str | None = column(
        "The profile of the available output, as a share of the rating. Blank means that all is always available.",
        None,
        refers="profiles",
    )
    cost_per_mwh: float = column("The variable cost of its output, in currency per MWh.", 0.0)
    min_q_ratio: float = column(
        "The lowest ratio of reactive to active output, in Mvar per MW. Below 0, it can absorb reactive power.", 0.0
    )
    max_q_ratio: float = column(
        "The highest ratio of reactive to active output, in Mvar per MW. Above 0, it can supply reactive power.", 0.0
    )
    curtailable: bool = column(
        "Whether its output may be reduced. If not, all that is available is fed in, except in an outage.", True
    )
    curtailment_cost_per_mwh: float = column(
        "What is paid for available output that is not fed in, in currency per MWh.", 0.0, NOT_NEGATIVE
    )
    max_curtailed_share: float = column("The most of each year's available energy that may be curtailed.", 1.0, SHARE)
    q_control: str = column(
        "What sets its reactive power. With `free`, the dispatch does, within the two ratios. With `cos-phi-p`, the "
        "ratio is 0 up to half of the rated output, and goes to `min_q_ratio` at full output. With `q-u`, it goes from "
        "`max_q_ratio` at the lowest allowed voltage of its bus to `min_q_ratio` at the highest.",
        "free",
        choices=("free", "cos-phi-p", "q-u"),
    )
    renewable: bool = column("Whether its output counts as renewable, as for `limits.renewable_share`.", True)

    @property
    def gives_reactive_power(self) -> bool:
        return self.max_q_ratio > 0

    @property
    def always_injects(self) -> bool:
        return not self.curtailable

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_q_ratio > self.max_q_ratio:
            yield "min_q_ratio", f"{self.min_q_ratio:g} is above max_q_ratio, {self.max_q_ratio:g}. Change one."

    def conflicts(self, study: StudyData) -> Faults:
        yield from check_not_negative(study, "profile", self.profile, "output")

    def passive(self) -> Iterator[Passive]:
        if self.profile or not self.curtailable:
            q_ratio = min(max(self.min_q_ratio, 0), self.max_q_ratio)  # the allowed ratio that is nearest to 0
            mva = self.existing_units * self.unit_mw * complex(1, q_ratio)
            yield mva, Series(self.profile, last_year=self.last_year)

    def operate(self, builder: DeviceBuilder) -> None:
        existing_mw = self.existing_units * self.unit_mw
        capacity = partial(builder.capacity, self.unit_mw, existing_mw)
        available = capacity(Series(self.profile))
        if self.curtailable:
            p = builder.variable("p", 0, available)
        else:
            p = builder.variable("p", upper=available)
            most_mw = existing_mw + self.unit_mw * (self.max_units + ONE_MORE)
            must_run = builder.unless_cut_off(capacity, Series(self.profile), most_mw)
            builder.force(must_run, p, f'has must-run output that exceeds what bus "{self.bus}" can take', "MW")
            builder.at_most(0, p)  # for when the elastic constraint above is relaxed
        q = self.min_q_ratio * p
        q_ratio_range = self.max_q_ratio - self.min_q_ratio
        if q_ratio_range:
            q = q + builder.variable("q_above_least", 0, q_ratio_range * p)

        builder.inject(p, q, self._injection_bounds())
        builder.pay("generation", self.cost_per_mwh * p)
        if self.renewable:
            builder.count(Account.RENEWABLE, p)
        builder.count(Account.ON_OFFER, available)
        builder.report(p_mw=p, q_mvar=q, unused_mw=available - p)

    def energies(self, year: YearTotals) -> dict[str, float]:
        output = year.energy(self, "p_mw")
        return {
            "generated_mwh": output,
            "renewable_mwh": output if self.renewable else 0.0,
            # A generator without a profile is dispatchable, so its unused capacity is not wasted energy.
            "curtailed_mwh": year.energy(self, "unused_mw") if self.profile else 0.0,
        }

    def _injection_bounds(self) -> InjectionBounds:
        most_mw = self.unit_mw * (self.existing_units + self.max_units)
        least_mvar = min(self.min_q_ratio, 0) * most_mw
        most_mvar = max(self.max_q_ratio, 0) * most_mw
        return InjectionBounds((0, most_mw), (least_mvar, most_mvar), Series(self.profile))
