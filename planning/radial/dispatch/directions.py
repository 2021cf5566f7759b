"""Keeps a store from charging while it discharges, which an LP does wherever wasting energy pays."""

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.radial.dispatch.device_lp import DeviceLps

IDLE_MW = 1e-9
_LARGE_MW = 1e3


class Directions:
    """Of each pair of flows that exclude each other, one may be barred.

    That restricts the LP, so cuts are made before. Arrays are by member, side, pair and step.
    """

    def __init__(self, lps: DeviceLps) -> None:
        self._lps = lps
        self._columns = lps.shared.exclusive
        self.barred = np.zeros((len(lps.primal), *self._columns.shape), dtype=bool)
        self.may_turn = np.ones((len(lps.primal), *self._columns.shape[1:]), dtype=bool)

    def flows(self, members: Ints) -> Floats:
        return np.asarray(self._lps.primal[members[:, None, None, None], self._columns])

    def capacities(self, members: Ints) -> Floats:
        """A flow that only rows bound, as those of a fleet are, counts as large."""
        return np.asarray(np.minimum(self._lps.true_upper[members[:, None, None, None], self._columns], _LARGE_MW))

    def wastes(self, members: Ints) -> Mask:
        """Whether some pair runs both ways."""
        return np.asarray((self.flows(members).min(axis=1) > IDLE_MW).any(axis=(1, 2)))

    def bar_waste(self, members: Ints) -> Mask:
        """In each step in which some pair runs both ways, holds all to the way that prevails.

        Says which members have such a step. An idle store may charge there, since there is energy to spare.
        """
        is_wasteful = (self.flows(members).min(axis=1) > IDLE_MW).any(axis=1)  # by member and step
        if (caught := is_wasteful.any(axis=1)).any():
            self.hold(members[caught], is_wasteful[caught, None])
        return np.asarray(caught)

    def hold(self, members: Ints, chosen: Mask | bool = True) -> None:
        """Holds the chosen pairs, unless they have a bar already, to the way that prevails."""
        flows = self.flows(members)
        discharges = flows[:, 1] > flows[:, 0] + IDLE_MW
        barred = self.barred[members]
        is_new = chosen & ~barred.any(axis=1)
        self.put(members, barred | np.stack([is_new & discharges, is_new & ~discharges], axis=1))

    def turn(self, members: Ints, reduced: Floats, least_gain: Floats) -> Mask:
        """Turns round the idle pairs whose barred flow would pay, each at most once. Says which members have one."""
        barred = self.barred[members]
        if not barred.any():
            return np.zeros(len(members), dtype=bool)
        capacity = self.capacities(members)
        gain = -(barred * reduced[:, self._columns] * capacity).sum(axis=1)
        is_idle = self.flows(members).max(axis=1) <= IDLE_MW
        turns = (gain > least_gain[:, None, None]) & is_idle & self.may_turn[members]
        self.may_turn[members] &= ~turns
        self.put(members, barred ^ turns[:, None])
        return np.asarray(turns.any(axis=(1, 2)))

    def put(self, members: Ints, barred: Mask) -> None:
        at = members[:, None, None, None], self._columns
        self.barred[members] = barred
        self._lps.upper[at] = np.where(barred, 0.0, self._lps.true_upper[at])
