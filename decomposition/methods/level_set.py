"""A trial point for when the master's points keep turning out infeasible.

The master's optimum lies on its feasibility cuts, and so just outside the true limits. This point may
cost a little more. It spends that on a margin from those cuts, and on staying near the last trial, where
the cuts are accurate: a level method whose distances are linear.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError
from decomposition.problem.linear import LinearProgram

_NODES = 200  # any whole point within the level will do


def inner_point(
    master: LinearProgram, limits: Ints, link_columns: Ints, level: float, near: Floats, callback: SolverCallback
) -> Floats | None:
    """`limits` are the master's rows that are feasibility cuts, and `level` caps its objective."""
    columns = len(master.cost)
    reach = np.zeros((len(master.row_lower), 1))
    reach[limits, 0] = np.sqrt(master.matrix[limits][:, link_columns].power(2) @ _spans(master, link_columns) ** 2)
    with_margin = LinearProgram(
        cost=np.append(np.zeros(columns), -1.0),
        col_lower=np.append(master.col_lower, 0.0),
        col_upper=np.append(master.col_upper, 1.0),
        integer=np.zeros(columns + 1, dtype=bool),
        matrix=sparse.block_array(
            [[master.matrix, sparse.csr_array(-reach)], [sparse.csr_array(master.cost[None]), None]]
        ),
        row_lower=np.append(master.row_lower, -np.inf),
        row_upper=np.append(master.row_upper, level - master.offset),
    )
    if (widest := _point(with_margin, callback)) is None:
        return None
    with_half = replace(
        with_margin.fixed(np.array([columns]), widest[-1:] / 2), integer=np.append(master.integer, False)
    )
    return _point(nearest(with_half, link_columns, near[link_columns]), callback)


def nearest(problem: LinearProgram, link_columns: Ints, target: Floats) -> LinearProgram:
    """The problem of coming near a target. Its new last columns are how far each link lies above it, then below."""
    columns = len(problem.cost)
    count = len(link_columns)
    span = sparse.diags_array(_spans(problem, link_columns))
    pick = sparse.csr_array((np.ones(count), (np.arange(count), link_columns)), shape=(count, columns))
    return LinearProgram(
        cost=np.concatenate([np.zeros(columns), np.ones(2 * count)]),
        col_lower=np.concatenate([problem.col_lower, np.zeros(2 * count)]),
        col_upper=np.concatenate([problem.col_upper, np.full(2 * count, np.inf)]),
        integer=np.concatenate([problem.integer, np.zeros(2 * count, dtype=bool)]),
        matrix=sparse.block_array([[problem.matrix, None], [pick, sparse.hstack([-span, span])]]),
        row_lower=np.concatenate([problem.row_lower, target]),
        row_upper=np.concatenate([problem.row_upper, target]),
    )


def _spans(problem: LinearProgram, link_columns: Ints) -> Floats:
    spans = problem.col_upper[link_columns] - problem.col_lower[link_columns]
    return np.where((spans > 0) & np.isfinite(spans), spans, 1.0)


def _point(problem: LinearProgram, callback: SolverCallback) -> Floats | None:
    try:
        answer = highs.solve(highs.load(problem, mip_rel_gap=0.3, mip_max_nodes=_NODES), problem, callback)
    except SolverError:  # the level can leave next to no room. The master's own point then serves
        return None
    if answer.stop:
        raise answer.stop
    return answer.point
