"""The polyhedral outer approximation of second-order cones: each cone is replaced by some of its tangent planes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decomposition.arrays import Floats, Ints, Mask, Sparse

_THINNING_STRIDE = 3  # thinning keeps one row in so many: fewer rows make a MILP faster, and its cones coarser


@dataclass(frozen=True)
class Tangents:
    """The rows `matrix @ y >= 0`, each of which touches one cone.

    The rows of a cone are adjacent, and in the order of their points of contact. So if one row is tight, and it has a
    neighbour on either side, and both neighbours hold, then all the rows of that cone hold.
    """

    matrix: Sparse  # row x column
    cone: Ints  # by row: the index of its cone

    @cached_property
    def starts(self) -> Ints:
        """The first row of each cone."""
        return np.flatnonzero(np.diff(self.cone, prepend=-1))

    @cached_property
    def ends(self) -> Ints:
        """The last row of each cone."""
        return np.flatnonzero(np.diff(self.cone, append=-1))

    @cached_property
    def middles(self) -> Ints:
        """The middle row of each cone."""
        return (self.starts + self.ends) // 2

    def nearest(self, slack: Floats) -> Ints:
        """Returns the row with the least slack in each cone, and the first of them in a tie."""
        least_slack = np.minimum.reduceat(slack, self.starts)  # by cone
        candidates = np.flatnonzero(slack == least_slack[self.cone])
        is_first_of_cone = np.diff(self.cone[candidates], prepend=-1) > 0
        return candidates[is_first_of_cone]

    def possibly_violated(self, tight: Ints) -> Mask:
        """Marks the rows that have to be tested in order to know that all rows hold, given the tight ones.

        In a cone that has a tight row between two neighbours, they are those neighbours. In any other cone, they are
        all the rows that are not tight.
        """
        cones = self.cone[tight]
        interior = tight[(tight > self.starts[cones]) & (tight < self.ends[cones])]
        lacks_interior = np.bincount(self.cone[interior], minlength=len(self.starts)) == 0  # by cone
        to_test = self.around(interior, 1) | lacks_interior[self.cone]
        to_test[tight] = False
        return to_test

    def around(self, rows: Ints, reach: int) -> Mask:
        """Marks these rows and, within their cones, `reach` neighbours on either side."""
        offsets = np.arange(-reach, reach + 1)
        neighbours = np.clip(rows[:, None] + offsets, 0, len(self.cone) - 1)  # given row x offset
        in_same_cone = self.cone[neighbours] == self.cone[rows, None]
        marked = np.zeros(len(self.cone), dtype=bool)
        marked[neighbours[in_same_cone]] = True
        return marked

    def thinned(self, primal: Floats, spared: Ints) -> "Tangents":
        """Returns fewer rows: those nearest to the solution `primal`, and an evenly spaced sample of the others.

        A cone that involves any of the `spared` columns keeps all its rows.
        """
        is_near = self.around(self.nearest(self.matrix @ primal), 1)
        is_sampled = np.arange(len(self.cone)) % _THINNING_STRIDE == 0
        rows_with_spared, _ = self.matrix[:, spared].nonzero()
        is_spared = np.isin(self.cone, self.cone[rows_with_spared])
        kept = is_near | is_sampled | is_spared
        return Tangents(self.matrix[kept], self.cone[kept])
