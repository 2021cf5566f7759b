"""The positions of the tap changers in each step, as a control room would set them.

A tap changer answers for the voltages and the currents behind it. It stays in its normal position while none of them
breaks a limit. Otherwise it moves, one position at a time and for as long as that does no harm, and keeps the position
nearest to normal that leaves the least violation. Voltage comes first: it never leaves a band to lower a current.

A tap changer's *depth* is the number of others between it and the source. Those of one depth have separate parts of the
network behind them, so they all move in the same power flow. After each move, the deeper ones are set afresh.
"""

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.limits import TOLERANCE
from planning.analyses.assessment.network import Network

_VOLTAGE_WEIGHT = 1e6  # so that the least voltage violation that counts weighs like an overload of 100 %
_LEAST_CAPACITY_MVA = 1e-6  # avoids dividing by the capacity of a substation that has none
_SAME_VIOLATION = 1e-7  # as a share. A tap does not move for a smaller gain, which may be the flow's round-off


class TapControl:
    """Sets the tap changers of one network."""

    def __init__(self, network: Network) -> None:
        self._network = network
        tree = network.tree
        count = len(network.settings)
        self._position_counts = np.array([len(settings) for settings in network.settings])

        # A regulator's zone ends at the next tap changers. `_is_behind[i, j]` says whether j's zone lies behind i.
        zone_of_bus = network.feeder_of_bus.copy()
        self._is_behind = np.eye(count, dtype=bool)
        for line in tree.lines:
            outer = zone_of_bus[line.parent]
            zone = network.regulator_of_branch.get(line.branch.name, outer)
            zone_of_bus[line.child] = zone
            if zone != outer:
                self._is_behind[:, zone] |= self._is_behind[:, outer]
        self._zone_has_bus = _membership(zone_of_bus, count)
        self._zone_has_line = _membership(zone_of_bus[[line.child for line in tree.lines]], count)

        can_move = self._position_counts > 1
        depth = self._is_behind[can_move].sum(axis=0)
        self._levels = [np.flatnonzero(can_move & (depth == level)) for level in np.unique(depth[can_move])]

    def settings(self, steps: Ints, is_live: Mask) -> Floats:
        """The setting of each regulator in these steps. `is_live` is step x source, as `Network.flow` takes it."""
        positions = np.tile(self._network.normal, (len(steps), 1))
        if self._levels:
            positions, _ = self._best_positions(0, steps, is_live, positions)
        return self._network.settings_at(positions)

    def _best_positions(self, depth: int, steps: Ints, is_live: Mask, start: Ints) -> tuple[Ints, Floats]:
        """Sets the tap changers of this depth and beyond, which `start` has in their normal positions.

        Returns the positions, and the violation that is left behind each regulator. Both are step x regulator.
        Nothing reads the violation at depth 0, so there it is not brought up to date.
        """
        if depth == len(self._levels):
            return start.copy(), self._violation(steps, is_live, start)
        level = self._levels[depth]
        best, violation = self._best_positions(depth + 1, steps, is_live, start)
        was_unsolved = np.isinf(violation[:, level]).any(axis=1)
        self._move(depth, level, steps, is_live, start, best, violation)

        # A flow without a solution has moved them all, whichever was to blame. So each is now set afresh by itself.
        has_moved = (best[:, level] != start[:, level]).any(axis=1)
        rows = np.flatnonzero(was_unsolved & has_moved)
        if not len(rows) or len(level) == 1:
            return best, violation
        for regulator in level:
            held = start[rows]
            others = level[level != regulator]
            held[:, others] = best[rows][:, others]
            own_best, own_violation = self._best_positions(depth + 1, steps[rows], is_live[rows], held)
            self._move(depth, np.array([regulator]), steps[rows], is_live[rows], held, own_best, own_violation)
            best[rows] = own_best
            violation[rows] = own_violation
        return best, violation

    def _move(
        self, depth: int, level: Ints, steps: Ints, is_live: Mask, start: Ints, best: Ints, violation: Floats
    ) -> None:
        """Moves some tap changers of one depth from their normal positions. It updates the last two in place."""
        least = violation[:, level]  # step x tap changer that moves
        has_moved = np.zeros(len(steps), dtype=bool)
        for direction in (1, -1):
            position = self._network.normal[level]
            is_moving = (least > 0) & (best[:, level] == position)
            while True:
                position = position + direction
                is_moving &= (position >= 0) & (position < self._position_counts[level])
                rows = np.flatnonzero(is_moving.any(axis=1))
                if not len(rows):
                    break
                trial = start[rows]
                trial[:, level] = np.where(is_moving[rows], position, best[rows][:, level])
                trial, found = self._best_positions(depth + 1, steps[rows], is_live[rows], trial)
                left = found[:, level]
                is_better = is_moving[rows] & (left < (1 - _SAME_VIOLATION) * least[rows])
                best[rows] = np.where(is_better @ self._is_behind[level], trial, best[rows])
                is_moving[rows] &= (left > 0) & (left <= (1 + _SAME_VIOLATION) * least[rows])
                least[rows] = np.where(is_better, left, least[rows])
                has_moved[rows] |= is_better.any(axis=1)
        if depth > 0 and has_moved.any():  # the tap changers before these need to know what all the moves leave
            violation[has_moved] = self._violation(steps[has_moved], is_live[has_moved], best[has_moved])

    def _violation(self, steps: Ints, is_live: Mask, positions: Ints) -> Floats:
        """The weighted sum of the violations behind each regulator. It is infinite where the flow has no solution."""
        network = self._network
        flow = network.flow(steps, network.settings_at(positions), is_live)
        excess = network.excess(flow, steps, is_live)
        outside_band_pu = _beyond(np.maximum(excess.undervoltage_pu, excess.overvoltage_pu))
        in_zone = _VOLTAGE_WEIGHT * outside_band_pu @ self._zone_has_bus
        in_zone += _beyond(excess.overload) @ self._zone_has_line
        capacity_mva = np.maximum(network.conditions.capacity_mva[steps], _LEAST_CAPACITY_MVA)
        in_zone[:, : capacity_mva.shape[1]] += _beyond(excess.over_capacity_mva) / capacity_mva
        return np.where(flow.solved[:, None], in_zone @ self._is_behind.T, np.inf)


def _beyond(excess: Floats) -> Floats:
    """The excess where it is a violation, and 0 elsewhere."""
    return np.where(excess > TOLERANCE, excess, 0.0)


def _membership(zones: Ints, zone_count: int) -> sparse.csr_array:
    """A matrix of element x zone, which sums the elements of each zone."""
    elements = np.arange(len(zones))
    return sparse.csr_array((np.ones(len(zones)), (elements, zones)), shape=(len(zones), zone_count))
