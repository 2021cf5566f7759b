"""Islands: feeders with no tie to a grid."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from planning.data.schema import VOLTAGE, Faults, column
from planning.devices.base import Device, held_outside_band

if TYPE_CHECKING:
    from planning.formulation.builder import BlockBuilder
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Island(Device):
    """One for each feeder that has no substation. Its own devices meet all its active and reactive demand."""

    TABLE = "islands"
    KEY = "island"

    island: str = column("Its name.")
    vm_pu: float = column("The voltage at which its plant holds this bus.", 1.0, VOLTAGE)

    # What a network asks of a substation.
    max_export_mw = most_export_mw = 0.0
    max_q_ratio = None

    def held_vm(self, study: "Study") -> list[float]:
        return [self.vm_pu]

    def conflicts(self, study: "Study") -> Faults:
        yield from held_outside_band(study, self.bus, self.vm_pu)

    def cautions(self, study: "Study") -> Faults:
        tree = study.tree
        here = [
            d for d in study.devices if tree.feeder.get(tree.index[d.site(study)]) == tree.feeder[tree.index[self.bus]]
        ]
        needed = any(getattr(device, "q_mvar", 0) for device in here) or any(line.x for line in tree.lines)
        if needed and not any(device.gives_reactive_power for device in here):
            yield "island", "nothing on it gives reactive power, so a load or line that needs any cannot be served."

    def operate(self, builder: "BlockBuilder") -> None:
        p = builder.variable("p")
        q = builder.variable("q")
        for flow, kind, unit in ((p, "active", "MW"), (q, "reactive", "Mvar")):
            builder.at_most(flow, 0, f"lacks {kind} power", unit, weight=100)
            builder.at_most(0, flow, f"has too much {kind} power", unit, weight=100)
        builder.supply(p, q)
