"""A program's extensive form: all its subproblems in one MILP."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Sparse
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Program
from decomposition.problem.recourse import Side
from decomposition.problem.scaling import money_unit


def extensive_form(program: Program) -> LinearProgram:
    """The columns are the first stage's, then each subproblem's in the order of groups and scenarios.

    The subproblems' discrete columns are relaxed.
    """
    first = program.first_stage
    recourse = program.recourse.with_rows_as_bounds()
    n = recourse.columns
    count = len(program.scenarios.weights)
    priced = len(recourse.cost_data)
    groups, scenarios = np.divmod(np.arange(len(program.groups) * count), count)
    data = program.data(groups, scenarios)
    rhs_parameters = data[:, recourse.rhs_parameters.datum]
    is_link = recourse.rhs_parameters.value > 0

    def each(matrix: Sparse) -> Sparse:
        return sparse.kron(sparse.eye_array(len(data)), matrix, format="csr")

    size = n + recourse.rows
    below_columns = replace(recourse.varying, rows=n + recourse.varying.rows)
    levels = each(sparse.vstack([sparse.eye_array(n), recourse.matrix])) + below_columns.matrix(
        rhs_parameters, (size, n)
    )

    def levels_of(entries: Ints) -> Sparse:
        return levels[(size * np.arange(len(data))[:, None] + entries).ravel()]

    def split(side: Side, infinity: float) -> tuple[Floats, Sparse, Sparse, Floats]:
        """The plain bounds; and for those with links in them, rows over links and columns, with their constants."""
        constants = side.at(rhs_parameters * ~is_link)
        linked = np.flatnonzero(abs(side.coefficients) @ is_link)
        terms = sparse.coo_array(side.coefficients[linked] @ sparse.diags_array(is_link.astype(float)))
        terms.eliminate_zeros()
        rows = np.arange(len(data))[:, None] * len(linked) + terms.row
        columns = program.link_columns[groups][:, recourse.rhs_parameters.value[terms.col] - 1]
        values = -rhs_parameters[:, terms.col] * terms.data
        linking_variables = sparse.csr_array(
            (values.ravel(), (rows.ravel(), columns.ravel())), (len(data) * len(linked), len(first.cost))
        )
        linked_constants = constants[:, linked].ravel()
        constants[:, linked] = infinity
        return constants, linking_variables, levels_of(linked), linked_constants

    lower, lower_links, lower_rows, floors = split(recourse.lower, -np.inf)
    upper, upper_links, upper_rows, ceilings = split(recourse.upper, np.inf)
    tangents = each(recourse.tangents.matrix)
    totals = sparse.kron(
        sparse.eye_array(len(program.groups)), program.scenarios.weights[None] / program.scenarios.weights.sum()
    )
    limits = sparse.kron(totals, recourse.cost_by_price[priced:], format="csr")
    blocks = [
        (first.matrix, None, first.row_lower, first.row_upper),
        (None, levels_of(np.arange(n, size)), lower[:, n:].ravel(), upper[:, n:].ravel()),
        (lower_links, lower_rows, floors, np.full(len(floors), np.inf)),
        (upper_links, upper_rows, np.full(len(ceilings), -np.inf), ceilings),
        (None, tangents, np.zeros(tangents.shape[0]), np.full(tangents.shape[0], np.inf)),
        (None, limits, np.full(limits.shape[0], -np.inf), np.zeros(limits.shape[0])),
    ]
    cost = (recourse.cost[:, :priced] @ data[:, recourse.cost_data].T).T * program.scenarios.weights[scenarios, None]
    expected = LinearProgram(
        cost=np.concatenate([first.cost, (cost * program.weights[groups, None]).ravel()]),
        offset=first.offset,
        col_lower=np.concatenate([first.col_lower, lower[:, :n].ravel()]),
        col_upper=np.concatenate([first.col_upper, upper[:, :n].ravel()]),
        integer=np.concatenate([first.integer, np.zeros(cost.size, dtype=bool)]),
        matrix=sparse.block_array([block[:2] for block in blocks], format="csr"),
        row_lower=np.concatenate([block[2] for block in blocks]),
        row_upper=np.concatenate([block[3] for block in blocks]),
    )
    paths = program.paths
    if not paths.risk.weight:
        return expected
    # The rows of the risk hold whole costs, and so get a unit of money of their own.
    costs = sparse.vstack(
        [
            sparse.csr_array(np.append(own, cost * weights[groups, None])[None])
            for own, weights in zip(paths.cost, paths.weights, strict=True)
        ]
    )
    unit = money_unit(float(abs(costs).sum(axis=1).max()))
    scaled = paths.risk.added_to(replace(expected, cost=expected.cost / unit), costs / unit, paths.probabilities)
    return replace(scaled, cost=scaled.cost * unit)


def discrete_columns(program: Program) -> Ints:
    """Their places in the extensive form, by group and scenario."""
    recourse = program.recourse
    shape = (len(program.groups), len(program.scenarios.weights), 1)
    starts = len(program.first_stage.cost) + recourse.columns * np.arange(np.prod(shape)).reshape(shape)
    return starts + np.array(list(recourse.discrete), dtype=int)


def with_discrete(problem: LinearProgram, program: Program) -> LinearProgram:
    """The extensive form, no longer relaxed."""
    return with_levels(problem, discrete_columns(program), program.recourse.discrete.values())


def with_levels(problem: LinearProgram, places: Ints, allowed: Iterable[Floats]) -> LinearProgram:
    """Holds the columns at `places[..., i]` to the i-th values. Any but a run of whole numbers get one binary each."""
    integer = problem.integer.copy()
    picked = []
    choices = []
    for i, levels in enumerate(allowed):
        if np.array_equal(levels, np.arange(round(levels[0]), levels[-1] + 1)):
            integer[places[..., i]] = True
        else:
            picked += places[..., i].ravel().tolist()
            choices += [np.array([-levels, np.ones(len(levels))])] * places[..., i].size
    if not picked:
        return replace(problem, integer=integer)
    binaries = sparse.block_diag(choices)
    sides = np.tile([0.0, 1.0], len(picked))
    count = binaries.shape[1]
    rows = 2 * np.arange(len(picked))
    picking = sparse.csr_array((np.ones(len(picked)), (rows, picked)), shape=(len(sides), len(integer)))
    return replace(
        problem,
        cost=np.append(problem.cost, np.zeros(count)),
        col_lower=np.append(problem.col_lower, np.zeros(count)),
        col_upper=np.append(problem.col_upper, np.ones(count)),
        integer=np.append(integer, np.ones(count, dtype=bool)),
        matrix=sparse.block_array([[problem.matrix, None], [picking, binaries]], format="csr"),
        row_lower=np.append(problem.row_lower, sides),
        row_upper=np.append(problem.row_upper, sides),
    )
