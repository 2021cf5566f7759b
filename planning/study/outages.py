"""Says which buses an outage of a substation cuts off, and when."""

from dataclasses import dataclass, replace

import numpy as np

from decomposition.arrays import Floats
from planning.data.series import Series
from planning.data.study_data import StudyData
from planning.devices.substation import Substation
from planning.study.topology import Topology


@dataclass(frozen=True)
class Outage:
    """The steps in which any of some substations is out of service."""

    substations: tuple[Substation, ...]

    def __bool__(self) -> bool:
        return bool(self.substations)

    @property
    def series(self) -> Series:
        """The series that is 1 in these steps, and 0 in the others."""
        return Series(shape=self)

    def __call__(self, study: StudyData) -> Floats:
        """Returns the values of `series`, scenario x step."""
        return np.asarray(np.max([substation.is_out(study) for substation in self.substations], axis=0))

    def interrupted(self, series: Series) -> Series:
        """Returns a series that is 0 in these steps, and equals `series` in the others."""
        return replace(series, shape=_Interrupted(series, self)) if self else series


@dataclass(frozen=True)
class _Interrupted:
    """The shape of an interrupted series. Unlike a closure, it equals any other of the same series and outage."""

    series: Series
    outage: Outage

    def __call__(self, study: StudyData) -> Floats:
        return self.series.by_scenario(study) * (1 - self.outage(study))


def outages_by_bus(study: StudyData, topology: Topology) -> list[Outage]:
    """Returns the outage of each bus. One that switches can move is taken to share the outages of all its feeders."""
    tree = topology.initial_tree
    substations: list[list[Substation]] = [[] for _ in tree.buses]
    for substation in study.rows(Substation):
        if substation.is_out(study).any():
            for bus in topology.may_be_fed_from(tree.index[substation.bus]):
                substations[bus].append(substation)
    return [Outage(tuple(of_bus)) for of_bus in substations]
