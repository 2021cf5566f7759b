"""The radial configurations that switching and reinforcement can give a network.

An *arc* is one conductor of a branch, in one direction: it feeds its child bus from its parent bus. A branch has
several arcs if it can be fed from either end, or if an upgrade can replace its conductor. A radial configuration is
a spanning forest that is directed away from the roots, which are the buses of the substations and islands:

    each bus that is not a root has exactly one incoming arc in use, and the arcs in use form no cycle.

An arc that is the only one into its bus, and needs no upgrade, is always in use. The other arcs are the *options*,
and each has a binary variable in the first stage. `planning.formulation.switching` writes their constraints.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.data.grid import Branch, Bus
from planning.data.study_data import StudyData
from planning.devices.upgrade import Upgrade
from planning.study.tree import Line, Tree


@dataclass(frozen=True)
class Arc:
    """One conductor of a branch, which feeds one of its ends from the other."""

    number: int  # its index in `Topology.arcs`
    line: Line
    upgrade: str | None  # the upgrade that must be in service; None for the existing conductor
    option: int | None  # its index in `Topology.options`; None if it is always in use

    @property
    def name(self) -> str:
        """The name of its branch."""
        return self.line.branch.name


class _Direction(NamedTuple):
    """A branch, directed from one bus to another."""

    branch: str
    parent: int
    child: int


class _Conductor(NamedTuple):
    """A branch with the impedance and rating that it has under an upgrade, or under none."""

    branch: Branch
    upgrade: str | None


class Topology:
    """The arcs of a network, and the tree that each choice of them gives.

    Attributes:
        branches: The branches that may be closed, including the new ones that a plan may build.
        switches: Those of them that a plan may open or close.
    """

    def __init__(self, data: StudyData, roots: Sequence[str]) -> None:
        self._data = data
        self._roots = roots
        # The reader also needs the tree of a study with faults, in which an upgrade may name no place.
        self._upgrades = [
            upgrade
            for upgrade in data.rows(Upgrade)
            if upgrade.max_units and (upgrade.branch in data.branches or (upgrade.from_bus and upgrade.to_bus))
        ]
        existing = [branch for branch in data.rows(Branch) if branch.closed or branch.switchable]
        new = [upgrade.conductor(data) for upgrade in self._upgrades if not upgrade.branch]
        self.branches = existing + new
        self.switches = [branch for branch in self.branches if branch.switchable]

    @cached_property
    def initial_tree(self) -> Tree:
        """The network as the study gives it. If that is not radial, as few switches as possible are changed."""
        closed = [branch.name for branch in self.branches if not branch.switchable]
        if self.switches:
            closed += self._switches_to_close()
        return self.tree_of(closed)

    def tree_of(self, closed: Collection[str], upgrades: Collection[str] = ()) -> Tree:
        """Returns the network with these branches closed, and these upgrades in service."""
        closed = set(closed)
        replacements = {
            upgrade.branch: upgrade.conductor(self._data) for upgrade in self._upgrades if upgrade.name in upgrades
        }
        branches = [replacements.get(branch.name, branch) for branch in self.branches if branch.name in closed]
        branches = [branch if branch.closed else replace(branch, closed=True) for branch in branches]
        return Tree(self._data.rows(Bus), branches, self._roots)

    def tree(self, chosen: Floats) -> Tree:
        """Returns the network that a choice of arcs gives. `chosen` is 1 for each option in use, and 0 for the rest."""
        if not self.options:
            return self.initial_tree
        in_use = [arc for arc in self.arcs if arc.option is None or chosen[arc.option] > 0.5]
        closed = [arc.name for arc in in_use]
        upgrades = [arc.upgrade for arc in in_use if arc.upgrade]
        return self.tree_of(closed, upgrades)

    def chosen(self, tree: Tree, upgrades: Collection[str]) -> Floats:
        """Returns 1 for each option that a network with these upgrades uses. This is the inverse of `tree`."""
        child_of = {line.branch.name: line.child for line in tree.lines}
        upgrade_of = {upgrade.branch_name: upgrade.name for upgrade in self._upgrades if upgrade.name in upgrades}
        in_use = [
            child_of.get(arc.name) == arc.line.child and upgrade_of.get(arc.name) == arc.upgrade for arc in self.options
        ]
        return np.array(in_use, dtype=float)

    @cached_property
    def arcs(self) -> list[Arc]:
        """Each conductor of each branch, in each direction that it may have."""
        conductors = self._conductors()
        directions = self._directions()
        arcs_into = Counter[int]()
        for direction in directions:
            arcs_into[direction.child] += len(conductors[direction.branch])

        arcs: list[Arc] = []
        option_count = 0
        for direction in directions:
            for conductor in conductors[direction.branch]:
                option = None
                if arcs_into[direction.child] > 1 or conductor.upgrade is not None:
                    option = option_count
                    option_count += 1
                line = self.initial_tree.line(conductor.branch, direction.parent, direction.child)
                arcs.append(Arc(len(arcs), line, conductor.upgrade, option))
        return arcs

    @cached_property
    def options(self) -> list[Arc]:
        """The arcs among which a plan chooses."""
        return [arc for arc in self.arcs if arc.option is not None]

    @cached_property
    def is_reconfigurable(self) -> bool:
        """Whether a plan can change which bus feeds another."""
        corridors = {(arc.line.parent, arc.line.child) for arc in self.arcs}
        return len(corridors) > len(self.initial_tree.lines)

    def may_be_fed_from(self, root: int) -> list[int]:
        """Returns a root, and the buses that it feeds in any radial configuration."""
        tree = self.initial_tree
        if not self.is_reconfigurable:
            return [bus for bus, feeder in tree.feeder.items() if tree.roots[feeder] == root]
        leaves_root = [arc.line.parent == root for arc in self.arcs]
        return [root, *np.flatnonzero(self.downstream[leaves_root].any(axis=0)).tolist()]

    def may_be_fed_through(self, line: Line) -> list[int]:
        """Returns the buses that a line of the initial tree feeds in any radial configuration."""
        if self.is_reconfigurable:
            is_of_branch = [arc.name == line.branch.name for arc in self.arcs]
            return np.flatnonzero(self.downstream[is_of_branch].any(axis=0)).tolist()
        return np.flatnonzero(self.initial_tree.buses_behind(line.child)).tolist()

    @cached_property
    def downstream(self) -> Mask:
        """Whether an arc may come to feed a bus, arc x bus.

        It may feed the buses that its child can reach without passing its parent or a root.
        """
        ends = self._arc_ends()
        may_feed = np.zeros((len(ends), len(self.initial_tree.buses)), dtype=bool)
        for parent in np.unique(ends[:, 0]):
            component = self._components(ends, without=[parent, *self.initial_tree.roots])
            is_outgoing = ends[:, 0] == parent
            children = ends[is_outgoing, 1]
            may_feed[is_outgoing] = component[children, None] == component
        return may_feed

    @cached_property
    def strong_components(self) -> list[set[int]]:
        """The sets of buses within which arcs could form a cycle: the strongly connected components of the arcs."""
        component = self._components(self._arc_ends(), connection="strong")
        with_several_buses = np.flatnonzero(np.bincount(component) > 1)
        return [set(np.flatnonzero(component == label).tolist()) for label in with_several_buses]

    def _switches_to_close(self) -> list[str]:
        """Completes the fixed branches to a spanning forest by Kruskal's algorithm, with the closed switches first."""
        from scipy.cluster.hierarchy import DisjointSet  # slow to load, and most studies have no switch

        connected = DisjointSet(self._data.buses)
        for root in self._roots:  # so that a path between two roots counts as a loop
            connected.merge(root, self._roots[0])
        for branch in self.branches:
            if not branch.switchable:
                connected.merge(branch.from_bus, branch.to_bus)
        to_close = []
        for switch in sorted(self.switches, key=lambda switch: not switch.closed):
            if not connected.connected(switch.from_bus, switch.to_bus):
                connected.merge(switch.from_bus, switch.to_bus)
                to_close.append(switch.name)
        return to_close

    def _conductors(self) -> dict[str, list[_Conductor]]:
        """Returns the conductors that each branch may have, with the existing one first."""
        conductors = {name: [_Conductor(branch, None)] for name, branch in self._data.branches.items()}
        for upgrade in self._upgrades:
            conductor = _Conductor(upgrade.conductor(self._data), upgrade.name)
            conductors.setdefault(upgrade.branch_name, []).append(conductor)
        return conductors

    def _directions(self) -> list[_Direction]:
        """Returns the directions that the branches may have. None that a radial configuration uses is left out."""
        lines = self.initial_tree.lines
        if not any(line.branch.switchable for line in lines):
            # No branch can open, so no open switch can close without forming a loop.
            return [_Direction(line.branch.name, line.parent, line.child) for line in lines]
        return self._without_displaced(self._directions_with_a_supply())

    def _directions_with_a_supply(self) -> list[_Direction]:
        """Returns the directions whose parent can be reached from a root without passing the child."""
        index = self.initial_tree.index
        roots = self.initial_tree.roots
        ends = np.array([(index[branch.from_bus], index[branch.to_bus]) for branch in self.branches])  # branch x 2
        components_without = {bus: self._components(ends, without=[bus]) for bus in np.unique(ends).tolist()}
        directions = []
        for branch, (one, other) in zip(self.branches, ends.tolist(), strict=True):
            for parent, child in ((one, other), (other, one)):
                component = components_without[child]
                if child not in roots and component[parent] in component[roots]:
                    directions.append(_Direction(branch.name, parent, child))
        return directions

    def _without_displaced(self, directions: list[_Direction]) -> list[_Direction]:
        """Drops the directions into a bus that another branch must feed.

        A branch that cannot open, and has only one direction, must feed its child. Dropping the other directions into
        that bus may leave a further branch with only one, so this repeats until nothing changes.
        """
        fixed = {branch.name for branch in self.branches if not branch.switchable}
        while True:
            count = Counter(direction.branch for direction in directions)
            must_feed = {child: branch for branch, _, child in directions if branch in fixed and count[branch] == 1}
            remaining = [
                direction
                for direction in directions
                if direction.child not in must_feed or must_feed[direction.child] == direction.branch
            ]
            if remaining == directions:
                return directions
            directions = remaining

    def _arc_ends(self) -> Ints:
        """Returns the parent and the child of each arc, arc x 2."""
        return np.array([(arc.line.parent, arc.line.child) for arc in self.arcs], dtype=int).reshape(-1, 2)

    def _components(self, ends: Ints, without: Sequence[int] = (), connection: str = "weak") -> Ints:
        """Returns the label of each bus's connected component.

        Args:
            ends: The edges of the graph, edge x 2.
            without: The buses whose edges are left out.
            connection: "weak" to ignore the directions of the edges, or "strong" to follow them.
        """
        from scipy.sparse import csgraph, csr_array  # slow to load, and not needed to read a study

        is_left_out = np.isin(ends, without).any(axis=1)
        parents, children = ends[~is_left_out].T
        bus_count = len(self.initial_tree.buses)
        graph = csr_array((np.ones(len(parents)), (parents, children)), shape=(bus_count, bus_count))
        _, labels = csgraph.connected_components(graph, connection=connection)
        return np.asarray(labels)
