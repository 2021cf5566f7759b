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
from decomposition.options import Watch
from decomposition.problem.program import Linear

_NODES = 200  # any whole point within the level will do


def inner_point(master: Linear, limits: Ints, links: Ints, level: float, near: Floats, watch: Watch) -> Floats | None:
    """`limits` are the master's rows that are feasibility cuts, and `level` caps its objective."""
    columns, reach = len(master.cost), np.zeros((len(master.row_lower), 1))
    reach[limits, 0] = np.sqrt(master.matrix[limits][:, links].power(2) @ _spans(master, links) ** 2)
    with_margin = Linear(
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
    if (widest := _point(with_margin, watch)) is None:
        return None
    with_half = replace(
        with_margin.fixed(np.array([columns]), widest[-1:] / 2), integer=np.append(master.integer, False)
    )
    return _point(nearest(with_half, links, near[links]), watch)


def nearest(problem: Linear, links: Ints, target: Floats) -> Linear:
    """The problem of coming near a target. Its new last columns are how far each link lies above it, then below."""
    columns, count, span = len(problem.cost), len(links), sparse.diags_array(_spans(problem, links))
    pick = sparse.csr_array((np.ones(count), (np.arange(count), links)), shape=(count, columns))
    return Linear(
        cost=np.concatenate([np.zeros(columns), np.ones(2 * count)]),
        col_lower=np.concatenate([problem.col_lower, np.zeros(2 * count)]),
        col_upper=np.concatenate([problem.col_upper, np.full(2 * count, np.inf)]),
        integer=np.concatenate([problem.integer, np.zeros(2 * count, dtype=bool)]),
        matrix=sparse.block_array([[problem.matrix, None], [pick, sparse.hstack([-span, span])]]),
        row_lower=np.concatenate([problem.row_lower, target]),
        row_upper=np.concatenate([problem.row_upper, target]),
    )


def _spans(problem: Linear, links: Ints) -> Floats:
    spans = problem.col_upper[links] - problem.col_lower[links]
    return np.where((spans > 0) & np.isfinite(spans), spans, 1.0)


def _point(problem: Linear, watch: Watch) -> Floats | None:
    answer = highs.solve(highs.load(problem, mip_rel_gap=0.3, mip_max_nodes=_NODES), problem, watch)
    if answer.stop:
        raise answer.stop
    return answer.point
