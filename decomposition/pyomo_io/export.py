"""Turns arrays back into a Pyomo model, for the solvers that take nothing else."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.linear import LinearProgram
from decomposition.pyomo_io.imports import pyo

_NOISE = 1e-9


def pyomo_model(problem: LinearProgram, first_columns: int = 0) -> Any:
    """The list `x` has all the columns: so many in the variable `first`, and the others in `rest`."""
    model = pyo.ConcreteModel()
    lower = problem.col_lower.tolist()
    upper = problem.col_upper.tolist()
    model.first, model.rest = (
        pyo.Var(
            columns,
            bounds=lambda _, i: (lower[i], upper[i]),
            domain=lambda _, i: pyo.Integers if problem.integer[i] else pyo.Reals,
        )
        for columns in (range(first_columns), range(first_columns, len(lower)))
    )
    model.x = [*model.first.values(), *model.rest.values()]
    priced = np.flatnonzero(problem.cost)
    model.cost = pyo.Objective(expr=_sum(model, priced, problem.cost[priced]) + problem.offset)
    model.rows = pyo.ConstraintList()
    add_rows(model, problem, range(len(problem.row_lower)))
    return model


def add_rows(model: Any, problem: LinearProgram, rows: Iterable[int]) -> None:
    matrix = sparse.csr_array(problem.matrix)
    for row in rows:
        if (np.abs(matrix.data[entries := slice(*matrix.indptr[row : row + 2])]) > _NOISE).any():
            body = _sum(model, matrix.indices[entries], matrix.data[entries])
            model.rows.add((float(problem.row_lower[row]), body, float(problem.row_upper[row])))


def _sum(model: Any, columns: np.ndarray, coefficients: np.ndarray) -> Any:
    """Without the rounding noise that HiGHS would drop too, with a warning on standard output."""
    terms = zip(columns.tolist(), coefficients.tolist(), strict=True)
    return pyo.quicksum(c * model.x[i] for i, c in terms if abs(c) > _NOISE)
