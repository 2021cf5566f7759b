"""Loads, which can be shed at a price. In each step, with the squared voltage v:

    demand = p_mw * profile * f(v, p_exponent)
    reactive demand = q_mvar * profile * f(v, q_exponent)
    0 <= shed <= demand                         shed = 0 in a worst-case scenario
    P drawn = demand - shed - feed_in_mw * profile
    Q drawn = reactive demand - q_mvar / p_mw * shed
    cost per hour = unserved_cost_per_mwh * shed

f(v, e) = 1 + e / 2 * (v - 1) is the exponential load model V**e, linearised in v at 1 pu.

Load is shed at its own power factor. Where the two exponents differ, that factor depends on the voltage, and the
reactive power that is shed would be a product of variables. It is then left free within the range that the voltage
band allows. Under `block-losses`, reactive demand can be dropped for free, independently of the active demand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from planning.data.schema import NOT_NEGATIVE, YEAR, Faults, Range, column
from planning.data.series import InjectionBounds, Series
from planning.data.settings import ALL_LOADS
from planning.data.study_data import StudyData
from planning.devices.base import Device, Passive, check_not_negative
from planning.devices.contract import Account, DeviceBuilder, Steps, YearTotals

_EXPONENT = Range("from 0 to 5", 0, 5)

# The linearised voltage factor can reach 0 in a very wide band. As a divisor it is kept above this.
_SMALLEST_VOLTAGE_FACTOR = 0.1
# The bounds on Q are widened by this many times the drift of Q/P. A wider margin only loosens the bounds on the flows,
# whereas too narrow a one would cut off a feasible dispatch.
_DRIFT_MARGIN = 3

_MOST_VOLTAGE_FACTOR = 10.0  # far above what any voltage band lets a demand rise by


@dataclass(frozen=True, kw_only=True)
class Load(Device):
    """The demand at the buses. Any share of a load can be shed, or left unserved, at a cost."""

    TABLE = "loads"
    KEY = "load"
    REQUIRED = True

    load: str = column("The name of the load.")
    p_mw: float = column("The active demand when the profile is 1, in MW.", within=NOT_NEGATIVE)
    q_mvar: float = column("The reactive demand when the profile is 1, in Mvar. Inductive demand is positive.", 0.0)
    feed_in_mw: float = column(
        "Generation behind the meter when the profile is 1, in MW. It counts as negative demand, and is not "
        "curtailed, except in an outage.",
        0.0,
        NOT_NEGATIVE,
    )
    profile: str | None = column(
        "The profile that multiplies `p_mw`, `q_mvar` and `feed_in_mw`. Blank means a constant 1.",
        None,
        refers="profiles",
    )
    first_year: int = column("The first year in which the load is connected.", 1, YEAR)
    last_year: int | None = column(
        "The last year in which the load is connected. Blank means that it stays connected.", None, YEAR
    )
    unserved_cost_per_mwh: float | None = column(
        "The cost of shedding this load, in currency per MWh. Blank means `network.unserved_cost_per_mwh`.",
        None,
        NOT_NEGATIVE,
    )
    p_exponent: float = column(
        "The active demand varies with the voltage raised to this exponent: 0 for constant power, 1 for constant "
        "current, and 2 for constant impedance.",
        0.0,
        _EXPONENT,
    )
    q_exponent: float | None = column(
        "The reactive demand varies with the voltage raised to this exponent. Blank means `p_exponent`.",
        None,
        _EXPONENT,
    )
    is_sheddable: bool = field(default=True)  # is no column. It is unset only to find the cause of infeasibility

    @property
    def series(self) -> Series:
        return Series(self.profile, self.first_year, self.last_year, ALL_LOADS)

    @property
    def exponents(self) -> tuple[float, float]:
        """The voltage exponents of the active and of the reactive demand."""
        q_exponent = self.p_exponent if self.q_exponent is None else self.q_exponent
        return self.p_exponent, q_exponent

    @property
    def follows_voltage(self) -> bool:
        return any(self.exponents)

    def faults(self) -> Faults:
        if self.last_year is not None and self.last_year < self.first_year:
            yield "last_year", f"{self.last_year} is before first_year, {self.first_year}. Change one."

    def conflicts(self, study: StudyData) -> Faults:
        yield from check_not_negative(study, "profile", self.profile, "demand")

    def cautions(self, study: StudyData) -> Faults:
        if self.first_year > study.settings.years:
            yield "first_year", f"{self.first_year} is past the horizon. Years count from 1."

    def passive(self) -> Iterator[Passive]:
        yield complex(self.feed_in_mw - self.p_mw, -self.q_mvar), self.series

    def passive_slope(self, study: StudyData) -> Iterator[Passive]:
        if self.follows_voltage:
            p_exponent, q_exponent = self.exponents
            yield -complex(p_exponent * self.p_mw, q_exponent * self.q_mvar) / 2, self.series

    def operate(self, builder: DeviceBuilder) -> None:
        profile = builder.series(self.series)
        p_exponent, q_exponent = self.exponents
        p_factor = voltage_factor(builder.voltage, p_exponent) if p_exponent else 1.0
        q_factor = voltage_factor(builder.voltage, q_exponent) if q_exponent else 1.0
        demand = self.p_mw * profile * p_factor
        reactive_demand = self.q_mvar * profile * q_factor
        if self.q_mvar and not self.p_mw and builder.may_be_cut_off:
            reactive_demand = self._reactive_demand_that_trips(builder, q_factor)
        sheddable = demand if self.is_sheddable else 0.0
        if self.is_sheddable and builder.study.is_worst_case.any():
            sheddable = self.p_mw * builder.series(self.series.outside_worst_cases()) * p_factor
        shed = builder.variable("shed", 0, sheddable)

        served_q = self._served_reactive_power(builder, reactive_demand, shed)
        if builder.block_losses and self.q_mvar > 0:
            modelled_q = builder.variable("q", 0, reactive_demand)
        elif builder.block_losses and self.q_mvar < 0:
            modelled_q = builder.variable("q", reactive_demand, 0)
        else:
            modelled_q = served_q

        feed_in = self.feed_in_mw * profile
        accepted = feed_in
        if self.feed_in_mw:  # a variable that equals the feed-in, except in an outage or to explain an infeasible study
            accepted = builder.variable("taken", upper=feed_in)
            must_run = self.feed_in_mw * builder.unless_cut_off(builder.series, self.series, most=1)
            builder.force(must_run, accepted, f'feeds in more than bus "{self.bus}" can take', "MW")

        builder.inject(shed - demand + accepted, -modelled_q, self._injection_bounds(builder), real_q=-served_q)
        builder.shed(shed, self.unserved_cost_per_mwh)
        builder.count(Account.DEMAND, self.p_mw * profile - feed_in)
        builder.count(Account.SERVED, demand - shed)
        builder.report(demand_mw=demand - accepted, shed_mw=shed)

    def energies(self, year: YearTotals) -> dict[str, float]:
        return {"demand_mwh": year.energy(self, "demand_mw"), "shed_mwh": year.energy(self, "shed_mw")}

    def _reactive_demand_that_trips(self, builder: DeviceBuilder, q_factor: Steps) -> Steps:
        """Reactive demand is shed only along with active demand. So a load that has none may trip in an outage."""

        def share_of(series: Series) -> Steps:
            return builder.series(series) * q_factor

        connected = builder.variable("connected", 0, share_of(self.series))
        builder.at_most(builder.unless_cut_off(share_of, self.series, most=_MOST_VOLTAGE_FACTOR), connected)
        return self.q_mvar * connected

    def _served_reactive_power(self, builder: DeviceBuilder, reactive_demand: Steps, shed: Steps) -> Steps:
        """Returns the reactive demand that remains once `shed` MW are shed at the load's power factor."""
        q_ratio = self.q_mvar / self.p_mw if self.p_mw else 0.0
        served = reactive_demand - q_ratio * shed
        drift = self._q_ratio_drift(builder.study)
        if drift and q_ratio:
            leeway = drift * abs(self.q_mvar) / self.p_mw * shed
            served = served + builder.variable("q_slip", -leeway, leeway)
        return served

    def _q_ratio_drift(self, study: StudyData) -> float:
        """Returns the largest relative change of Q/P within the voltage band. It is 0 if the exponents are equal."""
        p_exponent, q_exponent = self.exponents
        changes = []
        for vm_pu in study.band(self.bus):
            p_factor = max(voltage_factor(vm_pu**2, p_exponent), _SMALLEST_VOLTAGE_FACTOR)
            q_factor = voltage_factor(vm_pu**2, q_exponent)
            changes.append(abs(q_factor / p_factor - 1))
        return max(changes)

    def _injection_bounds(self, builder: DeviceBuilder) -> InjectionBounds:
        study = builder.study
        least_feed_in_mw = 0.0 if builder.may_be_cut_off else self.feed_in_mw
        p_exponent, q_exponent = self.exponents
        _, highest_vm = study.band(self.bus)
        peak_mw = self.p_mw * max(1.0, voltage_factor(highest_vm**2, p_exponent))
        peak_mvar = self.q_mvar * max(1.0, voltage_factor(highest_vm**2, q_exponent))
        margin = _DRIFT_MARGIN * self._q_ratio_drift(study) * abs(peak_mvar)
        return InjectionBounds(
            p_mw=(min(least_feed_in_mw - peak_mw, 0), self.feed_in_mw),
            q_mvar=(min(-peak_mvar, 0) - margin, max(-peak_mvar, 0) + margin),
            series=self.series,
        )


def voltage_factor(squared_voltage: Steps, exponent: float) -> Steps:
    """Returns V**exponent, linearised in V**2 at 1 pu. It is exact for the exponents 0 and 2."""
    return 1 + exponent / 2 * (squared_voltage - 1)
