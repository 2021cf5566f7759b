"""Makes optimality cuts and feasibility cuts from the subproblems' duals.

A subproblem depends on the first stage through its linking variables z. As an LP, its cost is

    Q(z) = min { c . y  :  W y >= T z }.

The first entry of z is the constant 1, so the first column of T is the fixed right-hand side. The duals p that are
optimal at one z stay dual feasible at every other, so by weak duality

    Q(z) >= (p T) . z     for all z.                 (optimality cut)

The vector p T holds the cut's constant, and then a subgradient of Q. Where a subproblem is infeasible, its elastic
form is solved in its place, which minimises the violation of the constraints. The duals r of that LP bound the
violation from below in the same manner, and a feasible z has no violation, so

    0 >= (r T) . z        for all feasible z.        (feasibility cut)

The gradients p T and r T come from a second-stage solver, one for each subproblem:

- `decomposition/second_stage/lp/` takes them from the duals of HiGHS, or from a shared basis.
- `planning/radial/cuts/` takes them from a Lagrangian of the AC flow, for the radial solver. Those subproblems may be
  nonconvex, so each gives both a proving cut and a local cut (see `kinds`).

They arrive here weighted by scenario, and summed over each chunk of scenarios (see `grouping`).

Sources: J. F. Benders, "Partitioning procedures for solving mixed-variables programming problems", Numerische
Mathematik 4, 1962. R. M. Van Slyke and R. Wets, "L-shaped linear programs with applications to optimal control and
stochastic programming", SIAM Journal on Applied Mathematics 17, 1969.
"""

from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from decomposition.cuts.grouping import sum_by_cut_group
from decomposition.cuts.kinds import Cuts, LocalCuts, NewCuts

_MOST_FEASIBILITY_CUTS = 4  # for one group at one point. More cut off more of the master's points, but enlarge it


class CutPair(NamedTuple):
    """The coefficients of some cuts, in both kinds. They are equal where the subproblems are convex."""

    proving: Floats  # cut x (1 + linking variable)
    local: Floats  # cut x (1 + linking variable)


def optimality_cuts(group: int, by_chunk: CutPair, cut_groups: int) -> NewCuts:
    """Makes one optimality cut for each cut group of a group, by adding up the gradients of its chunks."""
    proving = sum_by_cut_group(by_chunk.proving, cut_groups)
    local = sum_by_cut_group(by_chunk.local, cut_groups)
    if np.array_equal(proving, local):
        return NewCuts(Cuts.optimality(group, proving))
    return NewCuts(Cuts.optimality(group, proving), LocalCuts.optimality(group, local))


def feasibility_cuts(group: int, candidates: CutPair, linking_variables: Floats) -> NewCuts:
    """Makes feasibility cuts of those candidates that the linking variables violate most. There may be none."""
    violation = candidates.local @ linking_variables
    most_violated = np.argsort(-violation, kind="stable")[:_MOST_FEASIBILITY_CUTS]
    most_violated = most_violated[violation[most_violated] > 0]
    proving = candidates.proving[most_violated]
    local = candidates.local[most_violated]
    if np.array_equal(proving, local):
        return NewCuts(Cuts.feasibility(group, proving))
    return NewCuts(Cuts.feasibility(group, proving), LocalCuts.feasibility(group, local))
