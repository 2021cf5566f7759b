"""Electric heating, and thermal storage heaters in its place (Solanki, 2018)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, Faults, column
from planning.data.series import Series
from planning.devices.base import KILO, negative_profile
from planning.devices.flexibility.base import Flexible

if TYPE_CHECKING:
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Heater(Flexible):
    """Homes with electric heating. A unit gives one of them a storage heater in place of direct heating."""

    TABLE = "heaters"
    KEY = "heater"
    TECHNOLOGY = "storage heater"
    CONSUMERS = "homes"

    heater: str = column("Its name.")
    heat_kw: float = column("The heat that a home needs where the profile is 1.", within=NOT_NEGATIVE)
    unit_kw: float = column("A storage heater's most charging power.", within=POSITIVE)
    unit_kwh: float = column("The most heat that it holds.", within=POSITIVE)
    profile: str | None = column("Multiplies `heat_kw`. Blank means the constant 1.", None, refers="profiles")
    efficiency: float = column("The share of the charge that is stored.", 1.0, EFFICIENCY)
    leak_per_hour: float = column("The share of its heat that leaks into the room in an hour.", 0.0, SHARE)

    @property
    def usual(self) -> tuple[float, Series]:
        return KILO * self.heat_kw, Series(self.profile)

    def conflicts(self, study: "Study") -> Faults:
        yield from super().conflicts(study)
        yield from negative_profile(study, self.profile, "the need for heat")

    def operate(self, builder: "BlockBuilder") -> None:
        hours = builder.settings.step_hours
        needed = self.of_flexible(builder, *self.usual)
        charge = builder.variable("charge", 0, self.of_flexible(builder, KILO * self.unit_kw))
        level = builder.variable("level", 0, self.of_flexible(builder, KILO * self.unit_kwh))
        missing = builder.variable("missing", 0, needed)
        wasted = 0.0
        if self.leak_per_hour:  # only the leak that exceeds the need is lost
            leak = (1 - (1 - self.leak_per_hour) ** hours) / hours * np.roll(level, 1)
            wasted = builder.variable("wasted", 0, leak)
            builder.at_most(leak - needed, wasted)
        builder.equal(level, np.roll(level, 1) + hours * (self.efficiency * charge - needed + missing - wasted))
        builder.fall_short("heat that is missing, MW", self.connect(builder, charge, (0, KILO * self.unit_kw), missing))
        builder.report(level_mwh=level)
