"""The inputs of a study, and what follows from them without any knowledge of devices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from decomposition.arrays import Floats, Mask
from planning.data.grid import Branch, Bus
from planning.data.scenarios import Scenario
from planning.data.schema import Row
from planning.data.settings import Settings
from planning.data.timeline import Future, Timeline, Trend
from planning.data.units import Base

R = TypeVar("R", bound=Row)


# It is compared and hashed by identity, so that it can be the key of a cache.
@dataclass(frozen=True, eq=False, repr=False)
class StudyData:
    """The settings, tables and profiles of a study. This is all of a study that a device or a series sees."""

    settings: Settings
    tables: Mapping[str, tuple[Any, ...]]  # the rows of each table, sorted by name
    profiles: Mapping[str, Floats]  # each is scenario x step
    step_numbers: tuple[int, ...]  # as profiles.csv numbers the steps of the first scenario
    base: Base = field(default=Base(), kw_only=True)  # of the settings and the tables. The profiles stay as given

    def rows(self, kind: type[R]) -> tuple[R, ...]:
        """Returns the rows of one table. A table that the study leaves out has none."""
        return self.tables.get(kind.TABLE, ())

    @property
    def steps(self) -> int:
        """The number of steps in each scenario."""
        return len(self.step_numbers)

    @cached_property
    def hours(self) -> Floats:
        """The hours of a year that each scenario stands for."""
        return np.array([scenario.hours for scenario in self.rows(Scenario)])

    @cached_property
    def is_worst_case(self) -> Mask:
        """Whether each scenario has to hold without shedding or curtailment."""
        return np.array([scenario.worst_case for scenario in self.rows(Scenario)], dtype=bool)

    @cached_property
    def lowest(self) -> dict[str, float]:
        """The lowest value of each profile, before growth and trends."""
        return {name: float(values.min()) for name, values in self.profiles.items()}

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.settings, self.rows(Trend), self.rows(Future))

    @property
    def subproblems(self) -> int:
        """The number of operating problems: one for each scenario in each stage."""
        return len(self.timeline.stages) * len(self.hours)

    @cached_property
    def buses(self) -> dict[str, Bus]:
        return {bus.name: bus for bus in self.rows(Bus)}

    @cached_property
    def branches(self) -> dict[str, Branch]:
        """The existing branches, open or closed. Those that a plan may add are upgrades."""
        return {branch.name: branch for branch in self.rows(Branch)}

    def band(self, bus: str) -> tuple[float, float]:
        """Returns the lowest and the highest allowed voltage at a bus, in pu."""
        return self.buses[bus].band(self.settings.network)

    def step_label(self, scenario: int, step: int) -> str:
        """Returns how a message refers to a position in a profile, as in `scenario "winter", step 18`."""
        return f"{self.rows(Scenario)[scenario].label}, step {self.step_numbers[step]}"
