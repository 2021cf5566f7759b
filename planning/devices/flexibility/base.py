"""What all kinds of flexible demand have in common.

A row is a group of `count` identical consumers. Each unit makes one of them flexible, and the others draw their
*baseline*, which is the power of a consumer that nothing controls. In each step:

    inflexible demand = (count - flexible consumers) * baseline
    0 <= shed <= inflexible demand
    P drawn = inflexible demand - shed + the power of the flexible consumers
    Q drawn = q_ratio * P drawn
    cost per hour = unserved_cost_per_mwh * (shed + the unmet need of the flexible consumers)

A subclass gives the baseline, and models the flexible consumers as one aggregate.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from planning.data.schema import NOT_NEGATIVE, Faults, Range, column
from planning.data.series import InjectionBounds, Series
from planning.data.study_data import StudyData
from planning.devices.base import UNITS, Asset, Passive
from planning.devices.contract import Account, DeviceBuilder, Steps, YearTotals


@dataclass(frozen=True, kw_only=True)
class Flexible(Asset, ABC):
    """A group of identical consumers. A subclass's `operate` models the flexible ones, and then calls `connect`."""

    CONSUMERS: ClassVar[str]  # what the results call them, such as "vehicles"
    GROWS_AS: ClassVar[str | None] = None  # the name of the growth or trend that scales their controllable power

    count: int = column(
        "The number of identical consumers in the group. All powers and energies in the row are those of one consumer.",
        1,
        Range("from 1 to 1,000,000", 1, 1e6),
    )
    existing_units: int | None = column(
        "The number of consumers that are flexible already. Blank means all of them if `max_units` is 0, and none "
        "otherwise.",
        None,
        UNITS,
    )
    q_ratio: float = column(
        "The ratio of reactive to active demand, in Mvar per MW. Inductive demand is positive.", 0.0
    )
    unserved_cost_per_mwh: float | None = column(
        "The cost of the group's unserved demand, in currency per MWh. Blank means `network.unserved_cost_per_mwh`.",
        None,
        NOT_NEGATIVE,
    )

    @property
    @abstractmethod
    def baseline(self) -> tuple[float, Series]:
        """The MW that one inflexible consumer draws, as a factor and the series that it multiplies."""

    @property
    def unit_size(self) -> tuple[float, str]:
        return 1.0, self.CONSUMERS

    @property
    def flexible_already(self) -> int:
        """The number of existing units, as given or by default."""
        if self.existing_units is not None:
            return self.existing_units
        return 0 if self.max_units else self.count

    def has_room(self, year: int, new_units: float) -> bool:
        existing = self.flexible_already if self.serves_in(year) else 0
        return existing + new_units < self.count

    def faults(self) -> Faults:
        yield from super().faults()
        if self.flexible_already > self.count:
            yield "existing_units", f"{self.existing_units} is above count, {self.count}. Change one."

    def conflicts(self, study: StudyData) -> Faults:
        if self.flexible_already + self.max_units > self.count:
            yield "max_units", f"with the existing units that makes more than count, {self.count}. Change one."

    def passive(self) -> Iterator[Passive]:
        factor, series = self.baseline
        yield -self.count * factor * complex(1, self.q_ratio), series

    def flexible_total(self, builder: DeviceBuilder, factor: float, series: Series | None = None) -> Steps:
        """Returns factor * series, which is a quantity of one consumer, summed over the flexible consumers."""
        return builder.capacity(factor, factor * self.flexible_already, series)

    def inflexible_total(self, builder: DeviceBuilder, factor: float, series: Series) -> Steps:
        """Returns factor * series, summed over the consumers that are not flexible."""
        return self.count * factor * builder.series(series) - self.flexible_total(builder, factor, series)

    def connect(
        self, builder: DeviceBuilder, flexible_mw: Steps, extra_range_mw: tuple[float, float], unmet_mw: Steps = 0.0
    ) -> Steps:
        """Connects the entire group to its bus, and returns its unserved demand in MW.

        Args:
            builder: The builder of this row.
            flexible_mw: The power that the flexible consumers draw together.
            extra_range_mw: How far one flexible consumer's power can fall below 0, as a negative number, and how far
                it can rise above the baseline.
            unmet_mw: The power that the flexible consumers need but do not get.
        """
        factor, series = self.baseline
        baseline_mw = self.count * factor * builder.series(series)
        inflexible_mw = self.inflexible_total(builder, factor, series)
        shed = builder.variable("shed", 0, inflexible_mw)
        drawn = inflexible_mw - shed + flexible_mw
        unserved = shed + unmet_mw

        # The baseline and the extra range follow different series, so each has injection bounds of its own.
        builder.inject(-drawn, -self.q_ratio * drawn, self._injection_bounds(0, self.count * factor, series))
        builder.inject(0.0, 0.0, self._extra_injection_bounds(extra_range_mw))

        builder.shed(unserved, self.unserved_cost_per_mwh)
        if builder.study.is_worst_case.any():
            in_worst_case = builder.series(Series().in_worst_cases())
            builder.at_most(in_worst_case * unserved, 0, "is not served in a worst case", "MW")
        if builder.settings.limits.renewable_share is not None:
            # Consumption above the baseline counts as a loss, or else wasting renewable output would raise its share.
            mean_excess = builder.single("extra")
            builder.overall(0, mean_excess - (drawn + unserved - baseline_mw), None)
            builder.count(Account.LOST, mean_excess)
        builder.count(Account.DEMAND, baseline_mw)
        builder.count(Account.SERVED, drawn)
        builder.report(demand_mw=drawn + unserved, shed_mw=unserved, usual_mw=baseline_mw)
        return unserved

    def energies(self, year: YearTotals) -> dict[str, float]:
        return {"demand_mwh": year.energy(self, "demand_mw"), "shed_mwh": year.energy(self, "shed_mw")}

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        return self.energies(year) | {"peak_mw": year.highest(self, "demand_mw")}

    def _extra_injection_bounds(self, extra_range_mw: tuple[float, float]) -> InjectionBounds:
        # New units do not follow the growth, but the size of the group does. So a growing group is bounded by its size.
        most_flexible = self.count if self.GROWS_AS else self.flexible_already + self.max_units
        least_mw, most_mw = extra_range_mw
        return self._injection_bounds(most_flexible * least_mw, most_flexible * most_mw, Series(trend=self.GROWS_AS))

    def _injection_bounds(self, least_mw: float, most_mw: float, series: Series) -> InjectionBounds:
        """Turns a range of consumption into bounds on the injection."""
        least_mvar, most_mvar = sorted((-self.q_ratio * least_mw, -self.q_ratio * most_mw))
        return InjectionBounds((-most_mw, -least_mw), (least_mvar, most_mvar), series)
