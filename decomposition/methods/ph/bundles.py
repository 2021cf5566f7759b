"""The bundles of progressive hedging. Each is the Benders master, cut down to its own columns and their rows.

If a program has several futures, each future is a bundle. If it has one, each cut group of its scenarios is a bundle.

The *hedged* columns, on which the bundles have to agree, are the linking variables that several bundles share. If risk
has a weight, the threshold of the CVaR is one more, and comes last. Futures that have branched no longer share their
decisions, so a bundle need not have every hedged column.

The penalty rho starts in proportion to a column's cost. It then adapts by residual balancing.

Sources:
- Watson and Woodruff, "Progressive hedging innovations for a class of stochastic mixed-integer resource allocation
  problems", Computational Management Science 8, 2011, for the first rho.
- Boyd et al., "Distributed optimization and statistical learning via the alternating direction method of multipliers",
  2011, for residual balancing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints, Mask
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import AnyCuts
from decomposition.methods.master import Master
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Program
from decomposition.problem.risk import Risk
from decomposition.second_stage.subproblems import Subproblems

# A higher rho makes the bundles agree sooner, and makes their mean move more slowly towards the optimum.
_THRESHOLD_RANGE = 0.05  # times the costs. The CVaR's threshold has no bounds, so its first rho assumes this range
_IMBALANCE = 2  # rho changes only where one residual is so many times the other, so that it does not swing to and fro
_NEGLIGIBLE_RESIDUAL = 1e-3  # and exceeds that by this much, so that a column that has converged keeps its rho
_RHO_INCREASE = 4.0  # the factor where the bundles stay apart
_RHO_DECREASE = 0.5  # the factor where they agree, and their mean still moves
_LEAST_RHO = 0.1  # times the first rho, so that the bundles are always drawn together
_MOST_RHO = 1000  # times the first rho, so that the penalty does not drown the costs


@dataclass(frozen=True)
class Bundle:
    probability: float
    columns: Mask  # by master column: whether the bundle has it
    cost: Floats  # by master column


class Bundles:
    """All the bundles of a program. Their costs, weights and rho are in units of money of `unit`."""

    def __init__(self, subproblems: Subproblems, master: Master, unit: float, magnitude: float) -> None:
        program = subproblems.program
        self._master = master
        self._unit = unit
        self._bundles = _make_bundles(subproblems, unit)
        self.probabilities = np.array([bundle.probability for bundle in self._bundles])
        has_several_futures = len(program.all_futures.probabilities) > 1
        self.risk = (
            program.all_futures.risk if has_several_futures else Risk()
        )  # the CVaR of one future is just its cost

        linking_columns = np.unique(program.linking_columns)
        has_linking = np.array([bundle.columns[linking_columns] for bundle in self._bundles])  # bundle x column
        is_shared = np.count_nonzero(has_linking, axis=0) >= min(2, len(self))  # a lone bundle hedges all its columns
        self.shared_columns: Ints = linking_columns[is_shared]  # the hedged columns, without the threshold
        self.has_column: Mask = np.array(  # bundle x hedged column
            [bundle.columns[self.shared_columns] for bundle in self._bundles]
        )
        self.initial_rho: Floats = _cost_proportional_rho(program, self.shared_columns, unit)  # by hedged column
        if self.risk.weight:
            threshold_range = _THRESHOLD_RANGE * (magnitude or 1.0)
            self.has_column = np.column_stack([self.has_column, np.ones(len(self), dtype=bool)])
            self.initial_rho = np.append(self.initial_rho, self.risk.weight * unit / threshold_range)

    def __len__(self) -> int:
        return len(self._bundles)

    @property
    def shares(self) -> Floats:
        """Each bundle's probability among those that have a column: bundle x hedged column."""
        probabilities = np.where(self.has_column, self.probabilities[:, None], 0.0)
        return probabilities / probabilities.sum(axis=0)

    def mean(self, values: Floats) -> Floats:
        """Averages values (bundle x hedged column) over the bundles that have each column."""
        return np.asarray((self.shares * values).sum(axis=0))

    def problem(self, index: int, cuts: AnyCuts) -> tuple[LinearProgram, Ints]:
        """Returns a bundle's LP, and where its hedged columns are in that LP."""
        bundle = self._bundles[index]
        master = self._master.risk_neutral_problem(cuts, self._unit, integral=False)
        matrix = sparse.csr_array(master.matrix)
        columns = np.flatnonzero(bundle.columns)
        on_other_columns = abs(matrix) @ ~bundle.columns  # by row: the size of its entries outside this bundle
        rows = np.flatnonzero(on_other_columns == 0)
        problem = LinearProgram(
            cost=bundle.cost[columns],
            col_lower=master.col_lower[columns],
            col_upper=master.col_upper[columns],
            integer=master.integer[columns],
            matrix=matrix[rows][:, columns],
            row_lower=master.row_lower[rows],
            row_upper=master.row_upper[rows],
            offset=master.offset,
        )
        own_shared_columns = self.shared_columns[bundle.columns[self.shared_columns]]
        hedged = np.searchsorted(columns, own_shared_columns)
        if self.risk.weight:
            problem = self.risk.added_to(problem, costs=problem.cost[None], probabilities=np.ones(1))
            hedged = np.append(hedged, len(problem.cost) - 1)
        return problem, hedged

    def solve_lagrangian(
        self, index: int, cuts: AnyCuts, weights: Floats, callback: SolverCallback
    ) -> tuple[float, Floats | None]:
        """Minimises a bundle's cost plus its weights. Returns the optimum in money, and the hedged columns there."""
        problem, hedged = self.problem(index, cuts)
        cost = problem.cost.copy()
        cost[hedged] += weights[index, self.has_column[index]]
        problem = replace(problem, cost=cost)
        result = highs.solve(highs.load(problem), problem, callback)
        if result.stop:
            raise result.stop
        point = None if result.point is None else result.point[hedged]
        return result.bound * self._unit, point

    def dual_feasible(self, weights: Floats) -> Floats:
        """Adjusts the weights (bundle x hedged column), so that they give a valid and finite Lagrangian bound.

        For that, their mean has to be exactly 0. And since the CVaR's threshold is a free column, its weights have to
        lie in the interval outside of which a bundle's LP is unbounded. They are scaled down until they do.
        """
        weights = np.where(self.has_column, weights - self.mean(weights), 0.0)
        risk = self.risk
        if risk.weight:
            lowest = -risk.weight
            highest = risk.weight * risk.level / (1 - risk.level)
            on_threshold = weights[:, -1]
            times_too_low = (on_threshold / lowest).max()
            times_too_high = (on_threshold / highest).max() if highest else np.inf
            weights[:, -1] /= max(1.0, times_too_low, times_too_high)
        return weights

    def next_rho(self, rho: Floats, weight_change: Floats, mean_change: Floats) -> Floats:
        """Balances the residuals of the last step, for each hedged column."""
        disagreement = self.mean(np.abs(weight_change)) / rho  # the primal residual: the mean of |x[b] - mean|
        drift = np.abs(mean_change)  # the dual residual, over rho
        factor = np.ones(len(rho))
        factor[drift > _IMBALANCE * disagreement + _NEGLIGIBLE_RESIDUAL] = _RHO_DECREASE
        factor[disagreement > _IMBALANCE * drift + _NEGLIGIBLE_RESIDUAL] = _RHO_INCREASE
        return np.clip(rho * factor, _LEAST_RHO * self.initial_rho, _MOST_RHO * self.initial_rho)


def _make_bundles(subproblems: Subproblems, unit: float) -> list[Bundle]:
    futures = subproblems.program.all_futures
    shares = subproblems.cut_group_shares  # of the scenarios' weight
    # Each row of `scales` makes one bundle of each future, and holds a factor on the cost of each cut group.
    if len(futures.probabilities) > 1 or (shares <= 0).any():
        scales = np.ones((1, subproblems.cut_groups))  # a bundle has all the cut groups
    else:
        scales = np.diag(1 / shares)  # a bundle has one cut group, whose cost is scaled up to stand for all

    bundles = []
    for future, probability in enumerate(futures.probabilities):
        for scale in scales:
            weights = np.outer(futures.weights[future], scale).ravel()  # by cost column of the master
            bundle = Bundle(
                probability=probability / scale.max(),
                columns=np.append(futures.columns[future], weights != 0),
                cost=np.append(futures.cost[future] / unit, weights),
            )
            bundles.append(bundle)
    return bundles


def _cost_proportional_rho(program: Program, columns: Ints, unit: float) -> Floats:
    """Returns each column's cost over its range. A column without a cost gets the mean over all columns."""
    first_stage = program.first_stage
    ranges = np.nan_to_num(first_stage.col_upper - first_stage.col_lower, posinf=1.0)[columns].clip(min=1.0)
    rho = np.abs(program.all_futures.cost[:, columns]).max(axis=0) / unit / ranges
    fallback = rho.mean() if rho.any() else 1.0
    return np.where(rho > 0, rho, fallback)
