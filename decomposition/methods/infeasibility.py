"""Says why a program has no solution."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.methods.benders import learn
from decomposition.methods.master import Master
from decomposition.options import Gap, Watch
from decomposition.problem.program import Linear
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Search

_ROUNDS = 20


def first_stage_complaints(first: Linear) -> list[str]:
    """The soft rows that the nearest plan misses; none if the first stage is feasible."""
    rows, count = list(first.soft), 2 * len(first.soft)
    signs = np.repeat([1.0, -1.0], len(rows))
    slacks = sparse.csr_array((signs, (2 * rows, range(count))), shape=(len(first.row_lower), count))
    elastic = replace(
        first,
        cost=np.concatenate([np.zeros(len(first.cost)), 2 * [soft.weight for soft in first.soft.values()]]),
        offset=0.0,
        col_lower=np.concatenate([first.col_lower, np.zeros(count)]),
        col_upper=np.concatenate([first.col_upper, np.full(count, np.inf)]),
        integer=np.concatenate([first.integer, np.zeros(count, dtype=bool)]),
        matrix=sparse.hstack([first.matrix, slacks]),
    )
    point = highs.solve(highs.load(elastic, mip_abs_gap=0.0), elastic, Watch()).point
    if point is None:
        return ["the first stage contradicts itself"]
    return first.complaints(point[: len(first.cost)])


def complaints(subproblems: Subproblems, search: Search, watch: Watch) -> list[str]:
    """What the plan that comes nearest to feasible still misses."""
    ranks, program = subproblems.ranks, subproblems.program
    if found := ranks.first(lambda: first_stage_complaints(program.first_stage)):
        return found
    return subproblems.complaints(nearest_plan(subproblems, search, watch))


def nearest_plan(subproblems: Subproblems, search: Search, watch: Watch) -> Floats:
    ranks, program = subproblems.ranks, subproblems.program
    master, search = Master(program, subproblems.parts, watch), Search(search.cuts)
    for _ in range(_ROUNDS):
        point = ranks.first(lambda: master.nearest_to_feasible(search.cuts))
        if not learn(subproblems, search, point, Gap(1.0)):
            break
    return point
