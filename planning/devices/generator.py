"""Generators that need no commitment, such as PV and wind. In each step:

    available = profile * unit_mw * units       the existing units grow with `all_generation`
    0 <= P <= available                         P = available if it is not curtailable, except in an outage
    cost per hour = cost_per_mwh * P + curtailment_cost_per_mwh * (available - P)

Over each year, at most `max_curtailed_share` of the available energy is curtailed. In a worst-case scenario none is,
unless the generator is dispatchable. Its reactive power follows `q_control`:

    free         min_q_ratio * P <= Q <= max_q_ratio * P
    cos-phi-p    Q = ratio(profile) * P             cos(phi) is 1 up to a profile of 0.5, and then falls linearly
    q-u          Q = droop * (v - 1) * available    v is the squared voltage, and the droop is negative
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition.arrays import Floats
from planning.data.schema import NOT_NEGATIVE, SHARE, Faults, column
from planning.data.series import InjectionBounds, Series
from planning.data.settings import ALL_GENERATION
from planning.data.study_data import StudyData
from planning.devices.base import ONE_MORE, Passive, Plant, check_not_negative
from planning.devices.contract import Account, DeviceBuilder, Steps, YearTotals
from planning.devices.substation import Substation

FREE = "free"
COS_PHI_P = "cos-phi-p"
Q_U = "q-u"

_KNEE = 0.5  # of the rating: the output from which cos(phi) falls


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
        "ratio is 0 while up to half of the rating is available, and goes to `min_q_ratio` at the full rating. With "
        "`q-u`, its ratio to the available output is 0 at 1 pu, and falls with the voltage, as steeply as the two "
        "ratios allow within the voltage band of its bus.",
        FREE,
        choices=(FREE, COS_PHI_P, Q_U),
    )
    renewable: bool = column("Whether its output counts as renewable, as for `limits.renewable_share`.", True)

    @property
    def gives_reactive_power(self) -> bool:
        return self.max_q_ratio > 0

    @property
    def has_susceptance(self) -> bool:
        return self.q_control == Q_U

    @property
    def always_injects(self) -> bool:
        return not self.curtailable

    @property
    def is_dispatchable(self) -> bool:
        """Whether it runs only when it is asked to, so that its unused capacity is no wasted energy."""
        has_curtailment_rule = self.curtailment_cost_per_mwh > 0 or self.max_curtailed_share < 1
        return self.profile is None and self.curtailable and not has_curtailment_rule

    def faults(self) -> Faults:
        yield from super().faults()
        if self.min_q_ratio > self.max_q_ratio:
            yield "min_q_ratio", f"{self.min_q_ratio:g} is above max_q_ratio, {self.max_q_ratio:g}. Change one."
        elif self.q_control == COS_PHI_P and self.min_q_ratio >= 0:
            yield "min_q_ratio", "cos-phi-p needs the ratio at full output, such as -0.33 for a cos(phi) of 0.95."
        elif self.q_control == Q_U and not self.min_q_ratio < 0 < self.max_q_ratio:
            yield "min_q_ratio", "q-u needs a range around 0, such as -0.33 here and 0.33 in max_q_ratio."
        if self.q_control == Q_U and self.max_units:
            yield "q_control", 'new units cannot follow the voltage. Give them a row of their own, with "free".'

    def conflicts(self, study: StudyData) -> Faults:
        yield from check_not_negative(study, "profile", self.profile, "output")
        if self.q_control != Q_U:
            return
        low, high = study.band(self.bus)
        if not low < 1 < high:
            yield "q_control", f'q-u is centred on 1 pu, which the band of bus "{self.bus}" must have inside it.'
        if any(substation.has_outage(study) for substation in study.rows(Substation)):
            yield "q_control", 'q-u is not modelled in an outage, and a substation has one. Write "free".'

    def passive(self) -> Iterator[Passive]:
        for mva, series in self.passive_per_new_unit():
            yield self.existing_units * mva, self._of_existing(series)

    def passive_per_new_unit(self) -> Iterator[Passive]:
        if self.is_dispatchable:
            return
        q_ratio = min(max(self.min_q_ratio, 0), self.max_q_ratio)  # the allowed ratio that is nearest to 0
        yield self.unit_mw * complex(1, q_ratio if self.q_control == FREE else 0), Series(self.profile)
        if self.q_control == COS_PHI_P:
            yield 1j * self.unit_mw, Series(self.profile, shape=_CosPhiCurve(self.profile, self.min_q_ratio, power=1))

    def passive_slope(self, study: StudyData) -> Iterator[Passive]:
        if self.q_control == Q_U:
            mvar = self._droop(study) * self.existing_units * self.unit_mw
            yield 1j * mvar, self._of_existing(Series(self.profile))

    def operate(self, builder: DeviceBuilder) -> None:
        growth = Series(trend=ALL_GENERATION).by_stage(builder.study)
        most_mw = self.unit_mw * (self.existing_units * growth.max() + self.max_units)
        trend = ALL_GENERATION if (growth != 1).any() else None
        capacity = partial(builder.capacity, self.unit_mw, self.existing_units * self.unit_mw, existing_trend=trend)
        available = capacity(Series(self.profile))

        must_run = self._must_run_series(builder.study)
        if must_run is None:
            p = builder.variable("p", 0, available)
        else:
            p = builder.variable("p", upper=available)
            least = builder.unless_cut_off(capacity, must_run, most_mw + self.unit_mw * ONE_MORE)
            builder.force(least, p, f'has must-run output that exceeds what bus "{self.bus}" can take', "MW")
            builder.seldom_at_most(0, p)  # for when the elastic constraint above is relaxed
        q = self._reactive_power(builder, p, available)

        q_bounds = (min(self.min_q_ratio, 0) * most_mw, max(self.max_q_ratio, 0) * most_mw)
        builder.inject(p, q, InjectionBounds((0, most_mw), q_bounds, Series(self.profile)))
        builder.pay("generation", self.cost_per_mwh * p)
        if self.curtailment_cost_per_mwh:
            builder.pay("curtailment", self.curtailment_cost_per_mwh * (available - p))
        if self.max_curtailed_share < 1:
            excess = (1 - self.max_curtailed_share) * available - p
            builder.limit_yearly(excess, "is curtailed beyond its max_curtailed_share", "MWh")
        if self.renewable:
            builder.count(Account.RENEWABLE, p)
        builder.count(Account.ON_OFFER, available)
        builder.report(p_mw=p, q_mvar=q, unused_mw=available - p)

    def energies(self, year: YearTotals) -> dict[str, float]:
        output = year.energy(self, "p_mw")
        return {
            "generated_mwh": output,
            "renewable_mwh": output if self.renewable else 0.0,
            "curtailed_mwh": 0.0 if self.is_dispatchable else year.energy(self, "unused_mw"),
        }

    def with_same_droop(self, study: StudyData, band: tuple[float, float]) -> "Generator":
        """Returns the generator whose Q(U) control has the present slope once its bus has this voltage band."""
        if self.q_control != Q_U:
            return self
        low, high = band
        droop = self._droop(study)
        return replace(self, min_q_ratio=droop * (high**2 - 1), max_q_ratio=droop * (low**2 - 1))

    def _of_existing(self, series: Series) -> Series:
        return replace(series, last_year=self.last_year, trend=ALL_GENERATION)

    def _must_run_series(self, study: StudyData) -> Series | None:
        """Returns the share of the rating that has to be fed in, unless that is always 0."""
        if not self.curtailable:
            return Series(self.profile)
        if study.is_worst_case.any() and not self.is_dispatchable:
            return Series(self.profile).in_worst_cases()
        return None

    def _reactive_power(self, builder: DeviceBuilder, p: Steps, available: Steps) -> Steps:
        if self.q_control == Q_U:
            slope = self._droop(builder.study) * available
            return builder.susceptance(slope) - slope
        if self.q_control == COS_PHI_P:
            q = builder.variable("q")  # since the network takes no injection in which a series multiplies a variable
            builder.equal(q, builder.series(Series(shape=_CosPhiCurve(self.profile, self.min_q_ratio))) * p)
            return q
        q = self.min_q_ratio * p
        q_ratio_range = self.max_q_ratio - self.min_q_ratio
        if q_ratio_range:
            q = q + builder.variable("q_above_least", 0, q_ratio_range * p)
        return q

    def _droop(self, study: StudyData) -> float:
        """Returns the slope of Q(U) in the squared voltage: the steepest that keeps both ratios within the band."""
        low, high = study.band(self.bus)
        return max(self.min_q_ratio / (high**2 - 1), self.max_q_ratio / (low**2 - 1))


@dataclass(frozen=True)
class _CosPhiCurve:
    """The ratio of reactive to active power under cos(phi)(P), times the profile raised to a `power`."""

    profile: str | None
    full_q_ratio: float
    power: int = 0

    def __call__(self, study: StudyData) -> Floats:
        output = Series(self.profile).by_scenario(study)
        cos_phi = np.interp(output, [_KNEE, 1.0], [1.0, np.cos(np.arctan(self.full_q_ratio))])
        return np.asarray(-np.tan(np.arccos(cos_phi)) * output**self.power)
