"""The tables of the passive network: buses, branches and shunts."""

from dataclasses import dataclass
from math import inf

from planning.data.schema import NOT_NEGATIVE, RATING, TAP_POSITION, TAP_STEP, VOLTAGE, Faults, Range, Row, column
from planning.data.settings import NetworkSettings

_NOMINAL_KV = Range("from 0.01 to 2,000", 0.01, 2000)
_TAP_RATIO = Range("from 0.1 to 10", 0.1, 10)
_HIGHEST_WINDING_PU = 1.2  # A transformer's magnetising current is taken at this voltage, which no band allows.


def magnetising_mva(shunt: complex) -> float:
    """Returns the most by which a winding's current exceeds the series current. `shunt` is in per unit on 1 MVA.

    A transformer's nameplate rates its windings, and `max_mva` its series impedance. They differ by this.
    """
    return _HIGHEST_WINDING_PU * abs(shunt) / 2


@dataclass(frozen=True, kw_only=True)
class Bus(Row):
    """The nodes of the network. The range from a bus's lowest to its highest allowed voltage is its voltage band."""

    TABLE = "buses"
    KEY = "bus"
    REQUIRED = True

    bus: str = column("The name of the bus.")
    vn_kv: float = column("The nominal voltage, line to line, in kV.", within=_NOMINAL_KV)
    min_vm_pu: float | None = column(
        "The lowest allowed voltage at this bus, in pu. Blank means `network.min_vm_pu`.", None, VOLTAGE
    )
    max_vm_pu: float | None = column(
        "The highest allowed voltage at this bus, in pu. Blank means `network.max_vm_pu`.", None, VOLTAGE
    )
    x: float | None = column("The position on the report's map from west to east, such as a longitude.", None)
    y: float | None = column("The position on the report's map from south to north, such as a latitude.", None)

    def band(self, network: NetworkSettings) -> tuple[float, float]:
        """Returns the lowest and the highest allowed voltage, in pu."""
        return self.min_vm_pu or network.min_vm_pu, self.max_vm_pu or network.max_vm_pu


@dataclass(frozen=True, kw_only=True)
class Branch(Row):
    """Lines, cables and transformers.

    The network must be radial: the closed branches join each bus to one substation or island by exactly one path.
    For a transformer, refer the impedance and the admittance to the side with the lower nominal voltage.
    """

    TABLE = "branches"
    KEY = "branch"
    REQUIRED = True

    branch: str = column("The name of the branch.")
    from_bus: str = column("The bus at one end. The order of the two ends does not matter.", refers="buses")
    to_bus: str = column("The bus at the other end.", refers="buses")
    r_ohm: float = column("The series resistance, in ohms.", within=NOT_NEGATIVE)
    x_ohm: float = column("The series reactance, in ohms.", within=NOT_NEGATIVE)
    max_mva: float = column("The current limit, given as MVA at nominal voltage. Blank means no limit.", inf, RATING)
    closed: bool = column("Whether the branch is closed. An open branch carries no power.", True)
    switchable: bool = column("Whether the plan may open or close the branch, year by year.", False)
    g_us: float = column(
        "The shunt conductance, such as that of no-load losses, in microsiemens. Half of it lies at each end.",
        0.0,
        NOT_NEGATIVE,
    )
    b_us: float = column(
        "The shunt susceptance, in microsiemens. Line charging is positive. Half of it lies at each end.", 0.0
    )
    tap_ratio: float = column(
        "A transformer's fixed off-nominal turns ratio. Above 1, it lowers the voltage at the end opposite `tap_bus`.",
        1.0,
        _TAP_RATIO,
    )
    tap_bus: str | None = column(
        "The end that has the tap. Blank means the end with the higher nominal voltage.", None, refers="buses"
    )
    tap_step: float = column(
        "What each step of an on-load tap changer adds to `tap_ratio`. The tap must be at the end nearer the "
        "substation, and is set in each time step. At 0, there is no tap changer.",
        0.0,
        TAP_STEP,
    )
    min_tap: int = column("The lowest position of the tap changer. Position 0 has the `tap_ratio`.", 0, TAP_POSITION)
    max_tap: int = column("The highest position of the tap changer.", 0, TAP_POSITION)
    length_km: float | None = column("The length of a line, in km. Only results show it.", None, NOT_NEGATIVE)
    type: str | None = column("The type of the conductor or the transformer. Only results show it.", None)

    @property
    def tap_range(self) -> tuple[float, float]:
        """The lowest and the highest turns ratio. They are equal unless it has an on-load tap changer."""
        return self.tap_ratio + self.min_tap * self.tap_step, self.tap_ratio + self.max_tap * self.tap_step

    def faults(self) -> Faults:
        if self.from_bus == self.to_bus:
            yield "to_bus", f'both ends are at bus "{self.to_bus}". Change one.'
        if self.tap_bus not in (None, self.from_bus, self.to_bus):
            yield "tap_bus", f'"{self.tap_bus}" is not an end of this branch. Give from_bus or to_bus.'
        if self.min_tap > 0 or self.max_tap < 0:
            yield "min_tap", "the positions must include 0, which has the tap_ratio. Count them from there."
        elif self.tap_step and self.min_tap == self.max_tap:
            yield "max_tap", "the tap range is empty. Give min_tap and max_tap, or leave tap_step blank."
        elif not self.tap_step and (self.min_tap or self.max_tap):
            yield "tap_step", "a value is needed, since min_tap or max_tap is given."
        elif self.tap_range[0] < _TAP_RATIO.low:
            yield "min_tap", f"the turns ratio would fall to {self.tap_range[0]:g}. Is tap_step a share, such as 0.015?"


@dataclass(frozen=True, kw_only=True)
class Shunt(Row):
    """Constant impedances to earth, such as fixed capacitor banks and reactors.

    The power of a shunt varies with the square of the voltage. Its active power counts as network losses.
    """

    TABLE = "shunts"
    KEY = "shunt"

    shunt: str = column("The name of the shunt.")
    bus: str = column("The bus to which it is connected.", refers="buses")
    q_mvar: float = column("The reactive power drawn at a voltage of 1 pu, in Mvar. It is negative for a capacitor.")
    p_mw: float = column("The active power drawn at a voltage of 1 pu, in MW.", 0.0, NOT_NEGATIVE)
