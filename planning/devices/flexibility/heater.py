"""Direct electric heating, and thermal storage heaters in its place (after Solanki, 2018).

In each step t of h hours, for the n homes that have a storage heater:

    need = n * heat_kw * profile
    level[t] = level[t-1] + h * (efficiency * charge - need + unmet - wasted)
    0 <= charge <= n * unit_kw
    0 <= level <= n * unit_kwh
    0 <= unmet <= need

The heat that leaks out of the store warms the room, so only the leak that exceeds the need is wasted:

    leak = (1 - (1 - leak_per_hour)**h) / h * level[t-1]
    max(0, leak - need) <= wasted <= leak

The baseline is direct heating, which draws the heat that a home needs when it needs it.

Source: B. Solanki, "Improved and Practical Energy Management Systems for Isolated Microgrids", PhD thesis,
University of Waterloo, 2018.
"""

from dataclasses import dataclass

import numpy as np

from planning.data.schema import EFFICIENCY, NOT_NEGATIVE, POSITIVE, SHARE, Faults, column
from planning.data.series import Series
from planning.data.study_data import StudyData
from planning.devices.base import KILO, check_not_negative
from planning.devices.contract import DeviceBuilder
from planning.devices.flexibility.base import Flexible


@dataclass(frozen=True, kw_only=True)
class Heater(Flexible):
    """Groups of identical homes with electric heating.

    A home is heated directly, and so draws power when it needs heat. A unit is a storage heater that makes one home
    flexible: it charges at any time, and releases the heat when that is needed.
    """

    TABLE = "heaters"
    KEY = "heater"
    TECHNOLOGY = "storage heater"
    CONSUMERS = "homes"

    heater: str = column("The name of the group of homes.")
    heat_kw: float = column("The heat that a home needs when the profile is 1, in kW.", within=NOT_NEGATIVE)
    unit_kw: float = column("The rated charging power of a storage heater, in kW.", within=POSITIVE)
    unit_kwh: float = column("The heat that a storage heater can hold, in kWh.", within=POSITIVE)
    profile: str | None = column(
        "The profile that multiplies `heat_kw`. Blank means a constant 1.", None, refers="profiles"
    )
    efficiency: float = column("The share of the energy drawn from the bus that is stored as heat.", 1.0, EFFICIENCY)
    leak_per_hour: float = column(
        "The share of the stored heat that leaks into the room in an hour. It is wasted only where it exceeds the heat "
        "that the home needs.",
        0.0,
        SHARE,
    )

    @property
    def baseline(self) -> tuple[float, Series]:
        return KILO * self.heat_kw, Series(self.profile)

    def conflicts(self, study: StudyData) -> Faults:
        yield from super().conflicts(study)
        yield from check_not_negative(study, "profile", self.profile, "the need for heat")

    def operate(self, builder: DeviceBuilder) -> None:
        hours = builder.settings.step_hours
        rated_mw = KILO * self.unit_kw
        need = self.flexible_total(builder, *self.baseline)
        charge = builder.variable("charge", 0, self.flexible_total(builder, rated_mw))
        level = builder.variable("level", 0, self.flexible_total(builder, KILO * self.unit_kwh))
        unmet = builder.variable("unmet", 0, need)
        wasted = 0.0
        if self.leak_per_hour:
            share_per_step = 1 - (1 - self.leak_per_hour) ** hours
            leak = share_per_step / hours * np.roll(level, 1)
            wasted = builder.variable("wasted", 0, leak)
            builder.at_most(leak - need, wasted)
        builder.equal(level, np.roll(level, 1) + hours * (self.efficiency * charge - need + unmet - wasted))

        unserved = self.connect(builder, charge, (0, rated_mw), unmet)
        builder.fall_short("heat that is missing, MW", unserved)
        builder.report(level_mwh=level)
