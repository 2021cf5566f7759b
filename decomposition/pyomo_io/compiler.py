"""Turns Pyomo models into arrays, once, so that Pyomo stays out of every loop.

Three suffixes on a model speak to the compiler:

- `elastic_rows` maps a constraint to an `ElasticConstraint`. Without the suffix, every constraint is soft.
- `tangents` maps a cone to the points at which to touch it. For `x**2 <= k * y * z` those are ratios
  x / z, and for `x**2 + y**2 <= z**2` they are angles from the x axis.
- `levels` maps a variable of a subproblem to the values that it may take. An integer one needs only bounds.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Sparse
from decomposition.errors import ModelError
from decomposition.problem.linear import ElasticConstraint, LinearProgram
from decomposition.problem.recourse import Products, Recourse, Side, Varying
from decomposition.problem.tangents import Tangents
from decomposition.pyomo_io.imports import generate_standard_repn, pyo

Expression: TypeAlias = Any  # a Pyomo expression, variable or number
Terms: TypeAlias = dict[tuple[int, int], float]  # (datum, value) -> coefficient


@dataclass(frozen=True)
class Form:
    """Expressions of a subproblem, ready to evaluate for many solutions at once."""

    matrix: Sparse  # expression x term
    terms: Products

    def of(self, data: Floats, values: Floats) -> Floats:
        """One row for each subproblem, whose values are its links and then its solution."""
        return (self.matrix @ self.terms.of(data, values).T).T


class Symbols:
    """Numbers a model's variables. Data count from 1; so do values, which are links and then columns."""

    def __init__(
        self,
        model: pyo.Block,
        linking_variables: Sequence[pyo.Var] = (),
        data: Sequence[pyo.Var] = (),
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._tick = tick
        given = {id(variable) for variable in (*linking_variables, *data)}
        self.columns = [v for v in model.component_data_objects(pyo.Var) if id(v) not in given and not v.fixed]
        self.first_column = 1 + len(linking_variables)
        self._place = {id(v): (0, i) for i, v in enumerate((*linking_variables, *self.columns), start=1)}
        self._place |= {id(v): (i, 0) for i, v in enumerate(data, start=1)}

    def column(self, variable: pyo.Var) -> int:
        return self._place[id(variable)][1] - self.first_column

    def columns_of(self, variables: Iterable[pyo.Var]) -> Ints:
        return np.array([self.column(variable) for variable in variables], dtype=int)

    def terms(self, expression: Expression) -> Terms:
        self._tick()
        repn = generate_standard_repn(expression, quadratic=True)
        terms = {self._place[id(v)]: c for v, c in zip(repn.linear_vars, repn.linear_coefs, strict=True)}
        linear = repn.nonlinear_expr is None
        for pair, coefficient in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
            (no_datum, value), (datum, no_value) = sorted(self._place[id(v)] for v in pair)
            linear &= no_datum == no_value == 0
            terms[datum, value] = terms.get((datum, value), 0.0) + coefficient
        if not linear:
            raise ModelError(f"{expression} is not linear: only a datum may multiply a variable")
        return {term: float(c) for term, c in (terms | {(0, 0): repn.constant}).items() if c}

    def form(self, expressions: Iterable[Expression]) -> Form:
        return Form(*_tabulate([self.terms(expression) for expression in expressions]))


def compile_first_stage(model: pyo.Block) -> tuple[LinearProgram, Symbols]:
    symbols = Symbols(model)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    expressions = [_objective(model), *(constraint.body for constraint in constraints)]
    rows = [{value: c for (_, value), c in symbols.terms(e).items()} for e in expressions]
    table = _matrix(rows, 1 + len(symbols.columns))
    constants = table[:, [0]].toarray().ravel()
    matrix = table[:, 1:]

    def bounds(items: Sequence[Any], side: str, infinity: float) -> Floats:
        return np.array([infinity if (bound := getattr(i, side)) is None else bound for i in items], float)

    program = LinearProgram(
        cost=matrix[[0]].toarray().ravel(),
        offset=float(constants[0]),
        col_lower=bounds(symbols.columns, "lb", -np.inf),
        col_upper=bounds(symbols.columns, "ub", np.inf),
        integer=np.array([variable.is_integer() for variable in symbols.columns], dtype=bool),
        matrix=matrix[1:],
        row_lower=bounds(constraints, "lb", -np.inf) - constants[1:],
        row_upper=bounds(constraints, "ub", np.inf) - constants[1:],
        elastic_rows=_soft_rows(model, constraints),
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
    the `limits` is an expression whose weighted sum over a group's scenarios may not exceed zero.
    `marked` names the constraints whose rows have to be found again. `tick` is called for each expression.
    """
    symbols = Symbols(model, linking_variables, data, tick)
    first = symbols.first_column
    cones = model.component("tangents") or {}
    constraints = [c for c in model.component_data_objects(pyo.Constraint, active=True) if c not in cones]

    def bounds(item: Any, shift: Terms) -> tuple[Terms | None, ...]:
        return tuple(None if b is None else shift | {(0, 0): shift.get((0, 0), 0.0) + b} for b in (item.lb, item.ub))

    sides = [bounds(variable, {}) for variable in symbols.columns]

    def priced(expression: Expression) -> Terms:
        """The terms by column. Those with no decision in them become a column that is fixed to their sum."""
        terms = symbols.terms(expression)
        by_column = {(datum, value - first): c for (datum, value), c in terms.items() if value >= first}
        if rest := {term: c for term, c in terms.items() if term[1] < first}:
            by_column[0, len(sides)] = 1.0
            sides.append((rest, rest))
        return by_column

    objective = priced(_objective(model))
    usages = [priced(expression) for expression, _ in limits]
    if any(datum for usage in usages for datum, _ in usage):
        raise ModelError("In a limit, no datum may multiply a decision")
    cost_data = sorted({0} | {datum for datum, _ in objective})
    by_datum: dict[int, dict[int, float]] = {datum: {} for datum in cost_data}
    for (datum, column), coefficient in objective.items():
        by_datum[datum][column] = coefficient
    costs = [*by_datum.values(), *({column: c for (_, column), c in usage.items()} for usage in usages)]

    columns = len(sides)
    rows = []
    entries: dict[tuple[int, int], Terms] = {}  # those of the matrix that vary
    for row, constraint in enumerate(constraints):
        terms = symbols.terms(constraint.body)
        for (datum, value), coefficient in terms.items():
            if datum and value >= first:
                entries.setdefault((row, value - first), {})[datum, 0] = coefficient
        rows.append({value - first: c for (datum, value), c in terms.items() if value >= first and not datum})
        sides.append(bounds(constraint, {term: -c for term, c in terms.items() if term[1] < first}))

    lowers, uppers = ([pair[i] for pair in sides] for i in (0, 1))
    coefficients, rhs_parameters = _tabulate([terms or {} for terms in (*lowers, *uppers, *entries.values())])
    places = np.array(list(entries), dtype=int).reshape(-1, 2).T
    row_of = {id(constraint): row for row, constraint in enumerate(constraints)}
    recourse = Recourse(
        matrix=_matrix(rows, columns),
        lower=Side(coefficients[: len(sides)], np.array([-np.inf if b is None else 0.0 for b in lowers])),
        upper=Side(coefficients[len(sides) : 2 * len(sides)], np.array([np.inf if b is None else 0.0 for b in uppers])),
        rhs_parameters=rhs_parameters,
        tangents=_tangents([_touching(cone, np.unique(points), symbols) for cone, points in cones.items()], columns),
        cost=_matrix(costs, columns).T.tocsr(),
        cost_data=np.array(cost_data),
        limits=tuple(soft for _, soft in limits),
        elastic_rows=_soft_rows(model, constraints),
        varying=Varying(places[0], places[1], coefficients[2 * len(sides) :]),
        discrete=_discrete(model, symbols),
        marked={name: np.array([row_of[id(c)] for c in some], dtype=int) for name, some in (marked or {}).items()},
    )
    return recourse, symbols


def _discrete(model: pyo.Block, symbols: Symbols) -> dict[int, Floats]:
    levels = {symbols.column(v): np.unique(values) for v, values in (model.component("levels") or {}).items()}
    for column, variable in enumerate(symbols.columns):
        if (variable.is_integer() or column in levels) and None in variable.bounds:
            raise ModelError(f"{variable.name} is discrete, and so needs both bounds")
        if variable.is_integer():
            levels[column] = np.arange(variable.lb, variable.ub + 1.0)
    return levels


def _objective(model: pyo.Block) -> Expression:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise ModelError("A model needs exactly one objective, to be minimised")
    return objectives[0].expr


def _soft_rows(model: pyo.Block, constraints: Sequence[pyo.Constraint]) -> dict[int, ElasticConstraint]:
    marked = model.component("elastic_rows")
    if marked is None:
        return {row: ElasticConstraint(f"{constraint.name} is missed") for row, constraint in enumerate(constraints)}
    return {row: marked[constraint] for row, constraint in enumerate(constraints) if constraint in marked}


def _touching(cone: pyo.Constraint, points: Floats, symbols: Symbols) -> tuple[Ints, Floats]:
    """The columns x, y and z of a cone; and for each point, their coefficients in a row that is not negative."""
    left, right = (list(pyo.expr.identify_variables(side)) for side in cone.expr.args)
    if len(left) == 2:
        rows = np.round([-np.cos(points), -np.sin(points), np.ones(len(points))], 14)
    else:
        (k,) = generate_standard_repn(cone.expr.args[1], quadratic=True).quadratic_coefs
        rows = np.array([-2 * points / k, np.ones(len(points)), points**2 / k])
    return symbols.columns_of(left + right), rows.T


def _tangents(cones: Sequence[tuple[Ints, Floats]], columns: int) -> Tangents:
    if not cones:
        return Tangents(sparse.csr_array((0, columns)), np.zeros(0, dtype=int))
    variables, rows = zip(*cones, strict=True)
    cone = np.repeat(np.arange(len(cones)), [len(coefficients) for coefficients in rows])
    entries = (np.concatenate(rows).ravel(), np.array(variables)[cone].ravel(), 3 * np.arange(len(cone) + 1))
    matrix = sparse.csr_array(entries, shape=(len(cone), columns))
    matrix.eliminate_zeros()
    return Tangents(matrix, cone)


def _tabulate(rows: Sequence[Terms]) -> tuple[Sparse, Products]:
    """A matrix with one column for each distinct term, and those terms."""
    terms = sorted({(0, 0)}.union(*rows))
    column = {term: i for i, term in enumerate(terms)}
    matrix = _matrix([{column[term]: c for term, c in row.items()} for row in rows], len(terms))
    return matrix, Products(*np.array(terms).T)


def _matrix(rows: Sequence[dict[int, float]], columns: int) -> Sparse:
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    indices = np.array([column for row in rows for column in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    matrix = sparse.csr_array((values, indices, starts), shape=(len(rows), columns))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix
