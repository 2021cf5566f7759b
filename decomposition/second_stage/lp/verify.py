"""Checks answers against the LP itself, trusting neither HiGHS nor a shared basis."""

import numpy as np

from decomposition.arrays import Floats
from decomposition.second_stage.lp.batch import Batch
from decomposition.second_stage.lp.simplex import Simplex

_TOLERANCE = 1e-6


def doubt(batch: Batch, sample: bool) -> tuple[int, str] | None:
    """A subproblem whose answer is not provably optimal, and why; or None.

    With `sample`, one of them is also solved again from nothing.
    """
    recourse = batch.recourse
    rows = batch.recourse.rows
    primal = batch.primal.T
    duals = batch.duals[:, :rows].T
    tangent_duals = batch.duals[:, rows:].T
    by_row = recourse.matrix @ primal
    by_column = recourse.matrix.T @ duals
    if len(recourse.varying):
        varying = recourse.varying.matrix(batch.rhs_parameters, recourse.matrix.shape)
        by_row += (varying @ primal.T.ravel()).reshape(-1, rows).T
        by_column += (varying.T @ duals.T.ravel()).reshape(-1, recourse.columns).T
    levels = np.vstack([primal, by_row])
    lower = recourse.lower.at(batch.rhs_parameters).T
    upper = recourse.upper.at(batch.rhs_parameters).T
    cost = recourse.cost @ batch.cost_parameters.T
    reduced = np.vstack([cost - by_column - recourse.tangents.matrix.T @ tangent_duals, duals])

    def worst(*violations: Floats) -> Floats:
        return np.max([violation.max(axis=0, initial=0.0) for violation in violations], axis=0)

    size = 1 + worst(np.abs(levels))
    price = 1 + worst(np.abs(cost))
    value = (cost * primal).sum(axis=0)
    scale = 1 + np.abs(cost * primal).sum(axis=0) + 0.01 * price
    dual_value = (reduced * np.nan_to_num(np.where(reduced > 0, lower, upper), posinf=0, neginf=0)).sum(axis=0)
    errors = {
        "primal residual": worst(lower - levels, levels - upper, -(recourse.tangents.matrix @ primal)) / size,
        "dual residual": worst(reduced[~recourse.lower.exists], -reduced[~recourse.upper.exists], -tangent_duals)
        / price,
        "duality gap": np.maximum(np.abs(value - dual_value), np.abs(value - batch.values)) / scale,
    }
    for name, error in errors.items():
        if len(failed := np.flatnonzero(batch.solved & ~(error <= _TOLERANCE))):
            return int(failed[0]), f"its {name} is {error[failed[0]]:.1e}"

    member = len(value) // 2
    if sample and batch.solved[member]:
        vertex = Simplex(recourse, lazy=True).solve(batch.rhs_parameters[member], batch.cost_parameters[member])
        if vertex is None or abs(cost[:, member] @ vertex.primal - value[member]) > _TOLERANCE * scale[member]:
            return member, "a solve from nothing gives another cost"
    return None
