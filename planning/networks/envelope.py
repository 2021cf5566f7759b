"""Bounds on the flow that each branch can really carry, whatever is built and however it is run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats
from planning.series import Reach, Series
from planning.study import Study


@dataclass(frozen=True)
class Envelope:
    """By the bus that a branch feeds, and then by case."""

    least: Floats  # P and Q at the near end: bus x 2 x case
    most: Floats
    current: Floats  # the most, squared


def envelope(study: Study, reaches: Sequence[tuple[int, Reach]], level: Callable[[Series], Floats]) -> Envelope:
    """`level` gives a series' highest value in each case."""
    tree = study.tree
    levels = {series: level(series) for series in {Series(), *(reach.series for _, reach in reaches)}}
    least, most = np.zeros((2, len(tree.buses), 2, len(levels[Series()])))
    current = np.zeros_like(least[:, 0])
    for bus, reach in reaches:
        injected = np.array([reach.p_mw, reach.q_mvar])[:, :, None] * levels[reach.series]
        least[bus] -= injected[:, 1]
        most[bus] -= injected[:, 0]
    for line in reversed(tree.lines):
        far = line.far
        lowest_vm, _ = tree.buses[far].band(study.settings.network)
        received = np.maximum(least[far] ** 2, most[far] ** 2).sum(axis=0)
        current[far] = np.minimum(received / lowest_vm**2, min(line.branch.max_mva**2, 1e12))
        most[far] += np.array([[line.r], [line.x]]) * current[far]
        least[line.near] += least[far]
        most[line.near] += most[far]
    return Envelope(least, most, current)
