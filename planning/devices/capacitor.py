"""Capacitor banks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from planning.data.schema import POSITIVE, column
from planning.data.series import InjectionBounds, Series
from planning.devices.base import UNITS, Asset, Passive

if TYPE_CHECKING:
    from planning.evaluation.totals import StageTotals
    from planning.formulation.builder import BlockBuilder


@dataclass(frozen=True, kw_only=True)
class Capacitor(Asset):
    """Reactive support in whole steps, existing or to be built. A fixed bank that is there already is a shunt."""

    TABLE = "capacitors"
    KEY = "capacitor"
    TECHNOLOGY = "capacitor"

    capacitor: str = column("Its name.")
    unit_mvar: float = column(
        "What one unit gives, whatever the voltage. Rate it at the one you expect.", within=POSITIVE
    )
    switched: bool = column("Whether each unit is switched on and off as needed. If not, all are on.", True)
    existing_units: int = column("Units that are there already, and cost nothing to keep.", 0, UNITS)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mvar, "Mvar"

    @property
    def gives_reactive_power(self) -> bool:
        return True

    def passive(self) -> Iterator[Passive]:
        if not self.switched:
            yield 1j * self.unit_mvar * self.existing_units, Series(last_year=self.last_year)

    def operate(self, builder: "BlockBuilder") -> None:
        most = self.existing_units + self.max_units
        units = builder.capacity(1, self.existing_units)
        on = builder.variable("on", 0, most, integral=self.switched)
        builder.at_most(on, units)
        if not self.switched:
            builder.at_most(self.unit_mvar * units, self.unit_mvar * on, "gives more than its feeder can take", "Mvar")
        builder.inject(0.0, self.unit_mvar * on, InjectionBounds((0, 0), (0, self.unit_mvar * most)))
        builder.report(q_mvar=self.unit_mvar * on)

    def figures(self, year: "StageTotals", new_units: float) -> dict[str, float]:
        return {"peak_mvar": year.highest(self, "q_mvar")}
