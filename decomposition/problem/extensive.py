"""The extensive form, or deterministic equivalent, of a program: the first stage and all subproblems in one MILP.

Its columns are the first-stage columns x, and then the columns y of each subproblem, by group and within a group by
scenario. In the notation of `recourse.py`, its rows are, in this order:

1. the rows of the first stage;
2. the rows A y of each subproblem, with those bounds that are constants;
3. the lower bounds that depend on linking variables, which are not constants here and so need rows of their own;
4. the upper bounds that do;
5. the tangents T y >= 0 of each subproblem;
6. the limits of each group;
7. the rows of the CVaR, with their columns, if risk has a weight.

Source: Birge and Louveaux, Introduction to Stochastic Programming, 2011.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Sparse
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Program
from decomposition.problem.recourse import Side
from decomposition.problem.scaling import money_unit


def extensive_form(program: Program) -> LinearProgram:
    """Returns the extensive form, with the subproblems' discrete columns relaxed."""
    stack = _StackedSubproblems(program)
    columns = stack.recourse.columns
    lower = stack.split_bounds(stack.recourse.lower, -np.inf)
    upper = stack.split_bounds(stack.recourse.upper, np.inf)
    costs = stack.costs()

    problem = replace(program.first_stage, elastic_rows={}, implied=())
    problem = problem.with_columns(
        cost=(costs * program.weights[stack.groups, None]).ravel(),
        lower=lower.constant[:, :columns].ravel(),
        upper=upper.constant[:, :columns].ravel(),
    )
    problem = problem.with_rows(
        stack.constraint_rows(),
        lower=lower.constant[:, columns:].ravel(),
        upper=upper.constant[:, columns:].ravel(),
    )
    problem = problem.with_rows(lower.linking_rows, lower=lower.linking_rhs)
    problem = problem.with_rows(upper.linking_rows, upper=upper.linking_rhs)
    problem = problem.with_rows(stack.tangent_rows(), lower=0.0)
    problem = problem.with_rows(stack.limit_rows(), upper=0.0)
    if program.all_futures.risk.weight:
        return _with_risk(problem, program, costs, stack.groups)
    return problem


class _SplitBounds(NamedTuple):
    """One side of the bounds of all subproblems, split by whether a bound depends on linking variables."""

    constant: Floats  # subproblem x activity: the bounds that do not. Infinite where a linking row takes over
    linking_rows: Sparse  # for each bound that does: its activity less its terms in the linking variables
    linking_rhs: Floats  # by linking row: the constant terms of the bound


class _StackedSubproblems:
    """Builds the second stage's blocks of the extensive form. The rows that it returns span all columns, x and y."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.recourse = recourse = program.recourse.with_rows_as_bounds()
        scenario_count = len(program.scenarios.weights)
        self._count = len(program.groups) * scenario_count
        self.groups, self._scenarios = np.divmod(np.arange(self._count), scenario_count)  # by subproblem
        self._data = program.data(self.groups, self._scenarios)  # subproblem x datum
        # An rhs parameter is a datum times either a linking variable or the constant 1. Only the datum is known here.
        self._parameter_data = self._data[:, recourse.rhs_parameters.datum]  # subproblem x rhs parameter

        # The matrix that maps the y of all subproblems to their activities (y, A y).
        self._activity_count = recourse.columns + recourse.rows
        shared = sparse.vstack([sparse.eye_array(recourse.columns), recourse.matrix])
        varying = replace(recourse.varying, rows=recourse.columns + recourse.varying.rows)
        self._activity_matrix = self._repeated(shared) + varying.matrix(self._parameter_data, shared.shape)

    def costs(self) -> Floats:
        """Returns the costs of y, weighted by scenario but not yet by group: subproblem x column."""
        cost_data = self.recourse.cost_data
        costs = (self.recourse.cost[:, : len(cost_data)] @ self._data[:, cost_data].T).T
        return costs * self._program.scenarios.weights[self._scenarios, None]

    def constraint_rows(self) -> Sparse:
        row_activities = np.arange(self.recourse.columns, self._activity_count)
        return self._padded(self._activities(row_activities))

    def tangent_rows(self) -> Sparse:
        return self._padded(self._repeated(self.recourse.tangents.matrix))

    def limit_rows(self) -> Sparse:
        """Returns a row for each group and limit, which is the mean usage over the group's scenarios."""
        weights = self._program.scenarios.weights
        group_count = len(self._program.groups)
        means = sparse.kron(sparse.eye_array(group_count), weights[None] / weights.sum())  # group x subproblem
        usage = self.recourse.cost_by_parameter[len(self.recourse.cost_data) :]  # limit x column
        return self._padded(sparse.kron(means, usage, format="csr"))

    def split_bounds(self, side: Side, infinity: float) -> _SplitBounds:
        """Moves the terms in linking variables from the bounds to the left-hand side. `infinity` stands for none."""
        has_variable = self.recourse.rhs_parameters.value > 0  # by rhs parameter: whether it has a linking variable
        linked = np.flatnonzero(abs(side.coefficients) @ has_variable)  # the activities whose bounds have one
        constant = side.at(np.where(has_variable, 0.0, self._parameter_data))
        linking_rhs = constant[:, linked].ravel()
        constant[:, linked] = infinity

        variable_terms = side.coefficients[linked] @ sparse.diags_array(has_variable.astype(float))
        linking_rows = sparse.hstack([-self._on_first_stage(variable_terms), self._activities(linked)], format="csr")
        return _SplitBounds(constant, linking_rows, linking_rhs)

    def _on_first_stage(self, coefficients: Sparse) -> Sparse:
        """Rewrites rows over rhs parameters, which all have a linking variable, as rows over x for each subproblem."""
        terms = sparse.coo_array(coefficients)
        terms.eliminate_zeros()
        height = coefficients.shape[0]
        linking_variable = self.recourse.rhs_parameters.value[terms.col] - 1  # by term. Value 0 is the constant 1
        rows = height * np.arange(self._count)[:, None] + terms.row  # subproblem x term, as are the next two
        columns = self._program.linking_columns[self.groups][:, linking_variable]
        entries = self._parameter_data[:, terms.col] * terms.data
        shape = (self._count * height, len(self._program.first_stage.cost))
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    def _activities(self, chosen: Ints) -> Sparse:
        """Returns the chosen activities of each subproblem, as rows over y."""
        starts = self._activity_count * np.arange(self._count)[:, None]
        return self._activity_matrix[(starts + chosen).ravel()]

    def _repeated(self, block: Sparse) -> Sparse:
        """Returns the block-diagonal matrix that has this block once for each subproblem."""
        return sparse.kron(sparse.eye_array(self._count), block, format="csr")

    def _padded(self, rows: Sparse) -> Sparse:
        """Turns rows over y into rows over x and y."""
        blank = sparse.csr_array((rows.shape[0], len(self._program.first_stage.cost)))
        return sparse.hstack([blank, rows], format="csr")


def _with_risk(problem: LinearProgram, program: Program, costs: Floats, groups: Ints) -> LinearProgram:
    """Adds the CVaR. `costs` (subproblem x column) are those of y, and `groups` give each subproblem's group."""
    futures = program.all_futures
    rows = []
    for first_stage_costs, group_weights in zip(futures.cost, futures.weights, strict=True):
        row = np.append(first_stage_costs, costs * group_weights[groups, None])
        rows.append(sparse.csr_array(row[None]))
    future_costs = sparse.vstack(rows)  # future x column

    # Each new row holds the total cost of a future, so it is written in a unit of money that suits HiGHS.
    unit = money_unit(float(abs(future_costs).sum(axis=1).max()))
    scaled = replace(problem, cost=problem.cost / unit)
    scaled = futures.risk.added_to(scaled, future_costs / unit, futures.probabilities)
    return replace(scaled, cost=scaled.cost * unit)


def discrete_columns(program: Program) -> Ints:
    """Returns where the discrete columns are in the extensive form: group x scenario x discrete column."""
    recourse = program.recourse
    group_count = len(program.groups)
    scenario_count = len(program.scenarios.weights)
    subproblem = np.arange(group_count * scenario_count).reshape(group_count, scenario_count, 1)
    starts = len(program.first_stage.cost) + recourse.columns * subproblem
    return starts + np.array(list(recourse.discrete), dtype=int)


def with_discrete(problem: LinearProgram, program: Program) -> LinearProgram:
    """Restricts the discrete columns in `problem`, which is the program's extensive form, to their allowed values."""
    return with_levels(problem, discrete_columns(program), program.recourse.discrete.values())


def with_levels(problem: LinearProgram, places: Ints, allowed: Iterable[Floats]) -> LinearProgram:
    """Restricts the columns `places[..., i]` to the levels `allowed[i]`.

    Where the levels are consecutive integers, the column becomes an integer one. Any other column y gets a binary
    b[k] for each level k, and the two rows

        y - sum over k of level[k] * b[k] = 0
            sum over k of b[k]            = 1
    """
    integer = problem.integer.copy()
    encoded: list[int] = []  # the columns that get binaries
    blocks: list[Floats] = []  # for each of them, the coefficients of its binaries: 2 x level
    for i, levels in enumerate(allowed):
        columns = places[..., i].ravel()
        if np.array_equal(levels, np.arange(round(levels[0]), levels[-1] + 1)):
            integer[columns] = True
        else:
            encoded += columns.tolist()
            block = np.array([-levels, np.ones(len(levels))])
            blocks += [block] * len(columns)
    problem = replace(problem, integer=integer)
    if not encoded:
        return problem

    count = len(encoded)
    first_rows = 2 * np.arange(count)
    on_columns = sparse.csr_array((np.ones(count), (first_rows, encoded)), shape=(2 * count, len(problem.cost)))
    on_binaries = sparse.block_diag(blocks)
    rhs = np.tile([0.0, 1.0], count)
    problem = problem.with_columns(cost=np.zeros(on_binaries.shape[1]), upper=1.0, integer=True)
    return problem.with_rows(sparse.hstack([on_columns, on_binaries], format="csr"), lower=rhs, upper=rhs)
