"""Bounds on the flow that each branch can really carry, whatever is built and however it is run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats
from planning.data.series import InjectionBounds, Series
from planning.study.study import Study

_PASSES = 3


@dataclass(frozen=True)
class Envelope:
    """By way, and then by case."""

    least: Floats  # P and Q at the near end: way x 2 x case
    most: Floats
    current_squared: Floats  # the most, squared


def envelope(
    study: Study, injection_bounds: Sequence[tuple[int, InjectionBounds]], level: Callable[[Series], Floats]
) -> Envelope:
    """`level` gives a series' highest value in each case."""
    tree = study.tree
    levels = {series: level(series) for series in {Series(), *(bounds.series for _, bounds in injection_bounds)}}
    drawn = np.zeros((2, len(tree.buses), 2, len(levels[Series()])))
    for bus, bounds in injection_bounds:
        drawn[:, bus] -= np.array([bounds.p_mw, bounds.q_mvar]).T[::-1, :, None] * levels[bounds.series]
    shunts = np.column_stack([study.admittances.real, -study.admittances.imag])
    drawn += np.sort(study.squared_voltages[:, :, None] * shunts, axis=0)[..., None]
    return _of_any_tree(study, drawn) if study.topology.options else _of_one_tree(study, drawn)


def _of_any_tree(study: Study, drawn: Floats) -> Envelope:
    """A current is at most the sum of those that the buses beyond it draw, whatever the losses."""
    arcs = study.topology.arcs
    beyond = study.topology.beyond
    (lowest_v, highest_v) = study.squared_voltages
    low = np.minimum(drawn[0], 0)
    high = np.maximum(drawn[1], 0)
    off_ratio = np.zeros(len(lowest_v))
    for arc in arcs:
        line = arc.line
        ratio = abs(np.log(arc.line.parent_tap * arc.line.child_tap))
        off_ratio[line.child] = max(off_ratio[line.child], ratio)
        for bus in (line.parent, line.child) if arc.option is not None else ():
            shunt = abs(line.shunt) / 2 * highest_v[bus] * np.exp(2 * ratio)
            low[bus] = low[bus] - shunt
            high[bus] = high[bus] + shunt
    amperes = np.sqrt(np.maximum(low**2, high**2).sum(axis=1) / lowest_v[:, None])
    ratings = np.array([[arc.line.branch.max_mva] for arc in arcs])
    current_squared = np.minimum(np.exp(beyond @ off_ratio)[:, None] * (beyond @ amperes), ratings)
    mva = np.array([[highest_v[arc.line.parent] ** 0.5 / arc.line.parent_tap] for arc in arcs]) * current_squared
    most = np.stack([mva, mva], axis=1)
    return Envelope(np.maximum(np.tensordot(beyond, low, 1), -most), most, current_squared**2)


def _of_one_tree(study: Study, drawn: Floats) -> Envelope:
    """Its arrays are by the bus that a line feeds, until the end."""
    tree = study.tree
    lowest_v = study.squared_voltages[0]
    current_squared = np.full(drawn[0, :, 0].shape, 1e12)
    for line in tree.lines:
        current_squared[line.child] = min(line.branch.max_mva**2, 1e12)

    # Inwards, a branch carries no more than lies beyond it. Outwards, it sends back no more than the
    # rest of its feeder can take or export. Each lowers the losses that the other has to allow for.
    for _ in range(_PASSES):
        least, most = drawn.copy()
        received = np.zeros_like(most)
        for line in reversed(tree.lines):
            child = line.child
            current_squared[child] = np.minimum(
                current_squared[child], _squared(least[child], most[child]) * line.child_tap**2 / lowest_v[child]
            )
            received[child] = most[child]
            most[child] += np.array([[line.r], [line.x]]) * current_squared[child]
            least[line.parent] += least[child]
            most[line.parent] += most[child]
        spare = np.zeros_like(current_squared)  # the most by which a bus's intake can fall short of its highest
        spare[tree.roots] = most[tree.roots, 0] + [[source.most_export_mw] for source in study.sources]
        for line in tree.lines:
            child = line.child
            least[child, 0] = np.maximum(least[child, 0], most[child, 0] - spare[line.parent])
            current_squared[child] = np.minimum(
                current_squared[child], _squared(least[child], most[child]) * line.parent_tap**2 / lowest_v[line.parent]
            )
            spare[child] = received[child, 0] - least[child, 0] + line.r * current_squared[child]
    fed = [arc.line.child for arc in study.topology.arcs]
    return Envelope(least[fed], most[fed], current_squared[fed])


def _squared(least: Floats, most: Floats) -> Floats:
    return np.maximum(least**2, most**2).sum(axis=0)
