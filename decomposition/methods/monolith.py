"""The whole program as one MILP: the reference for the decompositions, and enough for small studies."""

from dataclasses import replace

import numpy as np

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.errors import SolverError
from decomposition.highs import Answer, Status
from decomposition.methods.benders import learn
from decomposition.methods.master import money_unit
from decomposition.options import Gap, Watch
from decomposition.problem.extensive import discrete_columns, extensive_form, with_discrete
from decomposition.problem.program import Program
from decomposition.second_stage.subproblems import Subproblems
from decomposition.state import Ending, Phase, Search


def solve(subproblems: Subproblems, search: Search, gap: Gap, watch: Watch) -> Ending:
    """The bound is HiGHS's. The plan is costed again subproblem by subproblem, as any other is."""
    program = subproblems.program
    if gap.closed(search.upper, search.lower):
        return Ending.CONVERGED
    watch.iterating()
    with subproblems.ranks.clock("master"):
        answer, cost, choices = subproblems.ranks.first(lambda: attempt(program, search, gap, watch))
    if answer.status is Status.INFEASIBLE:
        return Ending.INFEASIBLE
    if answer.status is Status.UNBOUNDED:
        raise SolverError("The program is unbounded.")
    search.phase = Phase.INTEGER
    search.raise_bound(answer.bound)
    if answer.point is not None and program.recourse.discrete:
        if cost < search.upper:
            search.offer(answer.point, cost, True, abs(cost))
            search.state["choices"] = choices
    elif answer.point is not None:
        with watch.shielded():
            learn(subproblems, search, answer.point, gap)
    if answer.stop:
        raise subproblems.ranks.shared(answer.stop)
    search.close_iteration()
    watch.iterated(search)
    return Ending.CONVERGED if gap.closed(search.upper, search.lower) else Ending.STALLED


def attempt(program: Program, search: Search, gap: Gap, watch: Watch, nodes: int = 0) -> tuple[Answer, float, Floats]:
    """HiGHS's answer in the first stage, its cost, and the values of the discrete columns."""
    whole = with_discrete(extensive_form(program), program)
    sizes = np.abs(whole.cost[whole.cost != 0])
    unit = min(1.0, money_unit(1e5 * float(np.median(sizes)))) if len(sizes) else 1.0
    whole = replace(whole, cost=whole.cost / unit, offset=whole.offset / unit)
    options = (highs.LEAN if program.recourse.discrete else {}) | ({"mip_max_nodes": nodes} if nodes else {})
    solver = highs.load(whole, mip_rel_gap=0.9 * gap.relative, mip_abs_gap=0.9 * gap.absolute / unit, **options)
    columns = len(program.first_stage.cost)
    if search.best is not None:
        solver.setSolution(columns, np.arange(columns), search.best)
    answer = highs.solve(solver, whole, watch)
    answer = replace(answer, bound=answer.bound * unit)
    if (point := answer.point) is None:
        return answer, np.inf, np.zeros(0)
    return replace(answer, point=point[:columns]), whole.value(point) * unit, point[discrete_columns(program)]
