"""Benders cuts, of two kinds that must never be mixed up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from decomposition.arrays import Floats, Ints

FEASIBILITY = -1


@dataclass(frozen=True)
class _CutArrays:
    """Each cut says that the cost of one cut group of a group is at least `coefficients . linking_variables`.

    Where the cut group is `FEASIBILITY`, it says that this product may not be positive.
    """

    group: Ints
    cut_group: Ints
    coefficients: Floats

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, chosen: slice | np.ndarray) -> Self:
        return type(self)(self.group[chosen], self.cut_group[chosen], self.coefficients[chosen])

    @classmethod
    def none(cls, linking_variables: int) -> Self:
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 1 + linking_variables)))

    @classmethod
    def optimality(cls, group: int, coefficients: Floats) -> Self:
        return cls(np.full(len(coefficients), group), np.arange(len(coefficients)), coefficients)

    @classmethod
    def feasibility(cls, group: int, coefficients: Floats) -> Self:
        return cls(np.full(len(coefficients), group), np.full(len(coefficients), FEASIBILITY), coefficients)

    @classmethod
    def joined(cls, several: Sequence[Self]) -> Self:
        if any(type(cuts) is not cls for cuts in several):
            raise TypeError("Local cuts and proving cuts cannot be joined.")
        return cls(
            np.concatenate([cuts.group for cuts in several]),
            np.concatenate([cuts.cut_group for cuts in several]),
            np.concatenate([cuts.coefficients for cuts in several]),
        )


class Cuts(_CutArrays):
    """Proving cuts. They hold at every plan, so a master that has only these gives a lower bound."""


class LocalCuts(_CutArrays):
    """Cuts from local optima of nonconvex subproblems.

    Each is exact where it was found, and may be too high elsewhere. They steer the search for plans, and prove
    nothing.
    """

    @staticmethod
    def of(cuts: Cuts) -> "LocalCuts":
        """A proving cut may steer too. There is no way back."""
        return LocalCuts(cuts.group, cuts.cut_group, cuts.coefficients)


AnyCuts: TypeAlias = Cuts | LocalCuts


@dataclass(frozen=True)
class NewCuts:
    """What the subproblems at one point have given."""

    proving: Cuts
    local: LocalCuts | None = None  # None where the proving cuts are exact at that point

    def __len__(self) -> int:
        return len(self.steering)

    @property
    def steering(self) -> AnyCuts:
        return self.proving if self.local is None else self.local

    @staticmethod
    def joined(several: Sequence["NewCuts"]) -> "NewCuts":
        proving = Cuts.joined([cuts.proving for cuts in several])
        if all(cuts.local is None for cuts in several):
            return NewCuts(proving)
        local = [LocalCuts.of(cuts.proving) if cuts.local is None else cuts.local for cuts in several]
        return NewCuts(proving, LocalCuts.joined(local))
