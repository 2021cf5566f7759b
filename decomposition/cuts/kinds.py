"""The two kinds of Benders cuts, which have types of their own so that they cannot be mixed up.

A *proving* cut is valid at every plan, so a lower bound may rest on it. A *local* cut comes from a local optimum of a
nonconvex subproblem, and only *steers* the search towards good plans. Where the subproblems are convex, the proving
cuts do both jobs.

There is one exception. After `Subproblems.narrow`, new proving cuts hold only at the plans within the narrowed ranges,
so they bound the cost of those plans alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from decomposition.arrays import Floats, Ints, Mask

FEASIBILITY = -1  # takes the place of the cut group in a feasibility cut
_FEASIBILITY_TOLERANCE = 1e-7  # a feasibility cut that is missed by less holds, within HiGHS's tolerance


@dataclass(frozen=True)
class _CutArrays:
    """Some cuts, each on the linking variables of one group.

    An optimality cut says that the cost of its cut group is at least `coefficients . linking_variables`. A feasibility
    cut, whose cut group is `FEASIBILITY`, says that this product may not be positive.
    """

    group: Ints  # by cut
    cut_group: Ints  # by cut
    coefficients: Floats  # cut x (1 + linking variable)

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, chosen: slice | np.ndarray) -> Self:
        return type(self)(self.group[chosen], self.cut_group[chosen], self.coefficients[chosen])

    def values(self, linking_variables: Floats) -> Floats:
        """Evaluates each cut at the linking variables of its group, which are group x (1 + linking variable)."""
        return np.asarray(np.einsum("ij,ij->i", self.coefficients, linking_variables[self.group]))

    def highest(self, linking_variables: Floats, cut_groups: int) -> Floats:
        """Returns the cost by the optimality cuts, as group x cut group. It is -inf where there is no cut."""
        is_optimality = self.cut_group != FEASIBILITY
        highest = np.full((len(linking_variables), cut_groups), -np.inf)
        places = (self.group[is_optimality], self.cut_group[is_optimality])
        np.maximum.at(highest, places, self.values(linking_variables)[is_optimality])
        return highest

    def rule_out(self, linking_variables: Floats) -> Mask:
        """Marks the feasibility cuts that are violated there."""
        return np.asarray((self.cut_group == FEASIBILITY) & (self.values(linking_variables) > _FEASIBILITY_TOLERANCE))

    def weakened_to(self, largest: float) -> Self:
        """Blends each optimality cut that has a larger coefficient with the smallest cut on the same cost.

        A convex combination of two valid cuts is valid too.
        """
        sizes = np.abs(self.coefficients).max(axis=1, initial=0.0)
        coefficients = self.coefficients.copy()
        for cut in np.flatnonzero((sizes > largest) & (self.cut_group != FEASIBILITY)):
            is_alike = (self.group == self.group[cut]) & (self.cut_group == self.cut_group[cut])
            smallest = np.where(is_alike, sizes, np.inf).argmin()
            share = largest / sizes[cut]
            coefficients[cut] = share * self.coefficients[cut] + (1 - share) * self.coefficients[smallest]
        return type(self)(self.group, self.cut_group, coefficients)

    def with_costs_times(self, factor: float) -> Self:
        """Returns the cuts in another unit of money. A feasibility cut has none, and stays as it is."""
        factors = np.where(self.cut_group == FEASIBILITY, 1.0, factor)
        return type(self)(self.group, self.cut_group, self.coefficients * factors[:, None])

    @classmethod
    def none(cls, linking_count: int) -> Self:
        """Returns an empty set of cuts on so many linking variables, not counting the constant."""
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 1 + linking_count)))

    @classmethod
    def optimality(cls, group: int, coefficients: Floats) -> Self:
        """Takes one row of coefficients for each cut group of the group, in order."""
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
    """Proving cuts. A master that has only these gives a lower bound.

    They hold at every plan or, if they were made after `Subproblems.narrow`, at every plan within its ranges.
    """


class LocalCuts(_CutArrays):
    """Cuts from local optima of nonconvex subproblems.

    Each is exact where it was found, and may be too high elsewhere. They steer the search for plans, and prove
    nothing.
    """

    @staticmethod
    def of(cuts: Cuts) -> "LocalCuts":
        """Lets proving cuts serve as local ones. The reverse would be unsound."""
        return LocalCuts(cuts.group, cuts.cut_group, cuts.coefficients)


AnyCuts: TypeAlias = Cuts | LocalCuts


@dataclass(frozen=True)
class NewCuts:
    """The cuts that the subproblems have given at one first-stage point."""

    proving: Cuts
    local: LocalCuts | None = None  # None where the proving cuts are exact at that point

    def __len__(self) -> int:
        return len(self.steering)

    @property
    def steering(self) -> AnyCuts:
        """The cuts by which the master chooses its next point."""
        return self.proving if self.local is None else self.local

    @staticmethod
    def joined(several: Sequence["NewCuts"]) -> "NewCuts":
        """Joins them. If any has local cuts, the proving cuts of those that have none count as local cuts too."""
        proving = Cuts.joined([cuts.proving for cuts in several])
        if all(cuts.local is None for cuts in several):
            return NewCuts(proving)
        local = [LocalCuts.of(cuts.proving) if cuts.local is None else cuts.local for cuts in several]
        return NewCuts(proving, LocalCuts.joined(local))
