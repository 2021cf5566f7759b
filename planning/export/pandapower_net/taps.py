"""Rounds the dispatch's turns ratios to whole tap positions.

To first order, a ratio that falls by some share raises the voltages behind it by that share, and lowers the currents.
`Study.tap_reserves` keeps that much room for the nearest position. On a loaded feeder the voltages move a little
further, though. So where the nearest position leaves next to no room, the other neighbour is taken if it leaves more.
"""

from math import inf

import numpy as np

from decomposition.arrays import Floats
from planning.export.pandapower_net.operation import StageOperation
from planning.study.study import Study
from planning.study.tree import Line, Tree

_LEAST_ROOM = 0.25  # of a step. It covers a voltage that moves half as far again as the first order says


def tap_positions(study: Study, tree: Tree, operation: StageOperation) -> dict[str, Floats]:
    """Returns the position of each tap changer in each snapshot, by the name of its branch."""
    rise = np.ones((len(tree.buses), operation.snapshots))  # of each voltage, from the rounding so far
    positions = {}
    for changer in tree.tap_changers:
        branch = changer.branch
        ratio = operation.of(branch, "ratio", table="tap_changers")
        exact = (ratio - branch.tap_ratio) / branch.tap_step
        nearest = np.rint(exact)
        neighbours = np.array([nearest, nearest + np.sign(exact - nearest)]).clip(branch.min_tap, branch.max_tap)
        factors = ratio / (branch.tap_ratio + neighbours * branch.tap_step)  # neighbour x snapshot

        is_behind = tree.buses_behind(changer.child)
        lines = [line for line in tree.lines if is_behind[line.child]]
        room = np.full(factors.shape, inf)
        for line in lines:
            for_inner_changers = study.tap_reserves[line.child] - study.tap_reserves[changer.child]
            own_room = _room(study, line, operation, rise[line.child] * factors)
            room = np.minimum(room, own_room - for_inner_changers)
        takes_other = (room[0] < _LEAST_ROOM * branch.tap_step) & (room[1] > room[0])
        positions[branch.name] = np.where(takes_other, neighbours[1], neighbours[0])
        rise[is_behind] *= np.where(takes_other, factors[1], factors[0])
    return positions


def _room(study: Study, line: Line, operation: StageOperation, rise: Floats) -> Floats:
    """Returns the least share of its limit that is left to a line's current or its far end's voltage, after a rise."""
    bus = study.tree.buses[line.child]
    low, high = study.band(bus.name)
    vm_pu = operation.of(bus, "ac_vm_pu") * rise
    loading = operation.of(line.branch, "ac_current_mva") / line.branch.max_mva / rise
    return np.asarray(np.min([1 - vm_pu / high, vm_pu / low - 1, 1 - loading], axis=0))
