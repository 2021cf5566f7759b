"""Islands: feeders with no connection to a grid.

An island's bus is the root of its feeder and has a fixed voltage, as a substation's has. But it supplies nothing:

    P = 0        Q = 0

Both are written as pairs of elastic constraints, so that an infeasible study can say what the island lacks.
"""

from dataclasses import dataclass
from typing import ClassVar

from planning.data.schema import VOLTAGE, Faults, column
from planning.data.study_data import StudyData
from planning.devices.base import SOURCE_LIMIT_WEIGHT, Device, check_within_band
from planning.devices.contract import DeviceBuilder


@dataclass(frozen=True, kw_only=True)
class Island(Device):
    """Feeders with no connection to a grid. Give one row for each feeder that has no substation.

    The devices on an island must meet all its active and reactive demand.
    """

    TABLE = "islands"
    KEY = "island"

    island: str = column("The name of the island.")
    bus: str = column("The bus at which the island's own plant holds the voltage.", refers="buses")
    vm_pu: float = column("The voltage at which that bus is held, in pu.", 1.0, VOLTAGE)

    # With these and `voltage_set_points`, an island can stand wherever a substation is expected.
    max_export_mw: ClassVar[float] = 0.0
    most_export_mw: ClassVar[float] = 0.0
    max_q_ratio: ClassVar[float | None] = None

    def voltage_set_points(self, study: StudyData) -> list[float]:
        """Returns the only voltage at which its bus can be held, in pu."""
        return [self.vm_pu]

    def conflicts(self, study: StudyData) -> Faults:
        yield from check_within_band(study, self.bus, self.vm_pu)

    def operate(self, builder: DeviceBuilder) -> None:
        p = builder.variable("p")
        q = builder.variable("q")
        builder.at_most(p, 0, "lacks active power", "MW", SOURCE_LIMIT_WEIGHT)
        builder.at_most(0, p, "has too much active power", "MW", SOURCE_LIMIT_WEIGHT)
        builder.at_most(q, 0, "lacks reactive power", "Mvar", SOURCE_LIMIT_WEIGHT)
        builder.at_most(0, q, "has too much reactive power", "Mvar", SOURCE_LIMIT_WEIGHT)
        builder.supply(p, q)
