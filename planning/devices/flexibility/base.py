"""What all flexible demand has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from planning.data.schema import NOT_NEGATIVE, Faults, Range, column
from planning.data.series import InjectionBounds, Series
from planning.devices.base import UNITS, Account, Asset, Passive

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder, Steps
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Flexible(Asset, ABC):
    """A group of like consumers. A unit makes one of them flexible, and the others draw as usual."""

    CONSUMERS: ClassVar[str]
    GROWS_AS: ClassVar[str | None] = None  # the trend of what they can be steered by

    count: int = column(
        "How many there are. Every other value is that of one.", 1, Range("from 1 to 1,000,000", 1, 1e6)
    )
    existing_units: int | None = column(
        "How many are flexible already. Blank means all, or none where `max_units` is above 0.", None, UNITS
    )
    q_ratio: float = column("Q/P. Inductive is positive.", 0.0)
    unserved_cost_per_mwh: float | None = column("Replaces `network.unserved_cost_per_mwh` here.", None, NOT_NEGATIVE)

    @property
    def unit_size(self) -> tuple[float, str]:
        return 1.0, self.CONSUMERS

    @property
    @abstractmethod
    def usual(self) -> tuple[float, Series]:
        """The MW that one draws if it is not flexible: a factor, and a series."""

    @property
    def flexible_already(self) -> int:
        return self.count * (not self.max_units) if self.existing_units is None else self.existing_units

    def faults(self) -> Faults:
        yield from super().faults()
        if self.flexible_already > self.count:
            yield "existing_units", f"{self.existing_units} is above count, {self.count}. Change one."

    def conflicts(self, study: "Study") -> Faults:
        if self.flexible_already + self.max_units > self.count:
            yield "max_units", f"with the existing units that makes more than count, {self.count}. Change one."

    def passive(self) -> Iterator[Passive]:
        factor, series = self.usual
        yield -self.count * factor * complex(1, self.q_ratio), series

    def of_flexible(self, builder: "BlockBuilder", factor: float = 1.0, series: Series | None = None) -> "Steps":
        """Times the number of those that are flexible."""
        return builder.capacity(factor, factor * self.flexible_already, series)

    def of_others(self, builder: "BlockBuilder", factor: float, series: Series) -> "Steps":
        return self.count * factor * builder.series(series) - self.of_flexible(builder, factor, series)

    def connect(
        self, builder: "BlockBuilder", steered: "Steps", span_mw: tuple[float, float], missing: "Steps" = 0.0
    ) -> "Steps":
        """Feeds all the consumers, and returns what is shed.

        The flexible ones draw `steered`, each within `span_mw` of the usual, and go without `missing`.
        """
        factor, series = self.usual
        usual = self.count * factor * builder.series(series)
        others = self.of_others(builder, factor, series)
        shed = builder.variable("shed", 0, others)
        drawn = others - shed + steered
        shed = shed + missing
        units = self.count if self.GROWS_AS else self.flexible_already + self.max_units
        builder.inject(-drawn, -self.q_ratio * drawn, self._bounds(0, self.count * factor, series))
        builder.inject(0.0, 0.0, self._bounds(units * span_mw[0], units * span_mw[1], Series(trend=self.GROWS_AS)))
        builder.shed(shed, self.unserved_cost_per_mwh)
        if builder.settings.limits.renewable_share is not None:
            extra = builder.single("extra")  # or wasting renewable output would raise its share
            builder.overall(0, extra - (drawn + shed - usual), None)
            builder.count(Account.LOST, extra)
        builder.count(Account.DEMAND, usual)
        builder.count(Account.SERVED, drawn)
        builder.report(demand_mw=drawn + shed, shed_mw=shed, usual_mw=usual)
        return shed

    def energies(self, year: "StageTotals") -> dict[str, float]:
        return {"demand_mwh": year.energy(self, "demand_mw"), "shed_mwh": year.energy(self, "shed_mw")}

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        return self.energies(year) | {"peak_mw": year.highest(self, "demand_mw")}

    def _bounds(self, least_mw: float, most_mw: float, series: Series) -> InjectionBounds:
        low, high = sorted((-self.q_ratio * least_mw, -self.q_ratio * most_mw))
        return InjectionBounds((-most_mw, -least_mw), (low, high), series)
