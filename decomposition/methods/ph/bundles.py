"""The scenarios of progressive hedging: each a copy of the first stage, with the cuts of its own share.

Where a program has several futures, each is a bundle. Where it has one, each part of its scenarios is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints, Mask
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import AnyCuts
from decomposition.methods.master import Master
from decomposition.problem.linear import LinearProgram
from decomposition.problem.risk import Risk
from decomposition.second_stage.subproblems import Subproblems

# Rho is this times a link's cost over its range; and for the CVaR's threshold, the risk weight over this
# share of the objective.
_RHO = 1.0
_THRESHOLD_RANGE = 0.05
_STILL = 1e-3


@dataclass(frozen=True)
class Bundle:
    probability: float
    columns: Mask  # of the master
    cost: Floats


class Bundles:
    """The *hedged* columns are the links that bundles share, and the CVaR's threshold. Money is in units of `unit`."""

    def __init__(self, subproblems: Subproblems, master: Master, unit: float, magnitude: float) -> None:
        program = subproblems.program
        self._master = master
        self.unit = unit
        futures = program.paths
        cut_groups = subproblems.cut_groups
        several = len(futures.probabilities) > 1
        self.risk = futures.risk if several else Risk()
        shares = (
            np.ones((1, cut_groups))
            if several or (subproblems.cut_group_shares <= 0).any()
            else np.diag(1 / subproblems.cut_group_shares)
        )
        self.all = [
            Bundle(probability / share.max(), np.append(columns, parts_cost != 0), np.append(cost / unit, parts_cost))
            for probability, columns, cost, weights in zip(
                futures.probabilities, futures.columns, futures.cost, futures.weights, strict=True
            )
            for share in shares
            for parts_cost in [np.outer(weights, share).ravel()]
        ]
        self.probabilities = np.array([bundle.probability for bundle in self.all])
        link_columns = np.unique(program.link_columns)
        self.link_columns: Ints = link_columns[
            np.sum([bundle.columns[link_columns] for bundle in self.all], axis=0) >= min(2, len(self.all))
        ]
        self.member: Mask = np.array([bundle.columns[self.link_columns] for bundle in self.all])  # bundle x hedged

        first = program.first_stage
        span = np.nan_to_num(first.col_upper - first.col_lower, posinf=1.0)[self.link_columns].clip(min=1.0)
        rho = _RHO * np.abs(futures.cost[:, self.link_columns]).max(axis=0) / unit / span
        self.rho: Floats = np.where(rho > 0, rho, rho.mean() if rho.any() else 1.0)
        if self.risk.weight:
            self.member = np.column_stack([self.member, np.ones(len(self.all), dtype=bool)])
            self.rho = np.append(self.rho, self.risk.weight * unit / (_THRESHOLD_RANGE * (magnitude or 1.0)))

    @property
    def shares(self) -> Floats:
        """Of each bundle in the mean of each hedged column."""
        weights = self.member * self.probabilities[:, None]
        return weights / weights.sum(axis=0)

    def problem(self, index: int, cuts: AnyCuts) -> tuple[LinearProgram, Ints]:
        """A bundle's LP, and its hedged columns."""
        bundle = self.all[index]
        joined, _ = self._master.expected(cuts, self.unit, integral=False)
        matrix = sparse.csr_array(joined.matrix)
        kept = np.flatnonzero(abs(matrix) @ ~bundle.columns == 0)
        columns = np.flatnonzero(bundle.columns)
        by_column = bundle.cost[columns], joined.col_lower[columns], joined.col_upper[columns], joined.integer[columns]
        problem = LinearProgram(
            *by_column, matrix[kept][:, columns], joined.row_lower[kept], joined.row_upper[kept], joined.offset
        )
        problem = self.risk.added_to(problem, problem.cost[None], np.ones(1))
        hedged = np.searchsorted(columns, self.link_columns[bundle.columns[self.link_columns]])
        return problem, np.append(hedged, len(problem.cost) - 1) if self.risk.weight else hedged

    def relaxation(
        self, index: int, cuts: AnyCuts, weights: Floats, callback: SolverCallback
    ) -> tuple[float, Floats | None]:
        """A bundle's optimum under balanced weights, and where it lies. The mean of those is a lower bound."""
        problem, hedged = self.problem(index, cuts)
        problem.cost[hedged] += weights[index, self.member[index]]
        answer = highs.solve(highs.load(problem), problem, callback)
        if answer.stop:
            raise answer.stop
        return answer.bound * self.unit, None if answer.point is None else answer.point[hedged]

    def balanced(self, weights: Floats) -> Floats:
        """The weights with a mean of exactly 0, and with those of the threshold where every bundle is bounded."""
        weights = (weights - (self.shares * weights).sum(axis=0)) * self.member
        if risk := self.risk.weight:
            low = -risk
            high = risk * self.risk.level / (1 - self.risk.level)
            worst = max(1.0, (weights[:, -1] / low).max(), (weights[:, -1] / high).max() if high else np.inf)
            weights[:, -1] /= worst
        return weights

    def next_rho(self, rho: Floats, weights_moved: Floats, means_moved: Floats) -> Floats:
        """Higher where the bundles stay apart while their mean stands still, and lower where they only drift."""
        apart = (self.shares * np.abs(weights_moved)).sum(axis=0) / rho
        drift = np.abs(means_moved)
        factor = np.where(apart > 2 * drift + _STILL, 4.0, np.where(drift > 2 * apart + _STILL, 0.5, 1.0))
        return np.clip(rho * factor, 0.1 * self.rho, 1000 * self.rho)
