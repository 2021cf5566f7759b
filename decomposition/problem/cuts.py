"""Benders cuts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Ints

FEASIBILITY = -1


@dataclass(frozen=True)
class Cuts:
    """Each says that one part of a group's cost is at least `coefficients . linking_variables`.

    Where the part is `FEASIBILITY`, it says that this product may not be positive.
    """

    group: Ints
    cut_group: Ints
    coefficients: Floats

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Cuts":
        return Cuts(self.group[chosen], self.cut_group[chosen], self.coefficients[chosen])

    @staticmethod
    def none(linking_variables: int) -> "Cuts":
        return Cuts(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 1 + linking_variables)))

    @staticmethod
    def optimality(group: int, coefficients: Floats) -> "Cuts":
        return Cuts(np.full(len(coefficients), group), np.arange(len(coefficients)), coefficients)

    @staticmethod
    def feasibility(group: int, coefficients: Floats) -> "Cuts":
        return Cuts(np.full(len(coefficients), group), np.full(len(coefficients), FEASIBILITY), coefficients)

    @staticmethod
    def joined(several: Sequence["Cuts"]) -> "Cuts":
        return Cuts(
            np.concatenate([cuts.group for cuts in several]),
            np.concatenate([cuts.cut_group for cuts in several]),
            np.concatenate([cuts.coefficients for cuts in several]),
        )
