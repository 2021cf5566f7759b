"""The methods against textbook programs whose optima are known."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest
from scipy.optimize import linprog

from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY
from decomposition.errors import ModelError
from decomposition.methods import benders, infeasibility, monolith
from decomposition.methods.ph import loop as hedging
from decomposition.pyomo_io.compiler import compile_recourse
from decomposition.state import Ending
from tests.decomposition.methods.textbook import farmer, solved, without_complete_recourse

METHODS = pytest.mark.parametrize("method", [benders, hedging, monolith])


@METHODS
def test_the_farmer(method):
    ending, state, _ = solved(farmer(), method)
    assert ending is Ending.CONVERGED
    assert (state.lower, state.upper) == pytest.approx((-108_390, -108_390))
    assert state.incumbent == pytest.approx([170, 80, 250])


@METHODS
def test_what_uncertainty_is_worth_to_the_farmer(method):
    program = farmer()
    optimum = solved(program, method).state.upper
    informed = {share: solved(farmer([share]), method).state for share in (0.8, 1.0, 1.2)}
    as_for_mean_yields = replace(program, first_stage=program.first_stage.fixed(np.arange(3), informed[1.0].incumbent))

    value_of_stochastic_solution = solved(as_for_mean_yields, method).state.upper - optimum
    value_of_perfect_information = optimum - np.mean([state.upper for state in informed.values()])
    assert value_of_stochastic_solution == pytest.approx(1150, abs=0.5)
    assert value_of_perfect_information == pytest.approx(7016, abs=0.5)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("share_bases", [False, True])
def test_feasibility_cuts_lead_to_the_optimum_of_the_extensive_form(integer, share_bases):
    program = without_complete_recourse(domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    ending, state, _ = solved(program, benders, share_bases=share_bases)

    # The columns are the two resources, and then the two products in each of four scenarios.
    demands = np.array([4, 4, 4, 8, 6, 4, 6, 8])
    cost = np.concatenate([[3, 2], np.tile([-15, -12], 4) / 4])
    matrix = np.hstack([np.tile(-np.eye(2), (4, 1)), np.kron(np.eye(4), [[3, 2], [2, 5]])])
    bounds = [(0, None)] * 2 + list(zip(0.8 * demands, demands, strict=True))
    expected = linprog(cost, matrix, np.zeros(8), bounds=bounds, integrality=[integer] * 2 + [False] * 8)
    assert ending is Ending.CONVERGED
    assert (state.cuts.cut_group == FEASIBILITY).any()
    assert state.upper == pytest.approx(expected.fun)
    assert state.incumbent == pytest.approx([28, 42] if integer else [27.2, 41.6])


@METHODS
def test_an_infeasible_program_is_explained(method):
    ending, state, subproblems = solved(without_complete_recourse(most=40), method)
    assert ending is Ending.INFEASIBLE
    nearest = infeasibility.nearest_plan(subproblems, state, SolverCallback())
    assert subproblems.violations(nearest) == ['the second stage, scenario "(6, 8)": floor[1] is missed by 0.32']


def test_a_linking_variable_times_a_decision_is_refused():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.y = pyo.Var()
    model.row = pyo.Constraint(expr=model.x * model.y >= 1)
    model.cost = pyo.Objective(expr=model.y)
    with pytest.raises(ModelError, match="is not linear"):
        compile_recourse(model, [model.x], [])
