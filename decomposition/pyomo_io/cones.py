"""Compiles the second-order cones of a Pyomo model into tangent planes. Two forms of cone are understood.

The rotated cone x**2 <= k * y * z is touched where x / z = r by the row

    -2 r / k * x  +  y  +  r**2 / k * z  >=  0

The circular cone x**2 + y**2 <= z**2 is touched at the angle a from the x axis by the row

    -cos(a) * x  -  sin(a) * y  +  z  >=  0
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from decomposition.arrays import Floats, Ints
from decomposition.problem.tangents import Tangents

_DECIMALS = 14  # sines and cosines are rounded to so many, so that cos(pi / 2) is exactly 0 and needs no entry


def compile_cones(
    contacts: Mapping[pyo.Constraint, Floats],
    columns_of: Callable[[Iterable[pyo.Var]], Ints],
    column_count: int,
) -> Tangents:
    """Returns the tangents of the cones. `contacts` maps each cone to the ratios r or the angles a of its tangents."""
    if not contacts:
        return Tangents(sparse.csr_array((0, column_count)), np.zeros(0, dtype=int))
    columns = []  # by cone: the columns of x, y and z
    coefficients = []  # by cone: tangent x 3
    for constraint, points in contacts.items():
        variables, rows = _tangent_rows(constraint, np.unique(points))
        columns.append(columns_of(variables))
        coefficients.append(rows)

    cone = np.repeat(np.arange(len(columns)), [len(rows) for rows in coefficients])  # by tangent
    entries = np.concatenate(coefficients).ravel()
    indices = np.array(columns)[cone].ravel()
    row_starts = 3 * np.arange(len(cone) + 1)
    matrix = sparse.csr_array((entries, indices, row_starts), shape=(len(cone), column_count))
    matrix.eliminate_zeros()
    return Tangents(matrix, cone)


def _tangent_rows(cone: pyo.Constraint, points: Floats) -> tuple[list[pyo.Var], Floats]:
    """Returns the variables x, y and z of a cone, and their coefficients in its tangents: point x 3."""
    left, right = cone.expr.args
    left_variables = list(pyo.expr.identify_variables(left))
    right_variables = list(pyo.expr.identify_variables(right))
    is_circular = len(left_variables) == 2
    if is_circular:
        coefficients = np.round([-np.cos(points), -np.sin(points), np.ones(len(points))], _DECIMALS)
    else:
        (k,) = generate_standard_repn(right, quadratic=True).quadratic_coefs
        coefficients = np.array([-2 * points / k, np.ones(len(points)), points**2 / k])
    return left_variables + right_variables, coefficients.T
