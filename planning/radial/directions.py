"""Keeps a store from charging while it discharges, which an LP does wherever wasting energy pays."""

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.radial.device_lp import DeviceLps

_IDLE_MW = 1e-9


class Directions:
    """Of each pair of flows that exclude each other, one may be barred.

    That restricts the LP, so it is no part of a proof.
    """

    def __init__(self, lps: DeviceLps, exclusive: Ints) -> None:
        """`exclusive` has the columns, by side, pair and step."""
        self._lps = lps
        self._columns = exclusive
        self.barred = np.zeros((len(lps.primal), *exclusive.shape), dtype=bool)
        self._has_turned = np.zeros((len(lps.primal), *exclusive.shape[1:]), dtype=bool)

    def bar_waste(self, members: Ints) -> Mask:
        """In each step in which some pair runs both ways, holds all to the way that prevails.

        Says which members have one.

        An idle store may charge, since such a step has energy to spare.
        """
        flows = self._lps.primal[members[:, None, None, None], self._columns]
        is_wasteful = (flows.min(axis=1) > _IDLE_MW).any(axis=1)  # by member and step
        if (caught := is_wasteful.any(axis=1)).any():
            discharges = flows[caught, 1] > flows[caught, 0] + _IDLE_MW
            barred = self.barred[members[caught]]
            is_open = is_wasteful[caught, None] & ~barred.any(axis=1)
            self.put(members[caught], barred | np.stack([is_open & discharges, is_open & ~discharges], axis=1))
        return np.asarray(caught)

    def turn(self, members: Ints, reduced: Floats, least_gain: Floats) -> Mask:
        """Turns round the idle pairs whose barred flow would pay, each at most once. Says which members have one."""
        barred = self.barred[members]
        if not barred.any():
            return np.zeros(len(members), dtype=bool)
        at = members[:, None, None, None], self._columns
        gain = -(barred * reduced[:, self._columns] * self._lps.true_upper[at]).sum(axis=1)
        is_idle = self._lps.primal[at].max(axis=1) <= _IDLE_MW
        turns = (gain > least_gain[:, None, None]) & is_idle & ~self._has_turned[members]
        self._has_turned[members] |= turns
        self.put(members, barred ^ turns[:, None])
        return np.asarray(turns.any(axis=(1, 2)))

    def put(self, members: Ints, barred: Mask) -> None:
        at = members[:, None, None, None], self._columns
        self.barred[members] = barred
        self._lps.upper[at] = np.where(barred, 0.0, self._lps.true_upper[at])

    def without_barred(self, members: Ints, reduced: Floats) -> Floats:
        """The reduced costs, with 0 for each column that is barred."""
        member, *place = np.nonzero(self.barred[members])
        reduced = reduced.copy()
        reduced[member, self._columns[tuple(place)]] = 0.0
        return reduced
