"""Turns a `LinearProgram` back into a Pyomo model, for the solvers that take nothing else."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import LinearProgram

_SMALLEST_COEFFICIENT = 1e-9  # HiGHS would drop smaller ones too, but with a warning on standard output


def pyomo_model(problem: LinearProgram, first_columns: int = 0) -> Any:
    """Returns the problem as a Pyomo model, whose list `x` holds the variable of each column.

    The first `first_columns` of them make up the indexed variable `first`, and the others make up `rest`.
    """
    lower = problem.col_lower.tolist()
    upper = problem.col_upper.tolist()

    def variables(columns: range) -> pyo.Var:
        return pyo.Var(
            columns,
            bounds=lambda _, column: (lower[column], upper[column]),
            domain=lambda _, column: pyo.Integers if problem.integer[column] else pyo.Reals,
        )

    model = pyo.ConcreteModel()
    model.first = variables(range(first_columns))
    model.rest = variables(range(first_columns, len(lower)))
    model.x = [*model.first.values(), *model.rest.values()]
    with_cost = np.flatnonzero(problem.cost)
    model.cost = pyo.Objective(expr=_linear_sum(model, with_cost, problem.cost[with_cost]) + problem.offset)
    model.rows = pyo.ConstraintList()
    add_rows(model, problem, range(len(problem.row_lower)))
    return model


def add_rows(model: Any, problem: LinearProgram, rows: Iterable[int]) -> None:
    """Adds these rows of the problem to a model from `pyomo_model`. Empty rows are left out."""
    matrix = sparse.csr_array(problem.matrix)
    for row in rows:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        coefficients = matrix.data[entries]
        if (np.abs(coefficients) > _SMALLEST_COEFFICIENT).any():
            body = _linear_sum(model, matrix.indices[entries], coefficients)
            model.rows.add((float(problem.row_lower[row]), body, float(problem.row_upper[row])))


def _linear_sum(model: Any, columns: Ints, coefficients: Floats) -> Any:
    terms = zip(columns.tolist(), coefficients.tolist(), strict=True)
    return pyo.quicksum(
        coefficient * model.x[column] for column, coefficient in terms if abs(coefficient) > _SMALLEST_COEFFICIENT
    )
