"""Bunching: one optimal basis answers every subproblem at which it is primal and dual feasible.

All subproblems have the same matrix. In standard form, each is

    minimise  c . x     subject to  A x = b,  x >= 0,     with  b = R r  and  c = C p,

and only its rhs parameters r and its cost parameters p are its own. Under a basis B,

    x_B   = B^-1 b          = (B^-1 R) r           the solution is linear in r,
    duals = B^-T c_B        = (B^-T C_B) p         the duals are linear in p,
    cost  = c_B . x_B       = p . (C_B^T B^-1 R) r.

The basis is optimal where x_B >= 0, which is a set of linear tests on r, and where no reduced cost c - A^T duals is
negative, which is a set of linear tests on p. Once those matrices are known, trying the basis on thousands of
subproblems takes two matrix products. Where only the tests on p hold, the cost is still a lower bound, and so still
gives a valid cut.

Here columns and rows have bounds on either side. So b is what remains once every nonbasic column and row is put at
the bound that it rests on, and the tests on r keep the basic ones within theirs.

Some rows of A are *tangents*: planes t . x >= 0 that together enclose a second-order *cone* (`problem/tangents.py`).
The simplex loads only a few of each cone's tangents, so further tests on r say whether the others hold.

Source: J. R. Birge and F. Louveaux, Introduction to Stochastic Programming, 2nd edition, Springer, 2011, on bunching
in the L-shaped method.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Mask
from decomposition.second_stage.lp.simplex import TOLERANCE, Simplex, Vertex

_NOISE = 1e-11  # a smaller coefficient of a test is taken for rounding
_SCREENING_SAMPLE = 24  # the points that show which tests to try first. More choose better, but take longer
_SCREENING_FROM = 4 * _SCREENING_SAMPLE  # for fewer points, the sample would be too large a share of the work


@dataclass(frozen=True, eq=False)
class Basis:
    """A basis, as linear maps from the parameters of any subproblem.

    It is optimal where `primal_tests @ rhs_parameters`, `tangent_tests @ rhs_parameters` and
    `dual_tests @ cost_parameters` have no negative entry. The tangent tests are kept apart because a dual is known for
    each, which estimates what failing it costs.
    """

    value: Floats  # cost parameter x rhs parameter. The cost is cost_parameters @ value @ rhs_parameters
    primal: Floats  # column x rhs parameter
    active: Ints  # the rows and tangents that rest on a bound, numbered as all rows and then all tangents
    duals: Floats  # active row x cost parameter
    primal_tests: Floats  # test x rhs parameter
    dual_tests: Floats  # test x cost parameter
    tangent_tests: Floats  # tangent test x rhs parameter
    tangent_duals: Floats  # by tangent test: the dual of its cone, in the subproblem that the basis came from
    cost_ranges: Floats  # (lowest, highest) x cost parameter: where it stays dual feasible, if the others do not move

    @cached_property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def dual_feasible(self, cost_parameters: Floats) -> Ints:
        """Returns the subproblems for which the basis gives a lower bound, whatever their rhs parameters."""
        return _passing(self.dual_tests, cost_parameters)

    def cost_underestimate(self, rhs_parameters: Floats, cost_parameters: Floats) -> Floats:
        """Returns by how much the basis understates the cost of each subproblem.

        That is 0 where the basis is optimal, an estimate where it fails only tangent tests, and otherwise infinite.
        """
        fitting = _passing(self.primal_tests, rhs_parameters)
        fitting = fitting[self.dual_feasible(cost_parameters[fitting])]
        violations = np.maximum(-TOLERANCE - self.tangent_tests @ rhs_parameters[fitting].T, 0)  # test x subproblem
        cost_underestimate = np.full(len(rhs_parameters), np.inf)
        cost_underestimate[fitting] = self.tangent_duals @ violations
        return cost_underestimate


class _BasisStatus(NamedTuple):
    """Which variables are basic, and where the others rest. It translates between four numberings:

    - The *variables* of the recourse are its columns and then its rows, since a row stands for its own slack.
    - The *matrix rows* are the recourse's rows and then all its tangents. HiGHS has loaded only some of the tangents.
    - HiGHS lists what is basic by the variables, and then the *loaded* tangents in the order in which it holds them.
    - The *positions* are the columns of B, in the order of HiGHS's factorisation. There is one for each loaded row.
    """

    basic_columns: Ints
    positions: Ints  # the position of each basic column
    loaded_rows: Ints  # the matrix row of each row in HiGHS
    active_rows: Ints  # the matrix rows that are nonbasic
    tight_tangents: Ints  # the tangents that are nonbasic, numbered among all tangents
    is_nonbasic: Mask  # by variable
    at_lower: Mask  # by variable: whether it is nonbasic, and rests on its lower bound
    at_upper: Mask  # by variable: whether it is nonbasic, and rests on its upper bound


class BasisReader:
    """Reads the basis off a solved LP, using the factorisation that HiGHS already has."""

    def __init__(self, simplex: Simplex) -> None:
        recourse = simplex.recourse
        self._simplex = simplex
        self._recourse = recourse
        self._matrix = sparse.vstack([recourse.matrix, recourse.tangents.matrix], format="csr")  # matrix row x column
        self._transposed = self._matrix.T.tocsr()
        self._lower = recourse.lower.coefficients.toarray()  # variable x rhs parameter
        self._upper = recourse.upper.coefficients.toarray()  # variable x rhs parameter
        self._cost = recourse.cost.toarray()  # column x cost parameter
        self._is_two_sided = recourse.lower.exists & recourse.upper.exists
        self._is_equality = self._is_two_sided & (self._lower == self._upper).all(axis=1)

    def read(self, vertex: Vertex, rhs_parameters: Floats, cost_parameters: Floats) -> Basis:
        """Returns the basis of `vertex`, which the simplex must have just found at these parameters."""
        status = self._status(vertex, rhs_parameters)
        primal = self._primal_map(status)
        duals = self._dual_map(status)
        dual_tests = self._dual_tests(status, duals)

        # A tangent that is violated has a known cost only if its cone has a dual. The others have to hold outright.
        tangents = self._recourse.tangents
        to_test = tangents.possibly_violated(status.tight_tangents)
        tangent_slack = (tangents.matrix @ primal)[to_test]  # tested tangent x rhs parameter
        tangent_duals = self._cone_duals(vertex)[tangents.cone[to_test]]
        has_dual = tangent_duals > 0
        return Basis(
            value=self._cost.T @ primal,
            primal=primal,
            active=status.active_rows,
            duals=duals[status.active_rows],
            primal_tests=self._primal_tests(status, primal, tangent_slack[~has_dual]),
            dual_tests=dual_tests,
            tangent_tests=tangent_slack[has_dual],
            tangent_duals=tangent_duals[has_dual],
            cost_ranges=_cost_ranges(dual_tests, cost_parameters),
        )

    def _status(self, vertex: Vertex, rhs_parameters: Floats) -> _BasisStatus:
        recourse = self._recourse
        variables = recourse.columns + recourse.rows
        # This lists what is basic at each position, numbered as the variables and then the loaded tangents.
        basic = self._simplex.basic()
        holds_column = basic < recourse.columns
        is_nonbasic = np.ones(variables + len(vertex.tangents), dtype=bool)
        is_nonbasic[basic] = False
        is_variable_nonbasic = is_nonbasic[:variables]
        is_tangent_nonbasic = is_nonbasic[variables:]
        is_loaded_row_nonbasic = is_nonbasic[recourse.columns :]

        loaded_rows = np.concatenate([np.arange(recourse.rows), recourse.rows + vertex.tangents])
        at_upper = is_variable_nonbasic & self._is_nearer_upper(vertex, rhs_parameters)
        return _BasisStatus(
            basic_columns=basic[holds_column],
            positions=np.flatnonzero(holds_column),
            loaded_rows=loaded_rows,
            active_rows=loaded_rows[is_loaded_row_nonbasic],
            tight_tangents=vertex.tangents[is_tangent_nonbasic],
            is_nonbasic=is_variable_nonbasic,
            at_lower=is_variable_nonbasic & recourse.lower.exists & ~at_upper,
            at_upper=at_upper,
        )

    def _is_nearer_upper(self, vertex: Vertex, rhs_parameters: Floats) -> Mask:
        """Says for each variable whether the upper bound is the one that it rests on, if it is nonbasic."""
        recourse = self._recourse
        lower = self._lower @ rhs_parameters
        upper = self._upper @ rhs_parameters
        levels = np.concatenate([vertex.primal, recourse.matrix @ vertex.primal])
        by_level = 2 * levels > lower + upper
        # Bounds that coincide in this subproblem may differ in another. The sign of the dual tells which one binds.
        by_dual = vertex.duals[: len(levels)] < 0
        if_two_sided = np.where(upper - lower > TOLERANCE, by_level, by_dual)
        return np.where(self._is_two_sided, if_two_sided, recourse.upper.exists)

    def _primal_map(self, status: _BasisStatus) -> Floats:
        """Solves x_B = B^-1 b for each rhs parameter in turn. Returns the solution: column x rhs parameter."""
        columns = self._recourse.columns
        resting = np.zeros_like(self._lower)  # variable x rhs parameter. It is 0 for the basic variables
        resting[status.at_lower] = self._lower[status.at_lower]
        resting[status.at_upper] = self._upper[status.at_upper]
        primal = resting[:columns].copy()

        # b is the bound that each row rests on, less what the nonbasic columns add to it. A tangent's bound is 0.
        b = -(self._matrix @ primal)[status.loaded_rows]  # loaded row x rhs parameter
        b[: self._recourse.rows] += resting[columns:]
        for parameter in np.flatnonzero(b.any(axis=0)):
            _, by_position = self._simplex.highs.getBasisSolve(b[:, parameter].copy())
            primal[status.basic_columns, parameter] = by_position[status.positions]
        return primal

    def _dual_map(self, status: _BasisStatus) -> Floats:
        """Solves duals = B^-T c_B for each cost parameter in turn. Returns them: matrix row x cost parameter."""
        duals = np.zeros((self._matrix.shape[0], self._cost.shape[1]))
        basic_cost = np.zeros(len(status.loaded_rows))  # by position. The slack of a row costs nothing
        for parameter in np.flatnonzero(self._cost[status.basic_columns].any(axis=0)):
            basic_cost[status.positions] = self._cost[status.basic_columns, parameter]
            _, by_loaded_row = self._simplex.highs.getBasisTransposeSolve(basic_cost)
            duals[status.loaded_rows, parameter] = by_loaded_row
        return duals

    def _primal_tests(self, status: _BasisStatus, primal: Floats, tangent_slack: Floats) -> Floats:
        """Returns the tests that each variable keeps the bounds that it does not rest on, and these tangents hold."""
        recourse = self._recourse
        levels = np.vstack([primal, recourse.matrix @ primal])  # variable x rhs parameter
        above_lower = (levels - self._lower)[recourse.lower.exists & ~status.at_lower]
        below_upper = (self._upper - levels)[recourse.upper.exists & ~status.at_upper]
        return _without_redundant(np.vstack([above_lower, below_upper, tangent_slack]))

    def _dual_tests(self, status: _BasisStatus, duals: Floats) -> Floats:
        """Returns the tests that no nonbasic variable or tangent would lower the cost by leaving its bound."""
        rows = self._recourse.rows
        reduced_costs = np.vstack([self._cost - self._transposed @ duals, duals[:rows]])  # variable x cost parameter
        can_move = status.is_nonbasic & ~self._is_equality
        cost_of_rising = reduced_costs[can_move & ~status.at_upper]
        cost_of_falling = -reduced_costs[can_move & ~status.at_lower]
        cost_of_loosening = duals[rows + status.tight_tangents]
        return _without_redundant(np.vstack([cost_of_rising, cost_of_falling, cost_of_loosening]))

    def _cone_duals(self, vertex: Vertex) -> Floats:
        """Returns for each cone the sum of the duals of its loaded tangents."""
        recourse = self._recourse
        tangents = recourse.tangents
        duals = vertex.duals[recourse.columns + recourse.rows :]
        return np.bincount(tangents.cone[vertex.tangents], duals, minlength=len(tangents.starts)).astype(float)


def _passing(tests: Floats, points: Floats) -> Ints:
    """Returns the rows of `points` at which no test is negative."""
    candidates = np.arange(len(points))
    if len(points) > _SCREENING_FROM and len(tests):
        # A few tests reject most points. A sample shows which those are, and they are tried first.
        on_sample = tests @ points[:: len(points) // _SCREENING_SAMPLE].T  # test x sampled point
        is_rejected = on_sample.min(axis=0) < -TOLERANCE
        sharpest = np.unique(on_sample.argmin(axis=0)[is_rejected])
        candidates = candidates[_meets_all(tests[sharpest], points)]
        points = points[candidates]
    return candidates[_meets_all(tests, points)]


def _meets_all(tests: Floats, points: Floats) -> Mask:
    return np.asarray((tests @ points.T).min(axis=0, initial=0.0) >= -TOLERANCE)


def _without_redundant(tests: Floats) -> Floats:
    """Drops the tests that are all zeros. Of those on one parameter alone, it keeps the largest of each sign."""
    entries = np.count_nonzero(np.abs(tests) > _NOISE, axis=1)
    on_one_parameter = tests[entries == 1]
    most_positive = np.diag(on_one_parameter.max(axis=0, initial=0.0))
    most_negative = np.diag(on_one_parameter.min(axis=0, initial=0.0))
    largest = np.vstack([most_positive, most_negative])
    is_nonzero = (np.abs(largest) > _NOISE).any(axis=1)
    return np.vstack([tests[entries > 1], largest[is_nonzero]])


def _cost_ranges(dual_tests: Floats, cost_parameters: Floats) -> Floats:
    """Finds how far each cost parameter can move alone before a dual test fails, by a ratio test."""
    slack = np.maximum(dual_tests @ cost_parameters, 0)[:, None] + TOLERANCE
    steps = slack / np.maximum(np.abs(dual_tests), _NOISE**2)  # test x cost parameter
    down = np.where(dual_tests > 0, steps, np.inf).min(axis=0, initial=np.inf)
    up = np.where(dual_tests < 0, steps, np.inf).min(axis=0, initial=np.inf)
    return np.array([cost_parameters - down, cost_parameters + up])
