"""The shapes that a network can take: each way in which a bus may be fed, and the tree of a choice of them."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.data.grid import Branch
from planning.devices.upgrade import Upgrade
from planning.study.tree import Line, Tree

if TYPE_CHECKING:
    from planning.study.study import Study


@dataclass(frozen=True)
class Arc:
    """One conductor of a branch, feeding one of its ends from the other."""

    number: int
    line: Line
    upgrade: str | None  # that has to be in service
    option: int | None  # its place among the ways that a plan chooses from; None if it is always in use

    @property
    def name(self) -> str:
        return self.line.branch.name


class Topology:
    def __init__(self, study: "Study") -> None:
        self._study = study
        # The reader asks for the tree also of a study with faults.
        self._upgrades = [u for u in study.rows(Upgrade) if u.max_units and (u.branch or (u.from_bus and u.to_bus))]
        new = [upgrade.conductor(study) for upgrade in self._upgrades if not upgrade.branch]
        self.branches = [b for b in study.rows(Branch) if b.closed or b.switchable] + new  # that may be closed
        self.switches = [branch for branch in self.branches if branch.switchable]

    @cached_property
    def usual(self) -> Tree:
        """The network as it is given; or where that is not radial, as near to it as the switches can bring it."""
        joined = {bus.name: bus.name for bus in self._study.tables.get("buses", ())}

        def head(bus: str) -> str:
            while joined[bus] != bus:
                joined[bus] = joined[joined[bus]]
                bus = joined[bus]
            return bus

        for source in self._study.sources:
            joined[source.bus] = self._study.sources[0].bus
        closed = []
        for branch in sorted(self.branches, key=lambda branch: (branch.switchable, not branch.closed)):
            one = head(branch.from_bus)
            other = head(branch.to_bus)
            if one != other or not branch.switchable:
                joined[one] = other
                closed.append(branch.name)
        return self.tree_of(closed)

    def tree_of(self, closed: Collection[str], upgrades: Collection[str] = ()) -> Tree:
        """With these branches closed, and these upgrades in service."""
        study = self._study
        closed = set(closed)
        better = {u.branch: u.conductor(study) for u in self._upgrades if u.name in upgrades}
        branches = [better.get(branch.name, branch) for branch in self.branches if branch.name in closed]
        branches = [branch if branch.closed else replace(branch, closed=True) for branch in branches]
        return Tree(study.tables.get("buses", ()), branches, [source.bus for source in study.sources])

    def tree(self, chosen: Floats) -> Tree:
        """`chosen` is 1 for each option that is in use."""
        if not self.options:
            return self.usual
        used = [arc for arc in self.arcs if arc.option is None or chosen[arc.option] > 0.5]
        return self.tree_of([arc.name for arc in used], [arc.upgrade for arc in used if arc.upgrade])

    def chosen(self, tree: Tree, upgrades: Collection[str]) -> Floats:
        """The reverse of `tree`."""
        child = {line.branch.name: line.child for line in tree.lines}
        conductor = {u.branch or u.name: u.name for u in self._upgrades if u.name in upgrades}
        return np.array(
            [child.get(w.name) == w.line.child and conductor.get(w.name) == w.upgrade for w in self.options], float
        )

    @cached_property
    def arcs(self) -> list[Arc]:
        study = self._study
        tree = self.usual
        conductors: dict[str, list[tuple[Branch, str | None]]] = {
            name: [(b, None)] for name, b in study.branches.items()
        }
        for upgrade in self._upgrades:
            conductors.setdefault(upgrade.branch or upgrade.name, []).append((upgrade.conductor(study), upgrade.name))
        rigid = not any(line.branch.switchable for line in tree.lines)  # then no open switch can ever close
        directions = (
            [(line.branch.name, line.parent, line.child) for line in tree.lines] if rigid else self._directions()
        )
        lines = [(tree.line(b, parent, child), by) for name, parent, child in directions for b, by in conductors[name]]
        feeding = Counter(line.child for line, _ in lines)
        arcs = list[Arc]()
        options = 0
        for line, needs in lines:
            optional = feeding[line.child] > 1 or needs is not None
            arcs.append(Arc(len(arcs), line, needs, options if optional else None))
            options += optional
        return arcs

    @cached_property
    def options(self) -> list[Arc]:
        return [arc for arc in self.arcs if arc.option is not None]

    @cached_property
    def beyond(self) -> Mask:
        """By way, the buses that it may come to feed."""
        ends = np.array([(arc.line.parent, arc.line.child) for arc in self.arcs])
        beyond = np.zeros((len(ends), len(self.usual.buses)), dtype=bool)
        for parent in np.unique(ends[:, 0]):
            parts = self._parts(ends, without=[parent, *self.usual.roots])
            beyond[ends[:, 0] == parent] = parts == parts[ends[ends[:, 0] == parent, 1], None]
        return beyond

    @cached_property
    def circuits(self) -> list[set[int]]:
        """The sets of buses within which the ways could form a loop."""
        ends = np.array([(arc.line.parent, arc.line.child) for arc in self.arcs], dtype=int).reshape(-1, 2)
        parts = self._parts(ends, [], "strong")
        return [set(np.flatnonzero(parts == part).tolist()) for part in np.flatnonzero(np.bincount(parts) > 1)]

    def _directions(self) -> list[tuple[str, int, int]]:
        """Each branch, its near end and its far one, in all the directions that some radial network may have."""
        index = self.usual.index
        roots = self.usual.roots
        ends = np.array([(index[branch.from_bus], index[branch.to_bus]) for branch in self.branches])
        found = []
        parts = {bus: self._parts(ends, without=[bus]) for bus in np.unique(ends).tolist()}
        for branch, (one, other) in zip(self.branches, ends.tolist(), strict=True):
            for parent, child in ((one, other), (other, one)):
                if child not in roots and parts[child][parent] in parts[child][roots]:
                    found.append((branch.name, parent, child))
        # A branch that cannot open, and has one direction left, is the only way to feed its far end.
        fixed = {branch.name for branch in self.branches if not branch.switchable}
        while True:
            count = Counter(name for name, _, _ in found)
            only = {child: name for name, _, child in found if name in fixed and count[name] == 1}
            if found == (
                left := [(name, parent, child) for name, parent, child in found if only.get(child, name) == name]
            ):
                return found
            found = left

    def _parts(self, ends: Ints, without: Sequence[int], connection: str = "weak") -> Ints:
        """A label for each bus, which those that these links connect share."""
        from scipy.sparse import csgraph, csr_array

        parent, child = ends[~np.isin(ends, without).any(axis=1)].T
        graph = csr_array((np.ones(len(parent)), (parent, child)), shape=2 * (len(self.usual.buses),))
        return np.asarray(csgraph.connected_components(graph, connection=connection)[1])
