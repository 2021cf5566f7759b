"""Gives subproblems new own data, as a repair does."""

import numpy as np
import pytest

from decomposition.accelerations import Accelerations
from decomposition.callback import SolverCallback
from decomposition.gap import Gap
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer.discrete import subproblems_of
from planning.formulation.investment import Investment
from planning.formulation.model import Model
from tests.studies import tiny

# It relieves the branch, so that a floor near the largest possible current raises the cost.
GENSET = {"genset": "g", "bus": "b", "unit_mw": 0.2, "min_mw": 0.1, "cost_per_mwh": 1, "existing_units": 1}


def repairable(**tables):
    """Returns a repairable model of one branch, and a plan."""
    study = tiny(branches={"r_ohm": 1, "x_ohm": 1}, **tables)
    investment = Investment(study)
    return Model(study, investment, investment.program, repairable=True), investment.program.col_lower


def subproblems_for(model):
    return subproblems_of(model.program, Ranks(), Accelerations(), SolverCallback(), Gap())


def with_floor(model, share):
    """Returns own data that holds the squared current above this share of its upper bound."""
    data = np.zeros_like(model.program.own_data)
    data[:, :, model.own_data_positions["floor"]] = share * model.max_current_squared
    return data


def test_new_data_is_copied_and_replaces_the_known_costs():
    model, point = repairable(gensets=GENSET)
    subproblems = subproblems_for(model)
    free = subproblems.evaluate(point).costs
    data = with_floor(model, 0.99)
    subproblems.set_own_data(data)
    data[:] = 0
    assert (subproblems.evaluate(point).costs > free).all()
    assert not subproblems.program.own_data.flags.writeable
    assert not model.program.own_data.any()


def test_new_data_reaches_the_elastic_subproblems():
    model, point = repairable(substations={"existing_mva": 0.9})
    used = subproblems_for(model)
    used.set_own_data(with_floor(model, 0.5))
    before = used.violations(point)
    fresh = subproblems_for(model)
    for subproblems in (used, fresh):
        subproblems.set_own_data(with_floor(model, 0.99))
    assert used.violations(point) == fresh.violations(point) != before


def test_new_data_reaches_the_subproblems_whose_discrete_columns_are_fixed():
    model, point = repairable(gensets=GENSET)
    used = subproblems_for(model)
    free = used.true_costs(point)
    fresh = subproblems_for(model)
    for subproblems in (used, fresh):
        subproblems.set_own_data(with_floor(model, 0.99))
    assert (used.true_costs(point) > free).all()
    assert used.true_costs(point) == pytest.approx(fresh.true_costs(point))
