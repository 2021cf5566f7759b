"""Where each subproblem's next solve begins."""

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled.basis_inverse import AT_UPPER
from planning.radial.device_lp import DeviceLps


class WarmStarts:
    """The last statuses and solution of each subproblem.

    A value between two bounds is kept as its fraction of the way, so that it follows the units in service.
    """

    def __init__(self, takes_nearest: bool) -> None:
        """With `takes_nearest`, a subproblem starts from the one before it if that had the nearer inputs."""
        self._takes_nearest = takes_nearest
        self._inputs: dict[int, Floats] = {}  # by row, likewise
        self._last_row = -1
        self._row_of_key = np.zeros(0, dtype=int)  # -1 where there is none
        self._count = 0
        self._status = np.zeros((0, 0), np.int8)
        self._fraction = np.zeros((0, 0), np.float32)

    def load(self, keys: Ints, lps: DeviceLps) -> None:
        if (missing := int(keys.max()) + 1 - len(self._row_of_key)) > 0:
            self._row_of_key = np.append(self._row_of_key, np.full(missing + len(self._row_of_key), -1))
        rows = self._row_of_key[keys]
        for member in range(len(keys) if self._last_row in self._inputs else 0):
            known = [row for row in (rows[member], self._last_row) if row >= 0]
            rows[member] = min(known, key=lambda row: np.abs(self._inputs[row] - lps.rhs_parameters[member]).sum())
        cold = np.flatnonzero(rows < 0)
        lps.start_cold(cold)
        lps.rest(cold)
        if len(warm := np.flatnonzero(rows >= 0)):
            origin, span = _spans(lps, warm)
            lps.status[warm] = self._status[rows[warm]]
            lps.primal[warm] = origin + span * self._fraction[rows[warm]]

    def save(self, keys: Ints, lps: DeviceLps, members: Ints) -> None:
        new = keys[members][self._row_of_key[keys[members]] < 0]
        self._row_of_key[new] = self._count + np.arange(len(new))
        self._count += len(new)
        if self._count >= len(self._status):
            room = self._count + self._count // 2 + 1
            self._status.resize((room, lps.shared.variables), refcheck=False)
            self._fraction.resize((room, lps.shared.columns), refcheck=False)
        origin, span = _spans(lps, members)
        status = lps.status[members]
        at_upper = status[:, : lps.shared.columns] == AT_UPPER
        rows = self._row_of_key[keys[members]]
        for row, member in zip(rows.tolist(), members, strict=True) if self._takes_nearest else ():
            self._inputs[row] = lps.rhs_parameters[member]
            self._last_row = row
        self._status[rows] = status
        self._fraction[rows] = np.divide(lps.primal[members] - origin, span, out=at_upper.astype(float), where=span > 0)


def _spans(lps: DeviceLps, members: Ints) -> tuple[Floats, Floats]:
    """Of the columns. One that lacks a bound counts from 0 in units of 1."""
    columns = lps.shared.columns
    has_both = lps.shared.has_bounds[:columns] == 3
    origin = np.where(has_both, lps.true_lower[members, :columns], 0.0)
    return origin, np.where(has_both, lps.true_upper[members, :columns], 1.0) - origin
