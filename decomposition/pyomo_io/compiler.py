"""Compiles Pyomo models into arrays, once, so that Pyomo stays out of every loop.

The first stage becomes a `LinearProgram`. The model of a subproblem becomes a `Recourse`, and has three kinds of
Pyomo variable: its own decisions (the *columns*), and placeholders for its *data* and for the *linking variables*.

Every expression must be a sum of *terms* of the form `coefficient * data[d] * values[v]`, where

    data   = (1, the data)
    values = (1, the linking variables, the columns)

A term is identified by the pair (d, v). So (0, 0) is the constant, (0, v) a variable alone, and (d, 0) a datum alone.
In a constraint, the terms that have a column go into the matrix, and the others move to the bounds.

A model may have three Pyomo suffixes that speak to the compiler:

- `elastic_rows` maps a constraint to an `ElasticConstraint`. Without this suffix, every constraint is elastic.
- `tangents` maps a cone to the points at which tangents are to touch it: see `cones.py`.
- `levels` maps a variable of a subproblem to the values that it may take. An integer variable needs only bounds.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from decomposition.arrays import Floats, Ints, Sparse
from decomposition.errors import ModelError
from decomposition.problem.linear import ElasticConstraint, LinearProgram
from decomposition.problem.recourse import Products, Recourse, Side, Varying
from decomposition.pyomo_io.cones import compile_cones

Expression: TypeAlias = Any  # a Pyomo expression, variable or number
Terms: TypeAlias = dict[tuple[int, int], float]  # the coefficient of each term (d, v)
SparseRow: TypeAlias = dict[int, float]  # the coefficient of each column

_CONSTANT = (0, 0)  # the term 1 * 1


@dataclass(frozen=True)
class Form:
    """Compiled expressions of a subproblem, which can be evaluated for many solutions at once."""

    matrix: Sparse  # expression x term
    terms: Products

    def of(self, data: Floats, values: Floats) -> Floats:
        """Evaluates the expressions. Both arguments and the result have one row for each subproblem."""
        return (self.matrix @ self.terms.of(data, values).T).T


class Symbols:
    """The symbol table of a model: it numbers the variables, and expands expressions into terms.

    `tick` is called for each expression, so that the caller can stop a long compilation.
    """

    def __init__(
        self,
        model: pyo.Block,
        linking_variables: Sequence[pyo.Var] = (),
        data: Sequence[pyo.Var] = (),
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._tick = tick
        # Pyomo's variables cannot be hashed, so they are looked up by their ids.
        placeholders = {id(variable) for variable in (*linking_variables, *data)}
        self.columns = [
            variable
            for variable in model.component_data_objects(pyo.Var)
            if id(variable) not in placeholders and not variable.fixed
        ]
        self.first_column = 1 + len(linking_variables)  # the index of column 0 among the values
        values = (*linking_variables, *self.columns)
        self._term_of = {id(variable): (0, value) for value, variable in enumerate(values, start=1)}
        self._term_of |= {id(variable): (datum, 0) for datum, variable in enumerate(data, start=1)}

    def column(self, variable: pyo.Var) -> int:
        _, value = self._term_of[id(variable)]
        return value - self.first_column

    def columns_of(self, variables: Iterable[pyo.Var]) -> Ints:
        return np.array([self.column(variable) for variable in variables], dtype=int)

    def terms(self, expression: Expression) -> Terms:
        """Expands an expression into its nonzero terms. Raises `ModelError` if it is not a sum of terms."""
        self._tick()
        expanded = generate_standard_repn(expression, quadratic=True)
        linear_terms = zip(expanded.linear_vars, expanded.linear_coefs, strict=True)
        terms = {self._term_of[id(variable)]: coefficient for variable, coefficient in linear_terms}
        is_linear = expanded.nonlinear_expr is None
        for factors, coefficient in zip(expanded.quadratic_vars, expanded.quadratic_coefs, strict=True):
            # A valid product has the factors (0, v) and (d, 0), which sort in that order.
            (other_datum, value), (datum, other_value) = sorted(self._term_of[id(factor)] for factor in factors)
            if other_datum or other_value:
                is_linear = False
            terms[datum, value] = terms.get((datum, value), 0.0) + coefficient
        if not is_linear:
            raise ModelError(f"{expression} is not linear: only a datum may multiply a variable")
        terms[_CONSTANT] = expanded.constant
        return {term: float(coefficient) for term, coefficient in terms.items() if coefficient}

    def form(self, expressions: Iterable[Expression]) -> Form:
        return _tabulate([self.terms(expression) for expression in expressions])


def compile_first_stage(model: pyo.Block) -> tuple[LinearProgram, Symbols]:
    """Compiles a MILP that has neither data nor linking variables."""
    symbols = Symbols(model)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    rows = []
    for expression in [_objective(model), *(constraint.body for constraint in constraints)]:
        rows.append({value: coefficient for (_, value), coefficient in symbols.terms(expression).items()})
    table = _matrix(rows, 1 + len(symbols.columns))  # (objective, constraints) x (constant, columns)
    constants = table[:, [0]].toarray().ravel()
    coefficients = table[:, 1:]

    col_lower, col_upper = _numeric_bounds(symbols.columns)
    row_lower, row_upper = _numeric_bounds(constraints)
    program = LinearProgram(
        cost=coefficients[[0]].toarray().ravel(),
        offset=float(constants[0]),
        col_lower=col_lower,
        col_upper=col_upper,
        integer=np.array([variable.is_integer() for variable in symbols.columns], dtype=bool),
        matrix=coefficients[1:],
        row_lower=row_lower - constants[1:],
        row_upper=row_upper - constants[1:],
        elastic_rows=_elastic_rows(model, constraints),
    )
    return program, symbols


def compile_recourse(
    model: pyo.Block,
    linking_variables: Sequence[pyo.Var],
    data: Sequence[pyo.Var],
    limits: Sequence[tuple[Expression, ElasticConstraint]] = (),
    marked: Mapping[str, Sequence[pyo.Constraint]] | None = None,
    tick: Callable[[], None] = lambda: None,
) -> tuple[Recourse, Symbols]:
    """Compiles the model of one subproblem.

    `linking_variables` stand for first-stage decisions, and `data` for what differs between subproblems. Each of
    the `limits` has an expression, its usage, whose weighted sum over a group's scenarios may not exceed zero.
    `marked` names the constraints whose rows have to be found again. `tick` is called for each expression.
    """
    symbols = Symbols(model, linking_variables, data, tick)
    cones = model.component("tangents") or {}
    constraints = [row for row in model.component_data_objects(pyo.Constraint, active=True) if row not in cones]
    costs = _compile_costs(symbols, _objective(model), [usage for usage, _ in limits])
    column_count = len(symbols.columns) + len(costs.fixed_columns)
    rows = _compile_rows(symbols, constraints, column_count)

    bounds = [_symbolic_bounds(variable, {}) for variable in symbols.columns]
    bounds += [_SymbolicBounds(terms, terms) for terms in costs.fixed_columns]
    bounds += rows.bounds

    # The rhs parameters are the distinct terms in all the bounds and varying entries, so those are tabulated together.
    lower_terms = [bound.lower or {} for bound in bounds]
    upper_terms = [bound.upper or {} for bound in bounds]
    table = _tabulate([*lower_terms, *upper_terms, *rows.varying.values()])
    count = len(bounds)
    lower = Side(table.matrix[:count], np.array([-np.inf if bound.lower is None else 0.0 for bound in bounds]))
    upper = Side(
        table.matrix[count : 2 * count], np.array([np.inf if bound.upper is None else 0.0 for bound in bounds])
    )
    varying_rows, varying_columns = np.array(list(rows.varying), dtype=int).reshape(-1, 2).T

    recourse = Recourse(
        matrix=rows.matrix,
        lower=lower,
        upper=upper,
        rhs_parameters=table.terms,
        tangents=compile_cones(cones, symbols.columns_of, column_count),
        cost=costs.matrix,
        cost_data=costs.data,
        limits=tuple(constraint for _, constraint in limits),
        elastic_rows=_elastic_rows(model, constraints),
        varying=Varying(varying_rows, varying_columns, table.matrix[2 * count :]),
        discrete=_discrete_levels(model, symbols),
        marked=_marked_rows(marked or {}, constraints),
    )
    return recourse, symbols


class _CompiledCosts(NamedTuple):
    matrix: Sparse  # column x cost parameter
    data: Ints  # the data that appear in the objective
    fixed_columns: list[Terms]  # for each column that is added after the model's own, the sum to which it is fixed


def _compile_costs(symbols: Symbols, objective: Expression, usages: Sequence[Expression]) -> _CompiledCosts:
    """Compiles the objective and the usages of the limits.

    A recourse has no constant cost. So if an expression has terms without a column, a new column is fixed to their sum.
    """
    first = symbols.first_column
    fixed_columns: list[Terms] = []

    def rows_by_datum(expression: Expression) -> dict[int, SparseRow]:
        rows: dict[int, SparseRow] = {0: {}}
        without_column: Terms = {}
        for (datum, value), coefficient in symbols.terms(expression).items():
            if value >= first:
                rows.setdefault(datum, {})[value - first] = coefficient
            else:
                without_column[datum, value] = coefficient
        if without_column:
            rows[0][len(symbols.columns) + len(fixed_columns)] = 1.0
            fixed_columns.append(without_column)
        return rows

    objective_rows = rows_by_datum(objective)
    cost_data = sorted(objective_rows)
    by_parameter = [objective_rows[datum] for datum in cost_data]
    for usage in usages:
        usage_rows = rows_by_datum(usage)
        if len(usage_rows) > 1:
            raise ModelError("In a limit, no datum may multiply a decision")
        by_parameter.append(usage_rows[0])
    matrix = _matrix(by_parameter, len(symbols.columns) + len(fixed_columns))
    return _CompiledCosts(matrix.T.tocsr(), np.array(cost_data), fixed_columns)


class _SymbolicBounds(NamedTuple):
    """The bounds of a column or a row, as terms in the data and the linking variables. None stands for no bound."""

    lower: Terms | None
    upper: Terms | None


class _CompiledRows(NamedTuple):
    matrix: Sparse  # row x column: the coefficients that all subproblems share
    varying: dict[tuple[int, int], Terms]  # by row and column: what the data add to a coefficient
    bounds: list[_SymbolicBounds]  # by row


def _compile_rows(symbols: Symbols, constraints: Sequence[pyo.Constraint], column_count: int) -> _CompiledRows:
    """Sorts the terms of each constraint into constant coefficients, varying coefficients and bounds."""
    first = symbols.first_column
    rows = []
    varying: dict[tuple[int, int], Terms] = {}
    bounds = []
    for row, constraint in enumerate(constraints):
        coefficients: SparseRow = {}
        moved_to_bounds: Terms = {}
        for (datum, value), coefficient in symbols.terms(constraint.body).items():
            if value < first:
                moved_to_bounds[datum, value] = -coefficient
            elif datum:
                varying.setdefault((row, value - first), {})[datum, 0] = coefficient
            else:
                coefficients[value - first] = coefficient
        rows.append(coefficients)
        bounds.append(_symbolic_bounds(constraint, moved_to_bounds))
    return _CompiledRows(_matrix(rows, column_count), varying, bounds)


def _symbolic_bounds(item: pyo.Var | pyo.Constraint, shift: Terms) -> _SymbolicBounds:
    """Returns the bounds of a variable or a constraint, with the terms `shift` added to both."""

    def shifted(bound: float | None) -> Terms | None:
        if bound is None:
            return None
        return shift | {_CONSTANT: shift.get(_CONSTANT, 0.0) + bound}

    return _SymbolicBounds(shifted(item.lb), shifted(item.ub))


def _numeric_bounds(items: Sequence[pyo.Var | pyo.Constraint]) -> tuple[Floats, Floats]:
    lower = [-np.inf if item.lb is None else item.lb for item in items]
    upper = [np.inf if item.ub is None else item.ub for item in items]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def _discrete_levels(model: pyo.Block, symbols: Symbols) -> dict[int, Floats]:
    """Returns the values that each discrete column may take. Columns with the same bounds share one array."""
    integers = cache(lambda lowest, highest: np.arange(lowest, highest + 1.0))
    listed = model.component("levels") or {}
    levels = {symbols.column(variable): np.unique(values) for variable, values in listed.items()}
    for column, variable in enumerate(symbols.columns):
        if (variable.is_integer() or column in levels) and None in variable.bounds:
            raise ModelError(f"{variable.name} is discrete, and so needs both bounds")
        if variable.is_integer():
            levels[column] = integers(variable.lb, variable.ub)
    return levels


def _objective(model: pyo.Block) -> Expression:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise ModelError("A model needs exactly one objective, to be minimised")
    return objectives[0].expr


def _elastic_rows(model: pyo.Block, constraints: Sequence[pyo.Constraint]) -> dict[int, ElasticConstraint]:
    elastic = model.component("elastic_rows")
    if elastic is None:
        return {row: ElasticConstraint(f"{constraint.name} is missed") for row, constraint in enumerate(constraints)}
    return {row: elastic[constraint] for row, constraint in enumerate(constraints) if constraint in elastic}


def _marked_rows(
    marked: Mapping[str, Sequence[pyo.Constraint]], constraints: Sequence[pyo.Constraint]
) -> dict[str, Ints]:
    row_of = {id(constraint): row for row, constraint in enumerate(constraints)}
    return {
        name: np.array([row_of[id(constraint)] for constraint in chosen], dtype=int) for name, chosen in marked.items()
    }


def _tabulate(expressions: Sequence[Terms]) -> Form:
    """Collects expressions in a matrix that has a column for each distinct term. The constant is always the first."""
    terms = sorted({_CONSTANT}.union(*expressions))
    column_of = {term: column for column, term in enumerate(terms)}
    rows = [{column_of[term]: coefficient for term, coefficient in expression.items()} for expression in expressions]
    datum, value = np.array(terms).T
    return Form(_matrix(rows, len(terms)), Products(datum, value))


def _matrix(rows: Sequence[SparseRow], column_count: int) -> Sparse:
    entries = np.array([coefficient for row in rows for coefficient in row.values()], dtype=float)
    indices = np.array([column for row in rows for column in row], dtype=np.int32)
    row_starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    matrix = sparse.csr_array((entries, indices, row_starts), shape=(len(rows), column_count))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
