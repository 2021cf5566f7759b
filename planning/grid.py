"""Buses and branches, and the radial trees that they form."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING

from planning.schema import NOT_NEGATIVE, POSITIVE, RATING, VOLTAGE, Faults, Row, column
from planning.settings import Network, NetworkModel

if TYPE_CHECKING:
    from planning.study import Study


@dataclass(frozen=True, kw_only=True)
class Bus(Row):
    """The nodes of the network."""

    TABLE, KEY, REQUIRED = "buses", "bus", True

    bus: str = column("Its name.")
    vn_kv: float = column("Nominal voltage, line to line.", within=POSITIVE)
    min_vm_pu: float | None = column("Replaces `network.min_vm_pu` here.", None, VOLTAGE)
    max_vm_pu: float | None = column("Replaces `network.max_vm_pu` here.", None, VOLTAGE)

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

    TABLE, KEY, REQUIRED = "branches", "branch", True

    branch: str = column("Its name.")
    from_bus: str = column("One end.", refers="buses")
    to_bus: str = column("The other end.", refers="buses")
    r_ohm: float = column("Resistance, referred to the end of lower voltage.", within=NOT_NEGATIVE)
    x_ohm: float = column("Reactance, referred likewise.", within=NOT_NEGATIVE)
    max_mva: float = column("The current limit, as MVA at nominal voltage.", inf, RATING)
    closed: bool = column("An open branch carries nothing.", True)

    def faults(self) -> Faults:
        if self.from_bus == self.to_bus:
            yield "to_bus", f'both ends are at bus "{self.to_bus}". Change one.'

    def conflicts(self, study: "Study") -> Faults:
        if study.settings.network.model == NetworkModel.BLOCK_LOSSES and self.closed and self.max_mva == inf:
            yield "max_mva", 'block-losses spaces its blocks over the rating. Give one, or use "branch-flow".'


@dataclass(frozen=True)
class Line:
    """A closed branch, turned away from its substation and in per unit on 1 MVA."""

    branch: Branch
    near: int
    far: int
    r: float
    x: float


class Tree:
    """A walk outwards from each root. In a sound study it leaves no chord and no bus unfed."""

    def __init__(self, buses: Sequence[Bus], branches: Sequence[Branch], roots: Sequence[str]) -> None:
        self.buses = buses
        self.index = {bus.name: i for i, bus in enumerate(buses)}
        self.roots = [self.index[root] for root in roots]
        self.lines: list[Line] = []  # each after the one that feeds it
        self.chords: list[Branch] = []  # each closes a loop, or joins two feeders
        self.feeder = {root: feeder for feeder, root in enumerate(self.roots)}
        self._into: dict[int, Line] = {}

        at: list[list[Branch]] = [[] for _ in buses]
        for branch in branches:
            if branch.closed:
                at[self.index[branch.from_bus]].append(branch)
                at[self.index[branch.to_bus]].append(branch)
        queue, walked = deque(self.feeder), set[str]()
        while queue:
            near = queue.popleft()
            for branch in at[near]:
                if branch.name in walked:
                    continue
                walked.add(branch.name)
                far = self.index[branch.from_bus] + self.index[branch.to_bus] - near
                if far in self.feeder:
                    self.chords.append(branch)
                    continue
                base_ohm = min(buses[near].vn_kv, buses[far].vn_kv) ** 2
                self._into[far] = Line(branch, near, far, branch.r_ohm / base_ohm, branch.x_ohm / base_ohm)
                self.lines.append(self._into[far])
                self.feeder[far] = self.feeder[near]
                queue.append(far)

    @property
    def unfed(self) -> list[Bus]:
        return [bus for i, bus in enumerate(self.buses) if i not in self.feeder]

    def loop(self, chord: Branch) -> list[Branch]:
        """The branches, in order, of the loop or of the path between two roots that a chord closes."""
        one, other = (self._to_root(self.index[bus]) for bus in (chord.from_bus, chord.to_bus))
        while one and other and one[-1] is other[-1]:
            del one[-1], other[-1]
        return [*reversed(one), chord, *other]

    def _to_root(self, bus: int) -> list[Branch]:
        path = []
        while line := self._into.get(bus):
            path.append(line.branch)
            bus = line.near
        return path
