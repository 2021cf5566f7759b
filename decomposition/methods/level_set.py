"""A level method, which picks the trial point when the master's optima keep turning out infeasible.

Feasibility cuts enclose the feasible set from outside. The master's optimum lies on them, and so is usually just
infeasible. This method lets the trial point cost a little more by the cuts, up to a *level*. It spends that room in
two steps, both of which keep the master's constraints and `master's objective <= level`:

1. Find the largest margin m, at most 1, such that `a . z + m * |a| <= 0` for each feasibility cut a.
2. Keep half of that margin, and find the point whose linking variables z are nearest to a target. The target is a
   point that has been costed, since the cuts are accurate there.

Each linking variable is measured in units of its range. The distance in step 2 is the 1-norm, and not the usual
Euclidean one, so that the problem stays linear.

Source: Lemaréchal, Nemirovskii and Nesterov, "New variants of bundle methods", Mathematical Programming 69, 1995, for
the projection onto a level set.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.errors import SolverError
from decomposition.problem.linear import LinearProgram

_MARGIN_KEPT = 0.5  # of the largest margin. Keeping more makes feasibility likelier, and leaves less room for step 2
_PROJECTION_GAP = 0.3  # relative. It is coarse because any plan within the level will do
_PROJECTION_NODES = 200  # of branch and bound, which are few for the same reason


def inner_point(
    master: LinearProgram,
    feasibility_rows: Ints,
    linking_columns: Ints,
    level: float,
    target: Floats,
    callback: SolverCallback,
) -> Floats | None:
    """Returns the trial point, which starts with the master's columns, or None if none is found."""
    # The margin is a new column. In each feasibility cut, its coefficient is the norm of that cut.
    slopes = master.matrix[feasibility_rows][:, linking_columns]
    norms = np.zeros((len(master.row_lower), 1))
    norms[feasibility_rows, 0] = np.sqrt(slopes.power(2) @ _ranges(master, linking_columns) ** 2)
    margin_column = np.array([len(master.cost)])
    problem = replace(master, implied=()).without_objective()
    problem = problem.with_columns(cost=np.array([-1.0]), upper=1.0, coefficients=sparse.csr_array(-norms))
    objective_row = sparse.csr_array(np.append(master.cost, 0.0)[None])
    problem = problem.with_rows(objective_row, upper=level - master.offset)

    relaxed = replace(problem, integer=np.zeros_like(problem.integer))
    widest = _solve_roughly(relaxed, callback)
    if widest is None:
        return None
    with_margin = problem.fixed(margin_column, _MARGIN_KEPT * widest[margin_column])
    return _solve_roughly(projection_problem(with_margin, linking_columns, target[linking_columns]), callback)


def projection_problem(
    problem: LinearProgram, columns: Ints, target: Floats, ranges: Floats | None = None
) -> LinearProgram:
    """Replaces a problem's objective by the distance of some columns from a target.

        minimise    sum of (above + below)
        subject to  x[columns] - range * above + range * below = target

    The new last columns are all those `above`, and then all those `below`. By default, a column's range is that
    between its bounds.
    """
    count = len(columns)
    selection = sparse.csr_array((np.ones(count), (np.arange(count), columns)), shape=(count, len(problem.cost)))
    steps = sparse.diags_array(_ranges(problem, columns) if ranges is None else ranges)
    problem = replace(problem, implied=()).without_objective()
    problem = problem.with_columns(cost=np.ones(2 * count))
    return problem.with_rows(sparse.hstack([selection, -steps, steps], format="csr"), lower=target, upper=target)


def _ranges(problem: LinearProgram, columns: Ints) -> Floats:
    """Returns the distance between each column's bounds, or 1 for a column that is fixed or unbounded."""
    ranges = problem.col_upper[columns] - problem.col_lower[columns]
    return np.where((ranges > 0) & np.isfinite(ranges), ranges, 1.0)


def _solve_roughly(problem: LinearProgram, callback: SolverCallback) -> Floats | None:
    try:
        solver = highs.load(problem, mip_rel_gap=_PROJECTION_GAP, mip_max_nodes=_PROJECTION_NODES)
        result = highs.solve(solver, problem, callback)
    except SolverError:  # the level can leave next to no room. The caller then does without this method
        return None
    if result.stop:
        raise result.stop
    return result.point
