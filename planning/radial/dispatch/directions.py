"""Keeps a store from charging while it discharges, which an LP does wherever wasting energy pays.

A store's charge and discharge are the two *sides* of a *pair* of columns. Barring one side in a step gives the store a
direction there. That restricts the LP, so proving cuts have to be made before any bar is set.
"""

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.radial.dispatch.device_lp import DeviceLps

CHARGE, DISCHARGE = range(2)  # the sides of a pair

IDLE_MW = 1e-9  # a flow below this is 0 within the simplex's tolerance
_LARGE_MW = 1e3  # stands in for a missing upper bound, since gains and big-M rows need a finite one


class Directions:
    """The bars of one batch, which it keeps in step with the upper bounds of the LPs."""

    def __init__(self, lps: DeviceLps) -> None:
        self._lps = lps
        self._columns = lps.shared.exclusive  # side x pair x step
        self.barred = np.zeros((len(lps.primal), *self._columns.shape), dtype=bool)  # member x side x pair x step
        self.may_reverse = np.ones((len(lps.primal), *self._columns.shape[1:]), dtype=bool)  # member x pair x step

    def flows(self, members: Ints) -> Floats:
        """Returns the stores' flows, as member x side x pair x step."""
        return np.asarray(self._lps.primal[members[:, None, None, None], self._columns])

    def capacities(self, members: Ints) -> Floats:
        """Returns the upper bounds of those flows. One that only rows bound, as a fleet's is, counts as large."""
        return np.asarray(np.minimum(self._lps.true_upper[members[:, None, None, None], self._columns], _LARGE_MW))

    def wasteful_pairs(self, members: Ints) -> Mask:
        """Marks where a store both charges and discharges, as member x pair x step."""
        return np.asarray(self.flows(members).min(axis=1) > IDLE_MW)

    def wastes(self, members: Ints) -> Mask:
        """Says for each member whether any of its stores wastes energy."""
        return np.asarray(self.wasteful_pairs(members).any(axis=(1, 2)))

    def bar_waste(self, members: Ints) -> Mask:
        """Gives every store a direction in each step in which any of them wastes. Says which members have such a step.

        An idle store is left free to charge there, since there is energy to spare.
        """
        is_wasteful_step = np.asarray(self.wasteful_pairs(members).any(axis=1))  # member x step
        has_waste = is_wasteful_step.any(axis=1)
        if has_waste.any():
            self.bar_smaller_flow(members[has_waste], is_wasteful_step[has_waste, None])
        return np.asarray(has_waste)

    def bar_smaller_flow(self, members: Ints, chosen: Mask | bool = True) -> None:
        """Bars the smaller flow of each `chosen` pair (member x pair x step), unless the pair has a bar already."""
        flows = self.flows(members)
        discharges = flows[:, DISCHARGE] > flows[:, CHARGE] + IDLE_MW
        barred = self.barred[members]
        is_new = chosen & ~barred.any(axis=1)
        new_bars = np.stack([is_new & discharges, is_new & ~discharges], axis=1)  # on charge, and on discharge
        self.set_bars(members, barred | new_bars)

    def reverse_profitable(self, members: Ints, reduced: Floats, least_gain: Floats) -> Mask:
        """Reverses the idle stores whose barred flow would pay, and says which members have one.

        `reduced` is member x column, and `least_gain` is by member. A store is reversed at most once in each step, so
        that this cannot cycle.
        """
        barred = self.barred[members]
        if not barred.any():
            return np.zeros(len(members), dtype=bool)
        barred_reduced = np.where(barred, reduced[:, self._columns], 0.0)
        gain = -(barred_reduced * self.capacities(members)).sum(axis=1)  # member x pair x step
        is_idle = self.flows(members).max(axis=1) <= IDLE_MW
        is_reversed = (gain > least_gain[:, None, None]) & is_idle & self.may_reverse[members]
        self.may_reverse[members] &= ~is_reversed
        self.reverse(members, is_reversed)
        return np.asarray(is_reversed.any(axis=(1, 2)))

    def reverse(self, members: Ints, chosen: Mask) -> None:
        """Moves the bar of each `chosen` pair (member x pair x step) to its other side."""
        self.set_bars(members, self.barred[members] ^ chosen[:, None])

    def clear(self, members: Ints) -> None:
        """Lifts all bars of the members, and lets each of their next ones be reversed."""
        self.set_bars(members, np.zeros_like(self.barred[members]))
        self.may_reverse[members] = True

    def set_bars(self, members: Ints, barred: Mask) -> None:
        at = members[:, None, None, None], self._columns
        self.barred[members] = barred
        self._lps.upper[at] = np.where(barred, 0.0, self._lps.true_upper[at])
