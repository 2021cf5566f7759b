"""The whole program as one MILP: the reference for the decompositions, and enough for small studies."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Sparse
from decomposition.benders import learn
from decomposition.errors import SolverError
from decomposition.highs import Answer, Status
from decomposition.master import money_unit
from decomposition.options import Gap, Watch
from decomposition.program import Linear, Program
from decomposition.recourse import Side
from decomposition.search import Ending, Phase, Search
from decomposition.subproblems import Subproblems


def solve(subproblems: Subproblems, search: Search, gap: Gap, watch: Watch) -> Ending:
    """The bound is HiGHS's. The plan is costed again subproblem by subproblem, as any other is."""
    program = subproblems.program
    if gap.closed(search.upper, search.lower):
        return Ending.CONVERGED
    watch.iterating()
    with subproblems.ranks.clock("master"):
        answer = subproblems.ranks.first(lambda: _solve(program, search, gap, watch))
    if answer.status is Status.INFEASIBLE:
        return Ending.INFEASIBLE
    if answer.status is Status.UNBOUNDED:
        raise SolverError("The program is unbounded.")
    search.phase = Phase.INTEGER
    search.raise_bound(answer.bound)
    if answer.point is not None:
        with watch.shielded():
            learn(subproblems, search, answer.point, gap)
    if answer.stop:
        raise subproblems.ranks.shared(answer.stop)
    search.close_iteration()
    watch.iterated(search)
    return Ending.CONVERGED if gap.closed(search.upper, search.lower) else Ending.STALLED


def _solve(program: Program, search: Search, gap: Gap, watch: Watch) -> Answer:
    whole = extensive_form(program)
    sizes = np.abs(whole.cost[whole.cost != 0])
    unit = min(1.0, money_unit(1e5 * float(np.median(sizes)))) if len(sizes) else 1.0
    whole = replace(whole, cost=whole.cost / unit, offset=whole.offset / unit)
    solver = highs.load(whole, mip_rel_gap=0.9 * gap.relative, mip_abs_gap=0.9 * gap.absolute / unit)
    columns = len(program.first_stage.cost)
    if search.best is not None:
        solver.setSolution(columns, np.arange(columns), search.best)
    answer = highs.solve(solver, whole, watch)
    return replace(answer, point=None if answer.point is None else answer.point[:columns], bound=answer.bound * unit)


def extensive_form(program: Program) -> Linear:
    """The columns are the first stage's, then each subproblem's in the order of groups and scenarios."""
    first, recourse = program.first_stage, program.recourse.with_rows_as_bounds()
    n, count, priced = recourse.columns, len(program.scenarios.weights), len(recourse.cost_data)
    groups, scenarios = np.divmod(np.arange(len(program.groups) * count), count)
    data = program.data(groups, scenarios)
    features = data[:, recourse.features.datum]
    is_link = recourse.features.value > 0
    levels = sparse.vstack([sparse.eye_array(n), recourse.matrix], format="csr")

    def each(matrix: Sparse) -> Sparse:
        return sparse.kron(sparse.eye_array(len(data)), matrix, format="csr")

    def split(side: Side, infinity: float) -> tuple[Floats, Sparse, Sparse, Floats]:
        """The plain bounds; and for those with links in them, rows over links and columns, with their constants."""
        constants = side.at(features * ~is_link)
        linked = np.flatnonzero(abs(side.coefficients) @ is_link)
        terms = sparse.coo_array(side.coefficients[linked] @ sparse.diags_array(is_link.astype(float)))
        terms.eliminate_zeros()
        rows = np.arange(len(data))[:, None] * len(linked) + terms.row
        columns = program.link_columns[groups][:, recourse.features.value[terms.col] - 1]
        values = -features[:, terms.col] * terms.data
        links = sparse.csr_array(
            (values.ravel(), (rows.ravel(), columns.ravel())), (len(data) * len(linked), len(first.cost))
        )
        linked_constants = constants[:, linked].ravel()
        constants[:, linked] = infinity
        return constants, links, each(levels[linked]), linked_constants

    lower, lower_links, lower_rows, floors = split(recourse.lower, -np.inf)
    upper, upper_links, upper_rows, ceilings = split(recourse.upper, np.inf)
    tangents = each(recourse.tangents.matrix)
    totals = sparse.kron(
        sparse.eye_array(len(program.groups)), program.scenarios.weights[None] / program.scenarios.weights.sum()
    )
    limits = sparse.kron(totals, recourse.cost_by_price[priced:], format="csr")
    blocks = [
        (first.matrix, None, first.row_lower, first.row_upper),
        (None, each(recourse.matrix), lower[:, n:].ravel(), upper[:, n:].ravel()),
        (lower_links, lower_rows, floors, np.full(len(floors), np.inf)),
        (upper_links, upper_rows, np.full(len(ceilings), -np.inf), ceilings),
        (None, tangents, np.zeros(tangents.shape[0]), np.full(tangents.shape[0], np.inf)),
        (None, limits, np.full(limits.shape[0], -np.inf), np.zeros(limits.shape[0])),
    ]
    cost = (recourse.cost[:, :priced] @ data[:, recourse.cost_data].T).T * program.scenarios.weights[scenarios, None]
    expected = Linear(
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
