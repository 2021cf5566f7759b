"""Explains why a program has no solution, by elastic programming.

Each elastic constraint `lower <= a . x <= upper` becomes `lower <= a . x + shortfall - excess <= upper`, and the
weighted sum of all shortfalls and excesses is minimised. The constraints that are still violated are the explanation.

The first stage is examined alone first. If it is feasible, the subproblems are examined at the plan that violates the
feasibility cuts least.

Source: Chinneck, Feasibility and Infeasibility in Optimization, 2008.
"""

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.gap import Gap
from decomposition.methods.benders import evaluate_and_add_cuts
from decomposition.methods.master import Master
from decomposition.problem.linear import LinearProgram, elastic_slacks
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import SolverState

_MOST_ROUNDS = 20  # of new cuts. More may find a plan that is nearer to feasible, and each solves all subproblems
_COARSE_GAP = Gap(1.0)  # only feasibility matters here, so the costs may be very rough


def first_stage_violations(first_stage: LinearProgram) -> list[str]:
    """Describes the elastic rows that the nearest plan misses. There are none if the first stage is feasible."""
    slacks, slack_costs = elastic_slacks(first_stage.elastic_rows, len(first_stage.row_lower))
    elastic = first_stage.without_objective().with_columns(cost=slack_costs, coefficients=slacks)
    point = highs.solve(highs.load(elastic, mip_abs_gap=0.0), elastic, SolverCallback()).point
    if point is None:
        return ["the first stage contradicts itself"]
    return first_stage.violations(point[: len(first_stage.cost)])


def nearest_plan(subproblems: Subproblems, state: SolverState, callback: SolverCallback) -> Floats:
    """Returns the plan that violates the feasibility cuts least, after adding more cuts. `state` is left unchanged."""
    master = Master(subproblems.program, subproblems.cut_groups, callback)
    scratch = SolverState(state.cuts, local_cuts=state.local_cuts)
    for _ in range(_MOST_ROUNDS):
        point = subproblems.ranks.first(lambda: master.nearest_to_feasible(scratch.steering_cuts))
        has_new_cuts = evaluate_and_add_cuts(subproblems, scratch, point, _COARSE_GAP)
        if not has_new_cuts:
            break
    return point
