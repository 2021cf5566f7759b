"""The radial trees that closed branches form."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from planning.data.grid import Branch, Bus, Shunt


@dataclass(frozen=True)
class Line:
    """A closed branch, turned away from its substation and in per unit on 1 MVA.

    Its impedance sees each bus's voltage divided by the tap at that end.
    """

    branch: Branch
    parent: int
    child: int
    r: float
    x: float
    shunt: complex
    parent_tap: float
    child_tap: float


class Tree:
    """A walk outwards from each root, over closed branches. A radial network has no chord and no bus unfed."""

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
        queue = deque(self.feeder)
        walked = set[str]()
        while queue:
            parent = queue.popleft()
            for branch in at[parent]:
                if branch.name in walked:
                    continue
                walked.add(branch.name)
                child = self.index[branch.from_bus] + self.index[branch.to_bus] - parent
                if child in self.feeder:
                    self.chords.append(branch)
                    continue
                self._into[child] = self.line(branch, parent, child)
                self.lines.append(self._into[child])
                self.feeder[child] = self.feeder[parent]
                queue.append(child)

    @property
    def unfed(self) -> list[Bus]:
        return [bus for i, bus in enumerate(self.buses) if i not in self.feeder]

    def has(self, branch: Branch) -> bool:
        into = (self._into.get(self.index[bus]) for bus in (branch.from_bus, branch.to_bus))
        return any(line and line.branch.name == branch.name for line in into)

    def admittances(self, shunts: Iterable[Shunt], lines: Iterable[Line]) -> np.ndarray:
        """To earth, by bus."""
        admittances = np.zeros(len(self.buses), dtype=complex)
        for shunt in shunts:
            admittances[self.index[shunt.bus]] += complex(shunt.p_mw, -shunt.q_mvar)
        for line in lines:
            admittances[line.parent] += line.shunt / 2 / line.parent_tap**2
            admittances[line.child] += line.shunt / 2 / line.child_tap**2
        return admittances

    def loop(self, chord: Branch) -> list[Branch]:
        """The branches, in order, of the loop or of the path between two roots that a chord closes."""
        one, other = (self._to_root(self.index[bus]) for bus in (chord.from_bus, chord.to_bus))
        while one and other and one[-1] is other[-1]:
            del one[-1], other[-1]
        return [*reversed(one), chord, *other]

    def line(self, branch: Branch, parent: int, child: int) -> Line:
        near_kv = self.buses[parent].vn_kv
        far_kv = self.buses[child].vn_kv
        base_ohm = min(near_kv, far_kv) ** 2
        tap_is_near = branch.tap_bus == self.buses[parent].name if branch.tap_bus else near_kv > far_kv
        taps = (branch.tap_ratio, 1.0) if tap_is_near else (1.0, branch.tap_ratio)
        shunt = complex(branch.g_us, branch.b_us) * 1e-6 * base_ohm
        return Line(branch, parent, child, branch.r_ohm / base_ohm, branch.x_ohm / base_ohm, shunt, *taps)

    def _to_root(self, bus: int) -> list[Branch]:
        path = []
        while line := self._into.get(bus):
            path.append(line.branch)
            bus = line.parent
        return path
