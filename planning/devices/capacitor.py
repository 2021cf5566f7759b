"""Capacitor banks. In each step, with n of the units in service switched on:

    Q = unit_mvar * n
    0 <= n <= units, and n is an integer        if the bank is switched
    n = units                                   if it is not, except in an outage

Q does not depend on the voltage, since that would multiply two variables.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from planning.data.schema import POSITIVE, column
from planning.data.series import InjectionBounds, Series
from planning.devices.base import ONE_MORE, UNITS, Asset, Passive
from planning.devices.contract import DeviceBuilder, YearTotals


@dataclass(frozen=True, kw_only=True)
class Capacitor(Asset):
    """Capacitor banks, existing or to be built. A unit is one step of a bank.

    List an existing bank that is always on in `shunts.csv` instead, where its output follows the voltage.
    """

    TABLE = "capacitors"
    KEY = "capacitor"
    TECHNOLOGY = "capacitor"

    capacitor: str = column("The name of the bank.")
    unit_mvar: float = column(
        "The reactive power that one unit supplies, in Mvar. It does not follow the voltage, so give it at the "
        "voltage that you expect.",
        within=POSITIVE,
    )
    switched: bool = column(
        "Whether each unit is switched on or off as needed in each time step. If not, all units are always on.", True
    )
    existing_units: int = column("The number of units that exist already. They have no capex or fixed cost.", 0, UNITS)

    @property
    def unit_size(self) -> tuple[float, str]:
        return self.unit_mvar, "Mvar"

    @property
    def gives_reactive_power(self) -> bool:
        return True

    @property
    def always_injects(self) -> bool:
        return not self.switched

    def passive(self) -> Iterator[Passive]:
        if not self.switched:
            yield 1j * self.unit_mvar * self.existing_units, Series(last_year=self.last_year)

    def passive_per_new_unit(self) -> Iterator[Passive]:
        if not self.switched:
            yield 1j * self.unit_mvar, Series()

    def operate(self, builder: DeviceBuilder) -> None:
        most_units = self.existing_units + self.max_units
        units = builder.capacity(1, self.existing_units)
        on = builder.variable("on", 0, most_units + ONE_MORE, integral=self.switched)
        builder.at_most(on, units)
        q = self.unit_mvar * on
        if not self.switched:
            always_on = builder.unless_cut_off(
                partial(builder.capacity, 1, self.existing_units), Series(), most_units + ONE_MORE
            )
            builder.force(self.unit_mvar * always_on, q, "gives more than its feeder can take", "Mvar")
        builder.inject(0.0, q, InjectionBounds(p_mw=(0, 0), q_mvar=(0, self.unit_mvar * most_units)))
        builder.report(q_mvar=q)

    def figures(self, year: YearTotals, new_units: float) -> dict[str, float]:
        return {"peak_mvar": year.highest(self, "q_mvar")}
