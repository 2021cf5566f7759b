"""A study: the inputs that a planner gives, with the devices and the network that follow from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from decomposition.arrays import Floats
from planning.data.grid import Branch, Bus, Shunt
from planning.data.placeholders import Placeholder
from planning.data.scenarios import Scenario
from planning.data.schema import Row
from planning.data.study_data import StudyData
from planning.data.timeline import Future, Trend
from planning.devices import DEVICES
from planning.devices.base import Asset, Device
from planning.devices.island import Island
from planning.devices.substation import Substation
from planning.devices.upgrade import Upgrade
from planning.study.outages import Outage, outages_by_bus
from planning.study.topology import Topology
from planning.study.tree import Line, Tree
from planning.words import counted

# Every table but the profiles, in the order in which they are read and the manual lists them.
TABLES: tuple[type[Row], ...] = (Bus, Branch, Shunt, *DEVICES, Scenario, Trend, Future, Placeholder)


@dataclass(frozen=True, eq=False, repr=False)
class Study(StudyData):
    """A planning problem whose inputs have been read and checked.

    A study holds a network, its existing and candidate devices, the scenarios and the settings. Get one from
    `read_study` or `make_study`, and do not construct it yourself. Pass it to `solve`, `evaluate` or any other
    function that takes a study, so that its files are read only once.

    A study cannot be changed. For a variant, call `read_study` with other `settings`. Only the attributes below are
    public, and all others may change between releases.

    Attributes:
        name (str): The key `name` of study.toml. By default it is the name of the study's folder.
        size (str): The numbers of buses, candidate sites, years, scenarios and subproblems, as one line of text.
        warnings (list[str]): One message for each input that is allowed but probably not meant, such as scenarios
            whose hours do not add up to a year.

    Example:
        >>> study = feederplan.read_study("bus34-small", settings={"years": 2})
        >>> study.name
        'bus34-small'
        >>> result = feederplan.solve(study)
    """

    warnings: list[str] = field(default_factory=list)
    as_read: "Study | None" = None  # of a study in per unit: the one that it was converted from

    def __repr__(self) -> str:
        return f"<Study {self.name}: {self.size}>"

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def size(self) -> str:
        counts = [
            counted(len(self.rows(Bus)), "bus", "buses"),
            counted(len(self.candidates), "site"),
            counted(self.settings.years, "year"),
        ]
        if len(self.timeline.paths) > 1:
            counts.append(f"{len(self.timeline.paths)} futures")
        counts.append(f"{counted(len(self.hours), 'scenario')} of {counted(self.steps, 'step')}")
        return f"{', '.join(counts)}: {counted(self.subproblems, 'subproblem')}"

    @cached_property
    def devices(self) -> list[Device]:
        return [device for kind in DEVICES for device in self.rows(kind)]

    @cached_property
    def assets(self) -> list[Asset]:
        return [device for device in self.devices if isinstance(device, Asset)]

    @cached_property
    def candidates(self) -> list[Asset]:
        """The assets of which the plan may build new units. The manual calls them sites."""
        return [asset for asset in self.assets if asset.max_units]

    @cached_property
    def sources(self) -> list[Substation | Island]:
        """The device at the root of each feeder, in the order of `tree.roots`."""
        return [*self.rows(Substation), *self.rows(Island)]

    @cached_property
    def topology(self) -> Topology:
        return Topology(self, roots=[source.bus for source in self.sources])

    @property
    def tree(self) -> Tree:
        """The radial network before a plan changes it."""
        return self.topology.initial_tree

    @cached_property
    def outages(self) -> list[Outage]:
        """The steps in which each bus is cut off from the grid."""
        return outages_by_bus(self, self.topology)

    @cached_property
    def tap_reserves(self) -> Floats:
        """The share by which each bus's voltage may move when the branches' taps are rounded to whole positions.

        The solvers take a turns ratio as continuous. So they keep this share of each voltage limit and rating in
        reserve, which is half a step of each tap changer on the way to the bus.
        """
        reserves = np.zeros(len(self.tree.buses))
        for line in self.tree.tap_changers:
            lowest_ratio, _ = line.branch.tap_range
            fed = self.topology.may_be_fed_through(line)
            reserves[fed] = np.maximum(reserves[fed], reserves[line.parent] + line.branch.tap_step / 2 / lowest_ratio)
        return reserves

    def with_reserve(self, fault: str, bus: int) -> str:
        """Completes words such as "exceeds its rating", which are about a bus or the line into it."""
        return f"{fault}, less the reserve for tap changers," if self.tap_reserves[bus] else fault

    def usable_mva(self, line: Line) -> float:
        """Returns the current that a dispatch may send through a line: its rating, less its `tap_reserves`."""
        return line.branch.max_mva * (1 - float(self.tap_reserves[line.child]))

    def less_tap_reserves(self) -> "Study":
        """Returns the study with the bands and ratings that a dispatch has to keep, for flows that know no reserve."""
        buses = list(self.tree.buses)
        for index in np.flatnonzero(self.tap_reserves).tolist():
            low, high = np.sqrt(self.squared_voltages[:, index]).tolist()
            buses[index] = replace(buses[index], min_vm_pu=low, max_vm_pu=high)
        usable_mva = {(arc.name, arc.upgrade): self.usable_mva(arc.line) for arc in self.topology.arcs}
        branches = [replace(one, max_mva=usable_mva.get((one.name, None), one.max_mva)) for one in self.rows(Branch)]
        upgrades = [
            replace(one, max_mva=usable_mva.get((one.branch_name, one.name), one.max_mva)) for one in self.rows(Upgrade)
        ]
        changed = {Bus.TABLE: tuple(buses), Branch.TABLE: tuple(branches), Upgrade.TABLE: tuple(upgrades)}
        return replace(self, tables={**self.tables, **changed})

    @cached_property
    def squared_voltages(self) -> Floats:
        """The lowest and the highest squared voltage that a dispatch may have, in pu, as 2 x bus.

        A root has the range that its source can hold, and any other bus its band less its `tap_reserves`.
        """
        bands = np.array([bus.band(self.settings.network) for bus in self.tree.buses])  # bus x 2
        bands *= 1 + np.outer(self.tap_reserves, [1, -1])
        for root, source in zip(self.tree.roots, self.sources, strict=True):
            set_points = source.voltage_set_points(self)
            bands[root] = min(set_points), max(set_points)
        return bands.T**2

    @cached_property
    def admittances(self) -> np.ndarray:
        """The complex admittance to earth at each bus, from shunts and from the branches that no plan changes."""
        fixed_lines = [arc.line for arc in self.topology.arcs if arc.option is None]
        return self.tree.admittances(self.rows(Shunt), fixed_lines)
