"""The methods that derive one linear program from another."""

import numpy as np
import pytest
from scipy import sparse

from decomposition import highs
from decomposition.callback import SolverCallback
from decomposition.problem.linear import ElasticConstraint, LinearProgram, elastic_slacks


@pytest.fixture
def program():
    """Minimises x + 2 y + 5 subject to x + y >= 3, with x an integer up to 2 and y up to 4."""
    return LinearProgram(
        cost=np.array([1.0, 2.0]),
        col_lower=np.zeros(2),
        col_upper=np.array([2.0, 4.0]),
        integer=np.array([True, False]),
        matrix=sparse.csr_array([[1.0, 1.0]]),
        row_lower=np.array([3.0]),
        row_upper=np.array([np.inf]),
        offset=5.0,
        elastic_rows={0: ElasticConstraint("the demand is missed", "MW")},
    )


def optimum(program):
    return highs.solve(highs.load(program), program, SolverCallback()).point


def test_new_columns_are_continuous_nonnegative_and_in_no_row_by_default(program):
    wider = program.with_columns(cost=np.array([7.0, 8.0]))
    assert wider.cost.tolist() == [1, 2, 7, 8]
    assert wider.col_lower.tolist() == [0, 0, 0, 0]
    assert wider.col_upper.tolist() == [2, 4, np.inf, np.inf]
    assert wider.integer.tolist() == [True, False, False, False]
    assert wider.matrix.toarray().tolist() == [[1, 1, 0, 0]]
    assert program.matrix.shape == (1, 2)


def test_a_new_column_can_enter_the_existing_rows(program):
    wider = program.with_columns(cost=np.array([0.1]), upper=1.5, integer=True, coefficients=sparse.csr_array([[1.0]]))
    assert optimum(wider) == pytest.approx([2, 0, 1])


def test_new_rows_come_last_and_are_free_on_a_side_that_is_not_given(program):
    longer = program.with_rows(sparse.eye_array(2), upper=np.array([1.0, 9.0]))
    assert longer.row_lower.tolist() == [3, -np.inf, -np.inf]
    assert longer.row_upper.tolist() == [np.inf, 1, 9]
    assert optimum(longer) == pytest.approx([1, 2])
    assert optimum(program) == pytest.approx([2, 1])


def test_adding_nothing_changes_nothing(program):
    same = program.with_columns(cost=np.zeros(0)).with_rows(sparse.csr_array((0, 2)))
    assert same.value(optimum(same)) == pytest.approx(9)


def test_elastic_slacks_measure_the_least_violation(program):
    infeasible = program.fixed(np.array([1]), np.array([0.25]))
    slacks, costs = elastic_slacks(infeasible.elastic_rows, row_count=1)
    elastic = infeasible.without_objective().with_columns(cost=costs, coefficients=slacks)
    point = optimum(elastic)
    assert elastic.value(point) == pytest.approx(0.75)
    assert program.violations(point[:2]) == ["the demand is missed by 0.75 MW"]
