"""A two-stage stochastic program, as arrays.

    minimise  first-stage cost(x) + sum over groups g of weight[g] * Q[g](z[g])

    Q[g](z) = minimum of  sum over scenarios s of weight[s] * cost(data[g, s]) . y[s]
              such that   each y[s] meets the recourse constraints at data[g, s] and z
                          sum over s of weight[s] * usage . y[s] <= 0,  for each limit

- x holds the first-stage decisions, and y[s] the second-stage decisions of one scenario.
- The *linking variables* z[g] are the entries of x that the second stage of group g depends on.
- A *group* is a set of subproblems with the same linking variables, such as those of one year.
- A *subproblem* is one scenario in one group. All subproblems are instances of one LP, the `Recourse`.
- A subproblem's *data* are the numbers that set it apart from the others, such as its demands. Each is a *datum*.
- A *limit* couples the scenarios of a group, as a yearly cap on emissions does.

Every vector of data or of linking variables starts with a constant 1, so that constant terms need no case of their own.

The weights of the groups may be means over several futures. A risk measure of the futures' costs may then take the
place of the mean: see `risk.py`.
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
    linking_columns: Ints  # the first-stage column of each linking variable, without the constant 1
    scale: Floats  # by datum: a factor on each scenario's data, such as the growth of demand


@dataclass(frozen=True)
class Scenarios:
    """The scenarios, which all groups share."""

    names: tuple[str, ...]
    weights: Floats  # by scenario
    data: Floats  # scenario x datum

    def merged(self) -> tuple["Scenarios", Ints]:
        """Merges scenarios with identical data. Returns those that are left, and each original's index among them."""
        data, first_of_each, new_index = np.unique(self.data, axis=0, return_index=True, return_inverse=True)
        weights = np.bincount(new_index, self.weights).astype(float)
        names = tuple(self.names[i] for i in first_of_each)
        return Scenarios(names, weights, data), new_index


@dataclass(frozen=True)
class Program:
    """A two-stage program.

    The data of subproblem (g, s) are `scenarios.data[s] * groups[g].scale`, followed by `own_data[g, s]` and then by
    `choices[g, s]`, where those exist.
    """

    first_stage: LinearProgram
    recourse: Recourse
    groups: tuple[Group, ...]
    scenarios: Scenarios
    own_data: Floats | None = None  # group x scenario x datum: data that are given for each subproblem separately
    futures: Futures | None = None
    choices: Floats | None = None  # group x scenario x discrete column: the values to which those columns are fixed
    least_magnitude: float = 0.0  # tolerances are relative to at least this cost, even where a plan costs nothing

    @property
    def all_futures(self) -> Futures:
        """The program's futures. A program that states none has a single one, which contains every group."""
        if self.futures is not None:
            return self.futures
        cost = self.first_stage.cost
        return Futures(
            probabilities=np.ones(1),
            columns=np.ones((1, len(cost)), dtype=bool),
            cost=cost[None],
            weights=self.weights[None],
        )

    def objective(self, point: Floats, group_costs: Floats) -> float:
        """Returns the objective at a first-stage point, given each group's cost Q[g] there."""
        if not np.isfinite(group_costs).all():
            return np.inf
        futures = self.all_futures
        future_costs = futures.costs(point, group_costs)
        return futures.risk.objective(future_costs, futures.probabilities) + self.first_stage.offset

    @property
    def subproblem_count(self) -> int:
        return len(self.groups) * len(self.scenarios.weights)

    @property
    def weights(self) -> Floats:
        """The weight of each group."""
        return np.array([group.weight for group in self.groups])

    @property
    def linking_columns(self) -> Ints:
        """The first-stage columns of the linking variables: group x linking variable."""
        return np.array([group.linking_columns for group in self.groups], dtype=int)

    def linking_variables(self, point: Floats) -> Floats:
        """Returns the linking variables at a first-stage point: group x (1 + linking variable)."""
        return np.hstack([np.ones((len(self.groups), 1)), point[self.linking_columns]])

    def linking_ranges(self, lower: Floats, upper: Floats) -> Floats:
        """Turns first-stage bounds into those of the linking variables: group x 2 x (1 + linking variable)."""
        return np.stack([self.linking_variables(lower), self.linking_variables(upper)], axis=1)

    def data(self, groups: Ints, scenarios: Ints) -> Floats:
        """Returns the data of the subproblems (groups[i], scenarios[i]): subproblem x datum."""
        scales = np.array([group.scale for group in self.groups])
        scaled = self.scenarios.data[scenarios] * scales[groups]
        own = [array[groups, scenarios] for array in (self.own_data, self.choices) if array is not None]
        return np.hstack([scaled, *own]) if own else scaled

    def with_fixed_discrete(self) -> "Program":
        """Returns the program whose discrete columns are fixed to its `choices`, which start as zeros."""
        choices = np.zeros((len(self.groups), len(self.scenarios.weights), len(self.recourse.discrete)))
        return replace(self, recourse=self.recourse.with_fixed_discrete(self.data_width), choices=choices)

    @property
    def data_width(self) -> int:
        """The number of data that each subproblem has."""
        first = np.zeros(1, dtype=int)
        return int(self.data(groups=first, scenarios=first).shape[1])

    def unweighted(self) -> "Program":
        """Returns the program with equal weights on all scenarios, since an unlikely one has to be feasible too."""
        scenarios = replace(self.scenarios, weights=np.ones(len(self.scenarios.weights)))
        return replace(self, scenarios=scenarios)

    def subproblem_name(self, group: int, scenario: int) -> str:
        """Names a subproblem in a message."""
        return f'{self.groups[group].name}, scenario "{self.scenarios.names[scenario]}"'
