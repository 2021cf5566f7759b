"""The trees that closed branches form, with the branches' parameters in per unit.

A breadth-first search from the roots directs each branch from its *parent* bus, which is nearer the root, to its
*child*. A branch that leads to a bus already reached is a *chord*. The network is radial if there is no chord, and
every bus is reached.

Each branch is a pi model, between ideal transformers that divide the voltage of each bus by the tap at that end:

    parent --(parent_tap : 1)--+---- r + jx ----+--(1 : child_tap)-- child
                               |                |
                           shunt / 2        shunt / 2

The base power is 1 MVA, so a power in per unit equals that in MW. The base impedance in ohms is then the square of the
nominal voltage in kV, taken at the end where that is lower.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Mask
from planning.data.grid import Branch, Bus, Shunt

_MICRO = 1e-6


@dataclass(frozen=True)
class Line:
    """A branch that is directed away from its root, in per unit. Buses are given by their index."""

    branch: Branch
    parent: int
    child: int
    r: float
    x: float
    shunt: complex  # g + jb, of both ends together
    parent_tap: float
    child_tap: float

    @property
    def sending_ratios(self) -> tuple[float, float]:
        """The least and the most squared voltage behind the parent's tap, as multiples of that before it."""
        if not self.branch.tap_step:
            return self.parent_tap**-2, self.parent_tap**-2
        lowest_ratio, highest_ratio = self.branch.tap_range
        return highest_ratio**-2, lowest_ratio**-2


class Tree:
    """The feeders of a network, one for each root. It can also describe a network that fails to be radial.

    Attributes:
        buses: All buses, whether they are fed or not.
        index: The position in `buses` of each bus's name.
        roots: The bus at the root of each feeder.
        feeder: For each bus that is fed, the position of its root in `roots`.
        lines: The branches of the trees, each after the one that feeds it.
        chords: The other closed branches that the search met. Each closes a loop, or joins two feeders.
    """

    def __init__(self, buses: Sequence[Bus], branches: Sequence[Branch], roots: Sequence[str]) -> None:
        self.buses = buses
        self.index = {bus.name: i for i, bus in enumerate(buses)}
        self.roots = [self.index[root] for root in roots]
        self.feeder = {root: feeder for feeder, root in enumerate(self.roots)}
        self.lines: list[Line] = []
        self.chords: list[Branch] = []
        self._line_into: dict[int, Line] = {}  # by child
        self._search(branches)

    @property
    def unfed(self) -> list[Bus]:
        """The buses that no path of closed branches joins to a root."""
        return [bus for i, bus in enumerate(self.buses) if i not in self.feeder]

    @property
    def closed(self) -> set[str]:
        """The names of the lines' branches."""
        return {line.branch.name for line in self.lines}

    @property
    def tap_changers(self) -> list[Line]:
        """The lines with an on-load tap changer, which is at their parent. Each follows those that feed it."""
        return [line for line in self.lines if line.branch.tap_step]

    def buses_behind(self, bus: int) -> Mask:
        """Marks a bus, and all that are fed through it."""
        behind = {bus}
        for line in self.lines:
            if line.parent in behind:
                behind.add(line.child)
        return np.isin(np.arange(len(self.buses)), list(behind))

    def has(self, branch: Branch) -> bool:
        """Returns whether a branch of this name is among the lines."""
        incoming = [self._line_into.get(bus) for bus in self._ends(branch)]
        return any(line.branch.name == branch.name for line in incoming if line)

    def line(self, branch: Branch, parent: int, child: int) -> Line:
        """Directs a branch from `parent` to `child`, and converts it to per unit."""
        parent_kv = self.buses[parent].vn_kv
        child_kv = self.buses[child].vn_kv
        base_ohm = min(parent_kv, child_kv) ** 2
        tap_is_at_parent = (branch.tap_bus == self.buses[parent].name) if branch.tap_bus else (parent_kv > child_kv)
        return Line(
            branch,
            parent,
            child,
            r=branch.r_ohm / base_ohm,
            x=branch.x_ohm / base_ohm,
            shunt=complex(branch.g_us, branch.b_us) * _MICRO * base_ohm,
            parent_tap=branch.tap_ratio if tap_is_at_parent else 1.0,
            child_tap=1.0 if tap_is_at_parent else branch.tap_ratio,
        )

    def admittances(self, shunts: Iterable[Shunt], lines: Iterable[Line]) -> np.ndarray:
        """Returns the complex admittance to earth that these shunts and lines give each bus, in per unit."""
        admittances = np.zeros(len(self.buses), dtype=complex)
        for shunt in shunts:
            admittances[self.index[shunt.bus]] += complex(shunt.p_mw, -shunt.q_mvar)
        for line in lines:
            admittances[line.parent] += line.shunt / 2 / line.parent_tap**2
            admittances[line.child] += line.shunt / 2 / line.child_tap**2
        return admittances

    def loop(self, chord: Branch) -> list[Branch]:
        """Returns, in order, the branches of the loop that a chord closes, or of the path between two roots."""
        from_bus, to_bus = self._ends(chord)
        one_side = self._path_to_root(from_bus)
        other_side = self._path_to_root(to_bus)
        while one_side and other_side and one_side[-1] is other_side[-1]:  # what they share is not on the loop
            one_side.pop()
            other_side.pop()
        return [*reversed(one_side), chord, *other_side]

    def _search(self, branches: Sequence[Branch]) -> None:
        """Fills in the lines, the chords and the feeder of each bus, breadth first."""
        neighbours: list[list[tuple[Branch, int]]] = [[] for _ in self.buses]  # a branch, and the bus at its other end
        for branch in branches:
            if branch.closed:
                from_bus, to_bus = self._ends(branch)
                neighbours[from_bus].append((branch, to_bus))
                neighbours[to_bus].append((branch, from_bus))

        queue = deque(self.feeder)  # the roots
        visited_branches = set[str]()
        while queue:
            parent = queue.popleft()
            for branch, child in neighbours[parent]:
                if branch.name in visited_branches:
                    continue
                visited_branches.add(branch.name)
                if child in self.feeder:
                    self.chords.append(branch)
                    continue
                line = self.line(branch, parent, child)
                self.lines.append(line)
                self._line_into[child] = line
                self.feeder[child] = self.feeder[parent]
                queue.append(child)

    def _ends(self, branch: Branch) -> tuple[int, int]:
        return self.index[branch.from_bus], self.index[branch.to_bus]

    def _path_to_root(self, bus: int) -> list[Branch]:
        path = []
        while line := self._line_into.get(bus):
            path.append(line.branch)
            bus = line.parent
        return path
