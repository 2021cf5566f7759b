"""Says which buses an outage of a substation may cut off, and when.

A substation is out of service where its profile is 0, whether by the profile's own values or by its trend.
"""

from dataclasses import dataclass, replace

import numpy as np

from decomposition.arrays import Floats
from planning.data.series import Series
from planning.data.study_data import StudyData
from planning.devices.substation import Substation
from planning.study.topology import Topology


@dataclass(frozen=True)
class Outage:
    """The steps in which any of some substations is out of service.

    It `is_certain` for a bus that has only one feeder. Otherwise the switches decide whether the bus is cut off.
    """

    substations: tuple[Substation, ...]
    is_certain: bool = True

    def __bool__(self) -> bool:
        return bool(self.substations)

    def interrupted(self, series: Series) -> Series:
        """Returns a series that is 0 in these steps, and equals `series` in the others."""
        if not self:
            return series
        return replace(series, shape=_InterruptedSteps(series, self), stage_shape=_InterruptedStages(self))


# Unlike a closure, each of these equals any other of the same arguments, so that equal series share their symbols.


@dataclass(frozen=True)
class _InterruptedSteps:
    series: Series
    outage: Outage

    def __call__(self, study: StudyData) -> Floats:
        values = self.series.by_scenario(study)
        for substation in self.outage.substations:
            values = np.where(Series(substation.profile).by_scenario(study) > 0, values, 0.0)
        return values


@dataclass(frozen=True)
class _InterruptedStages:
    outage: Outage

    def __call__(self, study: StudyData) -> Floats:
        trends = [Series(substation.profile).by_stage(study) for substation in self.outage.substations]
        return np.where(np.min(trends, axis=0) > 0, 1.0, 0.0)


def outages_by_bus(study: StudyData, topology: Topology) -> list[Outage]:
    """Returns the outage that may cut off each bus."""
    tree = topology.initial_tree
    feeding: list[list[Substation]] = [[] for _ in tree.buses]
    feeder_count = np.zeros(len(tree.buses), dtype=int)
    for root in tree.roots:
        feeder_count[topology.may_be_fed_from(root)] += 1
    for substation in study.rows(Substation):
        if substation.has_outage(study):
            for bus in topology.may_be_fed_from(tree.index[substation.bus]):
                feeding[bus].append(substation)
    return [
        Outage(tuple(substations), is_certain=not substations or count == 1)
        for substations, count in zip(feeding, feeder_count.tolist(), strict=True)
    ]
