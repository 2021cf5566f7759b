"""Solves the program without decomposition, by giving its extensive form to HiGHS as one MILP.

This is the reference against which the decompositions are checked, and it is enough for small studies.
`problem/extensive.py` states the MILP.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError
from decomposition.gap import Gap
from decomposition.highs import SolveResult, SolveStatus
from decomposition.methods.benders import evaluate_and_add_cuts
from decomposition.problem.extensive import discrete_columns, extensive_form, with_discrete
from decomposition.problem.program import Program
from decomposition.problem.scaling import SCALED_COST, money_unit
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState

_MILP_GAP = 0.9  # times the target gap. The plan is costed again afterwards, and may come out a little higher
_LARGEST_COST = 1e7  # of a coefficient. With much larger ones, HiGHS has given bounds that were too high
_WIDEST_COST_RANGE = 1e6  # of the costliest column over the least magnitude. At 1e8, bounds have been too high by far


class MonolithSolution(NamedTuple):
    result: SolveResult  # its point has only the first-stage columns
    cost: float  # infinite if there is no point
    choices: Floats  # the values of the discrete columns: group x scenario x discrete column


def is_reliable(program: Program) -> bool:
    """Says whether HiGHS's bound can be trusted. It cannot if a row of the CVaR has costs of very different sizes."""
    if not program.all_futures.risk.weight or not program.least_magnitude:
        return True
    recourse = program.recourse
    by_datum = abs(recourse.cost[:, : len(recourse.cost_data)])  # column x datum
    largest = (by_datum @ np.abs(program.scenarios.data[:, recourse.cost_data]).max(axis=0)).max(initial=0.0)
    return bool(largest * program.scenarios.weights.sum() <= _WIDEST_COST_RANGE * program.least_magnitude)


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """Solves the extensive form in a single iteration, whose lower bound is HiGHS's.

    The plan is costed again subproblem by subproblem, as in any other method. Where subproblems have discrete columns,
    that would relax them, so HiGHS's own cost and discrete values are kept instead.
    """
    ranks = subproblems.ranks
    if gap.closed(state.upper, state.lower):
        return Ending.CONVERGED
    callback.iterating()
    with ranks.clock("master"):
        result, cost, choices = ranks.first(lambda: solve_extensive_form(subproblems.as_lp, state, gap, callback))
    if result.status is SolveStatus.INFEASIBLE:
        return Ending.INFEASIBLE
    if result.status is SolveStatus.UNBOUNDED:
        raise SolverError("The program is unbounded.")

    state.phase = Phase.INTEGER
    state.raise_bound(result.bound)
    if result.point is not None:
        if not subproblems.program.recourse.discrete:
            with callback.shielded():
                evaluate_and_add_cuts(subproblems, state, result.point, gap)
        elif cost < state.upper:
            state.offer(result.point, cost, integral=True, magnitude=abs(cost))
            state.choices = choices
    if result.stop:
        raise ranks.shared(result.stop)
    state.close_iteration()
    callback.iterated(state)
    return Ending.CONVERGED if gap.closed(state.upper, state.lower) else Ending.STALLED


def solve_extensive_form(
    program: Program, state: SolverState, gap: Gap, callback: SolverCallback, most_nodes: int | None = None
) -> MonolithSolution:
    """Builds the MILP and solves it on this rank, starting from the state's incumbent if there is one."""
    problem = with_discrete(extensive_form(program), program)
    unit = _cost_unit(problem.cost)
    problem = replace(problem, cost=problem.cost / unit, offset=problem.offset / unit)

    options: dict[str, Any] = {"mip_rel_gap": _MILP_GAP * gap.relative, "mip_abs_gap": _MILP_GAP * gap.absolute / unit}
    if program.recourse.discrete:
        options |= highs.LEAN
    if most_nodes:
        options["mip_max_nodes"] = most_nodes
    solver = highs.load(problem, **options)
    first_stage_columns = len(program.first_stage.cost)
    if state.incumbent is not None:
        solver.setSolution(first_stage_columns, np.arange(first_stage_columns), state.incumbent)

    result = highs.solve(solver, problem, callback)
    result = replace(result, bound=result.bound * unit)
    point = result.point
    if point is None:
        return MonolithSolution(result, cost=np.inf, choices=np.zeros(0))
    return MonolithSolution(
        result=replace(result, point=point[:first_stage_columns]),
        cost=problem.value(point) * unit,
        choices=point[discrete_columns(program)],
    )


def _cost_unit(cost: Floats) -> float:
    """Returns a unit of money that keeps the cost coefficients within what HiGHS solves reliably.

    It scales a small median up to about 1. Otherwise it scales the largest down, but the median not below 1.
    """
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    for_median = money_unit(SCALED_COST * float(np.median(sizes)))
    for_largest = money_unit(SCALED_COST * float(sizes.max()) / _LARGEST_COST)
    return min(max(1.0, for_largest), for_median)
