"""The whole program as one MILP: the reference for the decompositions, and enough for small studies."""

from dataclasses import replace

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
from decomposition.problem.scaling import money_unit
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, SolverState


def solve(subproblems: Subproblems, state: SolverState, gap: Gap, callback: SolverCallback) -> Ending:
    """The bound is HiGHS's. The plan is costed again subproblem by subproblem, as any other is."""
    program = subproblems.program
    if gap.closed(state.upper, state.lower):
        return Ending.CONVERGED
    callback.iterating()
    with subproblems.ranks.clock("master"):
        answer, cost, choices = subproblems.ranks.first(lambda: attempt(subproblems.as_lp, state, gap, callback))
    if answer.status is SolveStatus.INFEASIBLE:
        return Ending.INFEASIBLE
    if answer.status is SolveStatus.UNBOUNDED:
        raise SolverError("The program is unbounded.")
    state.phase = Phase.INTEGER
    state.raise_bound(answer.bound)
    if answer.point is not None and program.recourse.discrete:
        if cost < state.upper:
            state.offer(answer.point, cost, True, abs(cost))
            state.choices = choices
    elif answer.point is not None:
        with callback.shielded():
            evaluate_and_add_cuts(subproblems, state, answer.point, gap)
    if answer.stop:
        raise subproblems.ranks.shared(answer.stop)
    state.close_iteration()
    callback.iterated(state)
    return Ending.CONVERGED if gap.closed(state.upper, state.lower) else Ending.STALLED


def attempt(
    program: Program, state: SolverState, gap: Gap, callback: SolverCallback, nodes: int = 0
) -> tuple[SolveResult, float, Floats]:
    """HiGHS's answer in the first stage, its cost, and the values of the discrete columns."""
    joined = with_discrete(extensive_form(program), program)
    sizes = np.abs(joined.cost[joined.cost != 0])
    unit = min(1.0, money_unit(1e5 * float(np.median(sizes)))) if len(sizes) else 1.0
    joined = replace(joined, cost=joined.cost / unit, offset=joined.offset / unit)
    options = (highs.LEAN if program.recourse.discrete else {}) | ({"mip_max_nodes": nodes} if nodes else {})
    solver = highs.load(joined, mip_rel_gap=0.9 * gap.relative, mip_abs_gap=0.9 * gap.absolute / unit, **options)
    columns = len(program.first_stage.cost)
    if state.incumbent is not None:
        solver.setSolution(columns, np.arange(columns), state.incumbent)
    answer = highs.solve(solver, joined, callback)
    answer = replace(answer, bound=answer.bound * unit)
    if (point := answer.point) is None:
        return answer, np.inf, np.zeros(0)
    return replace(answer, point=point[:columns]), joined.value(point) * unit, point[discrete_columns(program)]
