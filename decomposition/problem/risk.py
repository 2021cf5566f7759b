"""Futures, and the risk measure that combines their costs into one objective.

A *future* is one path through a tree of groups, such as the years of one forecast of demand. With c[f] the cost of
future f and p[f] its probability, the objective is

    (1 - weight) * mean(c) + weight * CVaR(c)

The conditional value at risk, CVaR, is the mean cost of the most expensive futures, which together have the
probability 1 - level. It is the optimum of an LP, and so can be added to a minimisation:

    CVaR(c) = minimum over the threshold t of  t + sum over f of p[f] * max(c[f] - t, 0) / (1 - level)

Source: Rockafellar and Uryasev, "Optimization of conditional value-at-risk", Journal of Risk 2, 2000.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Mask, Sparse
from decomposition.problem.linear import LinearProgram


@dataclass(frozen=True)
class Risk:
    """The attitude to risk. With a weight of 0 the objective is the mean cost."""

    weight: float = 0.0
    level: float = 0.9

    def tail(self, costs: Floats, probabilities: Floats) -> Floats:
        """Returns how much of each future's probability lies within the tail."""
        worst_first = np.argsort(-costs)
        cumulative = np.minimum(np.cumsum(probabilities[worst_first]), 1 - self.level)
        in_tail = np.zeros(len(costs))
        in_tail[worst_first] = np.diff(cumulative, prepend=0.0)
        return in_tail

    def cvar(self, costs: Floats, probabilities: Floats) -> float:
        in_tail = self.tail(costs, probabilities)
        return float(in_tail @ costs / in_tail.sum())

    def objective(self, costs: Floats, probabilities: Floats) -> float:
        mean = float(probabilities @ costs)
        if not np.isfinite(mean):
            return mean
        return mean + self.weight * (self.cvar(costs, probabilities) - mean)

    def added_to(self, problem: LinearProgram, costs: Sparse, probabilities: Floats) -> LinearProgram:
        """Turns a problem that minimises the mean cost into one that minimises the objective with risk.

        `costs` (future x column) give each future's cost. The new last columns are each future's excess over the
        threshold, and then the threshold. The new last rows say that excess + threshold >= cost in each future.
        """
        if not self.weight:
            return problem
        count = len(probabilities)
        problem = replace(problem, cost=(1 - self.weight) * problem.cost)
        problem = problem.with_columns(cost=self.weight * probabilities / (1 - self.level))
        problem = problem.with_columns(cost=np.array([self.weight]), lower=-np.inf)
        rows = sparse.hstack([-sparse.csr_array(costs), sparse.eye_array(count), np.ones((count, 1))], format="csr")
        return problem.with_rows(rows, lower=0.0)


@dataclass(frozen=True)
class Futures:
    """The futures of a program. Its first-stage costs and its groups' weights are the means of `cost` and `weights`."""

    probabilities: Floats  # by future
    columns: Mask  # future x first-stage column: whether the column is decided in that future
    cost: Floats  # future x first-stage column. The first stage's offset is not included
    weights: Floats  # future x group: 0 for a group that is not on the future's path
    risk: Risk = Risk()

    def costs(self, point: Floats, group_costs: Floats) -> Floats:
        """Returns each future's cost at a first-stage point, given each group's cost there."""
        return np.asarray(self.cost @ point + self.weights @ group_costs)
