"""Futures: paths through the groups, each with a cost of its own, and the risk that weighs them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Mask, Sparse

if TYPE_CHECKING:
    from decomposition.problem.linear import LinearProgram


@dataclass(frozen=True)
class Risk:
    """The objective is (1 - weight) x the mean + weight x the CVaR: the mean of the dearest 1 - level."""

    weight: float = 0.0
    level: float = 0.9

    def cvar(self, costs: Floats, probabilities: Floats) -> float:
        order = np.argsort(-costs)
        tail = 1 - self.level
        counted = np.diff(np.minimum(np.cumsum(probabilities[order]), tail), prepend=0.0)
        return float(counted @ costs[order] / counted.sum())

    def objective(self, costs: Floats, probabilities: Floats) -> float:
        mean = float(probabilities @ costs)
        return mean + self.weight * (self.cvar(costs, probabilities) - mean) if np.isfinite(mean) else mean

    def added_to(self, problem: "LinearProgram", costs: Sparse, probabilities: Floats) -> "LinearProgram":
        """A problem that minimises the mean of these rows of costs, made to minimise the objective.

        Its new last columns are each future's excess over a threshold, and then that threshold
        (Rockafellar and Uryasev, 2000).
        """
        if not self.weight:
            return problem
        count = len(probabilities)
        excess = sparse.hstack([sparse.eye_array(count), np.ones((count, 1))])
        return replace(
            problem,
            cost=np.concatenate(
                [(1 - self.weight) * problem.cost, self.weight * probabilities / (1 - self.level), [self.weight]]
            ),
            col_lower=np.concatenate([problem.col_lower, np.zeros(count), [-np.inf]]),
            col_upper=np.concatenate([problem.col_upper, np.full(count + 1, np.inf)]),
            integer=np.concatenate([problem.integer, np.zeros(count + 1, dtype=bool)]),
            matrix=sparse.block_array([[problem.matrix, None], [-sparse.csr_array(costs), excess]], format="csr"),
            row_lower=np.concatenate([problem.row_lower, np.zeros(count)]),
            row_upper=np.concatenate([problem.row_upper, np.full(count, np.inf)]),
        )


@dataclass(frozen=True)
class Futures:
    """Each array is by future first. The first stage's cost and the groups' weights are their means."""

    probabilities: Floats
    columns: Mask  # the first-stage columns that are decided in it
    cost: Floats  # of those, without the first stage's offset
    weights: Floats  # of the groups; 0 for those that are not on its path
    risk: Risk = Risk()

    def costs(self, point: Floats, group_costs: Floats) -> Floats:
        return np.asarray(self.cost @ point + self.weights @ group_costs)
