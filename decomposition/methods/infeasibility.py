"""Says why a program has no solution."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.gap import Gap
from decomposition.methods.benders import evaluate_and_add_cuts
from decomposition.methods.master import Master
from decomposition.problem.linear import LinearProgram
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import SolverState

_ROUNDS = 20


def first_stage_violations(first: LinearProgram) -> list[str]:
    """The soft rows that the nearest plan misses; none if the first stage is feasible."""
    rows = list(first.elastic_rows)
    count = 2 * len(first.elastic_rows)
    signs = np.repeat([1.0, -1.0], len(rows))
    slacks = sparse.csr_array((signs, (2 * rows, range(count))), shape=(len(first.row_lower), count))
    elastic = replace(
        first,
        cost=np.concatenate([np.zeros(len(first.cost)), 2 * [soft.weight for soft in first.elastic_rows.values()]]),
        offset=0.0,
        col_lower=np.concatenate([first.col_lower, np.zeros(count)]),
        col_upper=np.concatenate([first.col_upper, np.full(count, np.inf)]),
        integer=np.concatenate([first.integer, np.zeros(count, dtype=bool)]),
        matrix=sparse.hstack([first.matrix, slacks]),
    )
    point = highs.solve(highs.load(elastic, mip_abs_gap=0.0), elastic, SolverCallback()).point
    if point is None:
        return ["the first stage contradicts itself"]
    return first.violations(point[: len(first.cost)])


def violations(subproblems: Subproblems, state: SolverState, callback: SolverCallback) -> list[str]:
    """What the plan that comes nearest to feasible still misses."""
    ranks = subproblems.ranks
    program = subproblems.program
    if found := ranks.first(lambda: first_stage_violations(program.first_stage)):
        return found
    return subproblems.violations(nearest_plan(subproblems, state, callback))


def nearest_plan(subproblems: Subproblems, state: SolverState, callback: SolverCallback) -> Floats:
    ranks = subproblems.ranks
    program = subproblems.program
    master = Master(program, subproblems.cut_groups, callback)
    state = SolverState(state.cuts, local_cuts=state.local_cuts)
    for _ in range(_ROUNDS):
        point = ranks.first(lambda: master.nearest_to_feasible(state.steering_cuts))
        if not evaluate_and_add_cuts(subproblems, state, point, Gap(1.0)):
            break
    return point
