"""Buses and branches, and the radial trees that they form."""

from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from planning.data.schema import NOT_NEGATIVE, RATING, VOLTAGE, Faults, Range, Row, column
from planning.data.settings import Network, NetworkModel

if TYPE_CHECKING:
    from planning.study.study import Study

_TAP = Range("from 0.1 to 10", 0.1, 10)


@dataclass(frozen=True, kw_only=True)
class Bus(Row):
    """The nodes of the network."""

    TABLE = "buses"
    KEY = "bus"
    REQUIRED = True

    bus: str = column("Its name.")
    vn_kv: float = column("Nominal voltage, line to line.", within=Range("from 0.01 to 2,000", 0.01, 2000))
    min_vm_pu: float | None = column("Replaces `network.min_vm_pu` here.", None, VOLTAGE)
    max_vm_pu: float | None = column("Replaces `network.max_vm_pu` here.", None, VOLTAGE)
    x: float | None = column("Where it is drawn, from west to east. A longitude will do.", None)
    y: float | None = column("Likewise, from south to north.", None)

    def band(self, network: Network) -> tuple[float, float]:
        return self.min_vm_pu or network.min_vm_pu, self.max_vm_pu or network.max_vm_pu

    def conflicts(self, study: "Study") -> Faults:
        low, high = self.band(study.settings.network)
        if low > high:
            name = "min_vm_pu" if self.min_vm_pu else "max_vm_pu"
            yield name, f"the lowest voltage, {low:g}, is above the highest, {high:g}. Widen the band."


@dataclass(frozen=True, kw_only=True)
class Branch(Row):
    """Lines, cables and transformers. The closed ones join each bus to one substation by one path."""

    TABLE = "branches"
    KEY = "branch"
    REQUIRED = True

    branch: str = column("Its name.")
    from_bus: str = column("One end.", refers="buses")
    to_bus: str = column("The other end.", refers="buses")
    r_ohm: float = column("Resistance, referred to the end of lower voltage.", within=NOT_NEGATIVE)
    x_ohm: float = column("Reactance, referred likewise.", within=NOT_NEGATIVE)
    max_mva: float = column("The current limit, as MVA at nominal voltage.", inf, RATING)
    closed: bool = column("An open branch carries nothing.", True)
    switchable: bool = column("Whether the plan may open or close it, year by year.", False)
    g_us: float = column("Shunt conductance, such as no-load losses. Half lies at each end.", 0.0, NOT_NEGATIVE)
    b_us: float = column("Shunt susceptance. Line charging is positive. Both are referred as the ohms are.", 0.0)
    tap_ratio: float = column("Off-nominal ratio. Above 1, it lowers the voltage at the other end.", 1.0, _TAP)
    tap_bus: str | None = column("The end that has the tap. Blank means that of higher voltage.", None, refers="buses")

    def faults(self) -> Faults:
        if self.from_bus == self.to_bus:
            yield "to_bus", f'both ends are at bus "{self.to_bus}". Change one.'
        if self.tap_bus not in (None, self.from_bus, self.to_bus):
            yield "tap_bus", f'"{self.tap_bus}" is not an end of this branch. Give from_bus or to_bus.'

    def conflicts(self, study: "Study") -> Faults:
        one, other = (study.tree.buses[study.tree.index[bus]].vn_kv for bus in (self.from_bus, self.to_bus))
        if self.tap_ratio != 1 and self.tap_bus is None and one == other:
            yield "tap_bus", "both ends have one voltage, so say which has the tap."
        used = self.closed or self.switchable
        if study.settings.network.model == NetworkModel.BLOCK_LOSSES and used and self.max_mva == inf:
            yield "max_mva", 'block-losses spaces its blocks over the rating. Give one, or use "branch-flow".'

    def cautions(self, study: "Study") -> Faults:
        if self.switchable and self.closed != study.tree.has(self):
            state = "open" if self.closed else "closed"
            yield "closed", f"as given, the network is not radial. Wherever no plan sets it, it counts as {state}."


@dataclass(frozen=True, kw_only=True)
class Shunt(Row):
    """Constant impedances, such as capacitor banks. What they draw of active power counts as losses."""

    TABLE = "shunts"
    KEY = "shunt"

    shunt: str = column("Its name.")
    bus: str = column("Where it is connected.", refers="buses")
    q_mvar: float = column("Drawn at 1 pu. A capacitor's is negative.")
    p_mw: float = column("Drawn at 1 pu.", 0.0, NOT_NEGATIVE)
