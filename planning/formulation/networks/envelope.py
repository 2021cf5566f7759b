"""Bounds on the flow that each branch can really carry, whatever is built and however it is run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats
from planning.data.series import Reach, Series
from planning.data.study import Study

_PASSES = 3


@dataclass(frozen=True)
class Envelope:
    """By way, and then by case."""

    least: Floats  # P and Q at the near end: way x 2 x case
    most: Floats
    current: Floats  # the most, squared


def envelope(study: Study, reaches: Sequence[tuple[int, Reach]], level: Callable[[Series], Floats]) -> Envelope:
    """`level` gives a series' highest value in each case."""
    tree = study.tree
    levels = {series: level(series) for series in {Series(), *(reach.series for _, reach in reaches)}}
    drawn = np.zeros((2, len(tree.buses), 2, len(levels[Series()])))
    for bus, reach in reaches:
        drawn[:, bus] -= np.array([reach.p_mw, reach.q_mvar]).T[::-1, :, None] * levels[reach.series]
    shunts = np.column_stack([study.admittances.real, -study.admittances.imag])
    drawn += np.sort(study.squared_voltages[:, :, None] * shunts, axis=0)[..., None]
    return _of_any_tree(study, drawn) if study.topology.options else _of_one_tree(study, drawn)


def _of_any_tree(study: Study, drawn: Floats) -> Envelope:
    """A current is at most the sum of those that the buses beyond it draw, whatever the losses."""
    ways, beyond, (lowest_v, highest_v) = study.topology.ways, study.topology.beyond, study.squared_voltages
    low, high, off_ratio = np.minimum(drawn[0], 0), np.maximum(drawn[1], 0), np.zeros(len(lowest_v))
    for way in ways:
        line, ratio = way.line, abs(np.log(way.line.near_tap * way.line.far_tap))
        off_ratio[line.far] = max(off_ratio[line.far], ratio)
        for bus in (line.near, line.far) if way.option is not None else ():
            shunt = abs(line.shunt) / 2 * highest_v[bus] * np.exp(2 * ratio)
            low[bus], high[bus] = low[bus] - shunt, high[bus] + shunt
    amperes = np.sqrt(np.maximum(low**2, high**2).sum(axis=1) / lowest_v[:, None])
    ratings = np.array([[way.line.branch.max_mva] for way in ways])
    current = np.minimum(np.exp(beyond @ off_ratio)[:, None] * (beyond @ amperes), ratings)
    mva = np.array([[highest_v[way.line.near] ** 0.5 / way.line.near_tap] for way in ways]) * current
    most = np.stack([mva, mva], axis=1)
    return Envelope(np.maximum(np.tensordot(beyond, low, 1), -most), most, current**2)


def _of_one_tree(study: Study, drawn: Floats) -> Envelope:
    """Its arrays are by the bus that a line feeds, until the end."""
    tree, lowest_v = study.tree, study.squared_voltages[0]
    current = np.full(drawn[0, :, 0].shape, 1e12)
    for line in tree.lines:
        current[line.far] = min(line.branch.max_mva**2, 1e12)

    # Inwards, a branch carries no more than lies beyond it. Outwards, it sends back no more than the
    # rest of its feeder can take or export. Each lowers the losses that the other has to allow for.
    for _ in range(_PASSES):
        least, most = drawn.copy()
        received = np.zeros_like(most)
        for line in reversed(tree.lines):
            far = line.far
            current[far] = np.minimum(current[far], _squared(least[far], most[far]) * line.far_tap**2 / lowest_v[far])
            received[far] = most[far]
            most[far] += np.array([[line.r], [line.x]]) * current[far]
            least[line.near] += least[far]
            most[line.near] += most[far]
        spare = np.zeros_like(current)  # the most by which a bus's intake can fall short of its highest
        spare[tree.roots] = most[tree.roots, 0] + [[source.most_export_mw] for source in study.sources]
        for line in tree.lines:
            far = line.far
            least[far, 0] = np.maximum(least[far, 0], most[far, 0] - spare[line.near])
            current[far] = np.minimum(
                current[far], _squared(least[far], most[far]) * line.near_tap**2 / lowest_v[line.near]
            )
            spare[far] = received[far, 0] - least[far, 0] + line.r * current[far]
    fed = [way.line.far for way in study.topology.ways]
    return Envelope(least[fed], most[fed], current[fed])


def _squared(least: Floats, most: Floats) -> Floats:
    return np.maximum(least**2, most**2).sum(axis=0)
