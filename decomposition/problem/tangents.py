"""Cones, as the linear rows that enclose them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decomposition.arrays import Floats, Ints, Mask, Sparse


@dataclass(frozen=True)
class Tangents:
    """Rows that enclose cones. Those of one cone are adjacent, in the order of their contact points.

    So if one is tight, has a neighbour on either side, and both of those hold, then all hold.
    """

    matrix: Sparse
    cone: Ints  # of each row

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.cone, prepend=-1))

    @cached_property
    def ends(self) -> Ints:
        """Each cone's last row."""
        return np.flatnonzero(np.diff(self.cone, append=-1))

    @cached_property
    def middles(self) -> Ints:
        return (self.starts + self.ends) // 2

    def nearest(self, slack: Floats) -> Ints:
        """Each cone's row of least slack."""
        least = np.flatnonzero(slack == np.minimum.reduceat(slack, self.starts)[self.cone])
        return least[np.diff(self.cone[least], prepend=-1) > 0]

    def doubtful(self, tight: Ints) -> Mask:
        """The rows that have to be tested to know that all hold, given the tight ones."""
        inner = tight[(tight > self.starts[self.cone[tight]]) & (tight < self.ends[self.cone[tight]])]
        doubtful = self.around(inner, 1) | (np.bincount(self.cone[inner], minlength=len(self.starts)) == 0)[self.cone]
        doubtful[tight] = False
        return doubtful

    def around(self, rows: Ints, reach: int) -> Mask:
        """These rows and, within their cones, `reach` neighbours on either side."""
        near = np.clip(rows[:, None] + np.arange(-reach, reach + 1), 0, len(self.cone) - 1)
        chosen = np.zeros(len(self.cone), dtype=bool)
        chosen[near[self.cone[near] == self.cone[rows, None]]] = True
        return chosen

    def thinned(self, primal: Floats, spared: Ints) -> "Tangents":
        """Every third row, and those next to a solution. A cone with any of the `spared` columns keeps all."""
        kept = self.around(self.nearest(self.matrix @ primal), 1) | (np.arange(len(self.cone)) % 3 == 0)
        kept |= np.isin(self.cone, self.cone[self.matrix[:, spared].nonzero()[0]])
        return Tangents(self.matrix[kept], self.cone[kept])
