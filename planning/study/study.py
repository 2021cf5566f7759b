"""A study: everything that a planner gives, checked and typed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from decomposition.arrays import Floats
from planning.data.grid import Branch, Bus, Shunt
from planning.data.scenarios import Scenario
from planning.data.schema import Row
from planning.data.settings import Settings
from planning.data.timeline import Future, Timeline, Trend
from planning.devices import DEVICES
from planning.devices.base import Asset, Device
from planning.devices.island import Island
from planning.devices.substation import Substation
from planning.study.topology import Topology
from planning.study.tree import Tree
from planning.words import counted

R = TypeVar("R", bound=Row)


TABLES: tuple[type[Row], ...] = (Bus, Branch, Shunt, *DEVICES, Scenario, Trend, Future)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A checked study. Get one from `read_study` or `make_study`."""

    settings: Settings
    tables: Mapping[str, tuple[Any, ...]]  # each in the order of its names
    profiles: Mapping[str, Floats]  # scenario x step
    step_numbers: tuple[int, ...]  # as the first scenario has them
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {self.size}>"

    @property
    def name(self) -> str:
        return self.settings.name

    def rows(self, kind: type[R]) -> tuple[R, ...]:
        return self.tables.get(kind.TABLE, ())

    @property
    def steps(self) -> int:
        return len(self.step_numbers)

    @cached_property
    def hours(self) -> Floats:
        return np.array([scenario.hours for scenario in self.rows(Scenario)])

    @cached_property
    def lowest(self) -> dict[str, float]:
        """Of each profile."""
        return {name: float(values.min()) for name, values in self.profiles.items()}

    @cached_property
    def devices(self) -> list[Device]:
        return [device for kind in DEVICES for device in self.rows(kind)]

    @cached_property
    def assets(self) -> list[Asset]:
        return [device for device in self.devices if isinstance(device, Asset)]

    @cached_property
    def candidates(self) -> list[Asset]:
        """The assets of which units may be built."""
        return [asset for asset in self.assets if asset.max_units]

    @cached_property
    def sources(self) -> list[Substation | Island]:
        """The root of each feeder."""
        return [*self.rows(Substation), *self.rows(Island)]

    def band(self, bus: str) -> tuple[float, float]:
        return self.tree.buses[self.tree.index[bus]].band(self.settings.network)

    @cached_property
    def squared_voltages(self) -> Floats:
        """The least and the most at each bus."""
        band = np.array([bus.band(self.settings.network) for bus in self.tree.buses])
        for root, source in zip(self.tree.roots, self.sources, strict=True):
            band[root] = min(source.held_vm(self)), max(source.held_vm(self))
        return band.T**2

    @cached_property
    def branches(self) -> dict[str, Branch]:
        return {branch.name: branch for branch in self.rows(Branch)}

    @cached_property
    def topology(self) -> Topology:
        return Topology(self)

    @property
    def tree(self) -> Tree:
        """The network before a plan changes it."""
        return self.topology.usual

    @cached_property
    def admittances(self) -> np.ndarray:
        """To earth, by bus: shunts, and those of the branches that no plan changes."""
        return self.tree.admittances(self.rows(Shunt), (arc.line for arc in self.topology.arcs if arc.option is None))

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.settings, self.rows(Trend), self.rows(Future))

    @property
    def subproblems(self) -> int:
        return len(self.timeline.stages) * len(self.hours)

    @property
    def size(self) -> str:
        """In words."""
        futures = f"{len(self.timeline.paths)} futures, " * (len(self.timeline.paths) > 1)
        return (
            f"{counted(len(self.rows(Bus)), 'bus', 'buses')}, {counted(len(self.candidates), 'site')}, "
            f"{counted(self.settings.years, 'year')}, {futures}{counted(len(self.hours), 'scenario')} of "
            f"{counted(self.steps, 'step')}: {counted(self.subproblems, 'subproblem')}"
        )
