"""A two-stage program, as arrays.

    minimise    first-stage cost(x) + sum over groups g of weight[g] * Q[g](x[links[g]])
    Q[g](links) = min  sum over scenarios s of weight[s] * cost(data[g, s]) . y[s]
                  s.t. each y[s] meets the recourse constraints at data[g, s] and links
                       sum over s of weight[s] * usage . y[s] <= 0     (the group's limits)

With futures, a risk measure of their costs may take the place of this mean. A subproblem is one
scenario in one group. Every vector of data or links starts with a constant 1, so that constants need no
case of their own.
"""

from dataclasses import dataclass, replace

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import LinearProgram
from decomposition.problem.recourse import Recourse
from decomposition.problem.risk import Futures


@dataclass(frozen=True)
class Group:
    """Subproblems that see the same first-stage decisions, such as those of one year."""

    name: str
    weight: float
    linking_variables: Ints  # the first-stage columns that the recourse reads
    scale: Floats  # multiplies each scenario's data


@dataclass(frozen=True)
class Scenarios:
    names: tuple[str, ...]
    weights: Floats
    data: Floats  # scenario x datum

    def merged(self) -> tuple["Scenarios", Ints]:
        """The distinct scenarios, and the place of each original among them."""
        data, first, place = np.unique(self.data, axis=0, return_index=True, return_inverse=True)
        weights = np.bincount(place, self.weights).astype(float)
        return Scenarios(tuple(self.names[i] for i in first), weights, data), place


@dataclass(frozen=True)
class Program:
    first_stage: LinearProgram
    recourse: Recourse
    groups: tuple[Group, ...]
    scenarios: Scenarios
    # Data that is no product of a scenario's and a group's: group x scenario x datum, after the rest.
    own_data: Floats | None = None
    futures: Futures | None = None
    choices: Floats | None = None  # likewise, and last: what a settled program's discrete columns are fixed to

    @property
    def paths(self) -> Futures:
        """Its futures, or the one that it has."""
        first = self.first_stage
        return self.futures or Futures(
            np.ones(1), np.ones((1, len(first.cost)), bool), first.cost[None], self.weights[None]
        )

    def objective(self, point: Floats, group_costs: Floats) -> float:
        if not np.isfinite(group_costs).all():
            return np.inf
        paths = self.paths
        return paths.risk.objective(paths.costs(point, group_costs), paths.probabilities) + self.first_stage.offset

    @property
    def weights(self) -> Floats:
        return np.array([group.weight for group in self.groups])

    @property
    def link_columns(self) -> Ints:
        return np.array([group.linking_variables for group in self.groups], dtype=int)

    def linking_variables(self, point: Floats) -> Floats:
        """Each group's links at a first-stage point."""
        return np.hstack([np.ones((len(self.groups), 1)), point[self.link_columns]])

    def link_ranges(self, lower: Floats, upper: Floats) -> Floats:
        """By group: its links at the lower of these first-stage bounds, and then at the upper."""
        return np.stack([self.linking_variables(lower), self.linking_variables(upper)], axis=1)

    def data(self, groups: Ints, scenarios: Ints) -> Floats:
        """The data of some subproblems, one row each."""
        scales = np.array([group.scale for group in self.groups])
        data = self.scenarios.data[scenarios] * scales[groups]
        own = [array[groups, scenarios] for array in (self.own_data, self.choices) if array is not None]
        return np.hstack([data, *own]) if own else data

    def settled(self) -> "Program":
        """The program whose discrete columns are fixed to its `choices`, which the caller fills in."""
        choices = np.zeros((len(self.groups), len(self.scenarios.weights), len(self.recourse.discrete)))
        return replace(self, recourse=self.recourse.settled(self.data_width), choices=choices)

    @property
    def data_width(self) -> int:
        first = np.zeros(1, dtype=int)
        return int(self.data(first, first).shape[1])

    def unweighted(self) -> "Program":
        """The program in which every scenario counts alike. An unlikely one must be feasible too."""
        return replace(self, scenarios=replace(self.scenarios, weights=np.ones(len(self.scenarios.weights))))

    def place(self, group: int, scenario: int) -> str:
        return f'{self.groups[group].name}, scenario "{self.scenarios.names[scenario]}"'
