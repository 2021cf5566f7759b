"""Shared bases: one optimal basis answers every subproblem at which it is primal and dual feasible.

Under a fixed basis the solution is linear in the features and the duals are linear in the prices, so
testing it on thousands of subproblems takes two matrix products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints
from decomposition.second_stage.lp.simplex import TOLERANCE, Simplex, Vertex

_NOISE = 1e-11
_SAMPLE = 24


@dataclass(frozen=True, eq=False)
class Basis:
    value: Floats  # price x feature: the optimum is prices @ value @ features
    primal: Floats  # column x feature
    active: Ints  # the rows and tangents that are held at a bound
    duals: Floats  # active row x price
    primal_tests: Floats  # the basis is optimal where these times the features ...
    dual_tests: Floats  # ... and these times the prices are not negative
    tangent_tests: Floats  # as the primal ones, but where one fails ...
    tangent_prices: Floats  # ... it is known what that costs
    price_range: Floats  # 2 x price: how far each price can move alone

    @cached_property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def dual_feasible(self, cost_parameters: Floats) -> Ints:
        """The points at which its value is a lower bound, whatever the features."""
        return _passing(self.dual_tests, cost_parameters)

    def shortfall(self, rhs_parameters: Floats, cost_parameters: Floats) -> Floats:
        """0 where the basis is optimal, an estimate where it only violates priced tangents, and else infinite."""
        fits = _passing(self.primal_tests, rhs_parameters)
        fits = fits[self.dual_feasible(cost_parameters[fits])]
        shortfall = np.full(len(rhs_parameters), np.inf)
        shortfall[fits] = self.tangent_prices @ np.maximum(-TOLERANCE - self.tangent_tests @ rhs_parameters[fits].T, 0)
        return shortfall


def _passing(tests: Floats, points: Floats) -> Ints:
    """The points at which no test is negative."""
    passing = np.arange(len(points))
    if len(points) > 4 * _SAMPLE:
        # A few tests reject most points, and a sample shows which.
        sample = tests @ points[:: len(points) // _SAMPLE].T
        telling = np.unique(sample.argmin(axis=0)[sample.min(axis=0) < -TOLERANCE]) if len(tests) else passing[:0]
        passing = passing[(tests[telling] @ points.T).min(axis=0, initial=0.0) >= -TOLERANCE]
        points = points[passing]
    return passing[(tests @ points.T).min(axis=0, initial=0.0) >= -TOLERANCE]


class BasisReader:
    """Reads the basis off a solved LP, using the factorisation that HiGHS already has."""

    def __init__(self, simplex: Simplex) -> None:
        self._simplex = simplex
        recourse = simplex.recourse
        self._matrix = sparse.vstack([recourse.matrix, recourse.tangents.matrix], format="csr")
        self._transposed = self._matrix.T.tocsr()
        self._lower = recourse.lower.coefficients.toarray()
        self._upper = recourse.upper.coefficients.toarray()
        self._cost = recourse.cost.toarray()
        self._two_sided = recourse.lower.exists & recourse.upper.exists
        self._equality = self._two_sided & (self._lower == self._upper).all(axis=1)

    def read(self, vertex: Vertex, rhs_parameters: Floats, cost_parameters: Floats) -> Basis:
        recourse = self._simplex.recourse
        highs = self._simplex.highs
        n = recourse.columns
        m = recourse.rows
        has_lower = recourse.lower.exists
        has_upper = recourse.upper.exists
        order = self._simplex.basic()
        slots = np.flatnonzero(order < n)
        columns = order[order < n]
        held = np.ones(len(vertex.duals), dtype=bool)
        held[order] = False
        rows = np.concatenate([np.arange(m), m + vertex.tangents])  # HiGHS's rows, within the matrix
        held, tight, active = held[: n + m], vertex.tangents[held[n + m :]], rows[held[n:]]

        # Where the bounds coincide at this subproblem, the sign of the dual tells which one holds.
        lower = self._lower @ rhs_parameters
        upper = self._upper @ rhs_parameters
        level = np.concatenate([vertex.primal, recourse.matrix @ vertex.primal])
        nearer_upper = np.where(upper - lower > TOLERANCE, 2 * level > lower + upper, vertex.duals[: n + m] < 0)
        at_upper = held & np.where(self._two_sided, nearer_upper, has_upper)
        at_lower = held & has_lower & ~at_upper

        levels = self._lower * at_lower[:, None] + self._upper * at_upper[:, None]
        primal = levels[:n].copy()
        sides = -(self._matrix @ primal)[rows]
        sides[:m] += levels[n:]
        for feature in np.flatnonzero(sides.any(axis=0)):
            primal[columns, feature] = highs.getBasisSolve(sides[:, feature].copy())[1][slots]

        duals = np.zeros((self._matrix.shape[0], len(cost_parameters)))
        basic_cost = np.zeros(len(order))
        for price in np.flatnonzero(self._cost[columns].any(axis=0)):
            basic_cost[slots] = self._cost[columns, price]
            duals[rows, price] = highs.getBasisTransposeSolve(basic_cost)[1]
        reduced = np.vstack([self._cost - self._transposed @ duals, duals])
        signed = held & ~self._equality
        dual_tests = _telling(
            reduced[: n + m][signed & ~at_upper], -reduced[: n + m][signed & ~at_lower], duals[m + tight]
        )

        levels = np.vstack([primal, recourse.matrix @ primal])
        tangents = recourse.tangents
        doubtful = tangents.doubtful(tight)
        slack = (tangents.matrix @ primal)[doubtful]
        worth = np.bincount(tangents.cone[vertex.tangents], vertex.duals[n + m :], len(tangents.starts)).astype(float)
        worth = worth[tangents.cone[doubtful]]
        primal_tests = _telling(
            (levels - self._lower)[has_lower & ~at_lower],
            (self._upper - levels)[has_upper & ~at_upper],
            slack[worth <= 0],
        )
        priced = slack[worth > 0], worth[worth > 0]
        value = self._cost.T @ primal
        price_range = _ranging(dual_tests, cost_parameters)
        return Basis(value, primal, active, duals[active], primal_tests, dual_tests, *priced, price_range)


def _telling(*blocks: Floats) -> Floats:
    """The tests that say something. Of those on one entry alone, the sharpest of each sign says it all."""
    tests = np.vstack(blocks)
    entries = (np.abs(tests) > _NOISE).sum(axis=1)
    lone = tests[entries == 1]
    sharpest = np.vstack([np.diag(lone.max(axis=0, initial=0.0)), np.diag(lone.min(axis=0, initial=0.0))])
    return np.vstack([tests[entries > 1], sharpest[(np.abs(sharpest) > _NOISE).any(axis=1)]])


def _ranging(tests: Floats, cost_parameters: Floats) -> Floats:
    slack = np.maximum(tests @ cost_parameters, 0)[:, None] + TOLERANCE
    reach = slack / np.maximum(np.abs(tests), _NOISE**2)
    down = np.where(tests > 0, reach, np.inf).min(axis=0, initial=np.inf)
    up = np.where(tests < 0, reach, np.inf).min(axis=0, initial=np.inf)
    return np.array([cost_parameters - down, cost_parameters + up])
