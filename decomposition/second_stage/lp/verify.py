"""Checks answers against the LP itself, trusting neither HiGHS nor a shared basis.

By LP duality, a solution and its duals are optimal if three things vanish: the primal residual, by which the solution
violates its bounds; the dual residual, by which a reduced cost has a sign that no bound allows; and the duality gap.
"""

from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.simplex import Simplex

_TOLERANCE = 1e-6  # relative. It is far looser than that of the simplex, so that rounding alone fails no answer
_COST_FLOOR = 0.01  # times the largest cost coefficient, it is added to the scale of a gap, for costs that are nearly 0


class Doubt(NamedTuple):
    """A member of a batch whose answer is not provably optimal, and why."""

    member: int
    reason: str


def first_doubt(batch: Batch, solve_one_again: bool) -> Doubt | None:
    """Checks every answer of a batch that has kept its solutions. One member may also be solved from a cold start."""
    recourse = batch.recourse
    # Each array has one column for each member. The variables are the LP's columns and then its rows.
    primal = batch.primal.T
    row_duals = batch.duals[:, : recourse.rows].T
    tangent_duals = batch.duals[:, recourse.rows :].T
    lower = recourse.lower.at(batch.rhs_parameters).T
    upper = recourse.upper.at(batch.rhs_parameters).T
    cost = recourse.cost @ batch.cost_parameters.T
    row_levels, duals_by_column = _matrix_products(batch, primal, row_duals)
    levels = np.vstack([primal, row_levels])
    reduced_costs = np.vstack([cost - duals_by_column - recourse.tangents.matrix.T @ tangent_duals, row_duals])

    primal_residual = _largest(lower - levels, levels - upper, -(recourse.tangents.matrix @ primal))
    dual_residual = _largest(
        reduced_costs[~recourse.lower.exists],
        -reduced_costs[~recourse.upper.exists],
        -tangent_duals,
    )
    value = (cost * primal).sum(axis=0)
    binding_bounds = np.nan_to_num(np.where(reduced_costs > 0, lower, upper), posinf=0, neginf=0)
    dual_value = (reduced_costs * binding_bounds).sum(axis=0)
    duality_gap = np.maximum(np.abs(value - dual_value), np.abs(value - batch.values))

    level_scale = 1 + _largest(np.abs(levels))
    cost_scale = 1 + _largest(np.abs(cost))
    value_scale = 1 + np.abs(cost * primal).sum(axis=0) + _COST_FLOOR * cost_scale
    for name, error in (
        ("primal residual", primal_residual / level_scale),
        ("dual residual", dual_residual / cost_scale),
        ("duality gap", duality_gap / value_scale),
    ):
        is_small = error <= _TOLERANCE  # which NaN is not
        failed = np.flatnonzero(batch.solved & ~is_small)
        if len(failed):
            return Doubt(int(failed[0]), f"its {name} is {error[failed[0]]:.1e}")

    member = len(batch) // 2
    if solve_one_again and batch.solved[member]:
        vertex = Simplex(recourse, lazy=True).solve(batch.rhs_parameters[member], batch.cost_parameters[member])
        if vertex is None or abs(cost[:, member] @ vertex.primal - value[member]) > _TOLERANCE * value_scale[member]:
            return Doubt(member, "a solve from a cold start gives another cost")
    return None


def _matrix_products(batch: Batch, primal: Floats, row_duals: Floats) -> tuple[Floats, Floats]:
    """Returns A @ primal and A.T @ row_duals, where each member has its own matrix A."""
    recourse = batch.recourse
    by_row = recourse.matrix @ primal
    by_column = recourse.matrix.T @ row_duals
    if len(recourse.varying):
        varying = recourse.varying.matrix(batch.rhs_parameters, recourse.matrix.shape)  # one block for each member
        by_row += (varying @ primal.T.ravel()).reshape(-1, recourse.rows).T
        by_column += (varying.T @ row_duals.T.ravel()).reshape(-1, recourse.columns).T
    return by_row, by_column


def _largest(*arrays: Floats) -> Floats:
    """Returns for each member the largest entry in any of these arrays, or 0 if none is positive."""
    return np.max([array.max(axis=0, initial=0.0) for array in arrays], axis=0)
