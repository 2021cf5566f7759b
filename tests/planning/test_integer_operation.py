"""Solves of studies whose gensets are on or off, where the relaxation runs a fraction of a unit and so misleads."""

import pytest

import feederplan
from tests.planning.rows import GENSET, ISLAND
from tests.studies import YEAR, built, steps, tiny

# For 1 MW, this unit costs 40 + 20 an hour against the grid's 50. The relaxation runs half of it, for 20 + 20.
PAYS_ONLY_RELAXED = GENSET | {"cost_per_hour": 40, "max_units": 1, "capex_per_unit": 1e4}

# The least output of this unit is more than the load can take.
TOO_LARGE = GENSET | {"min_mw": 1.5}


def test_a_stopped_search_does_not_pass_a_relaxed_cost_off_as_true():
    study = tiny(gensets=PAYS_ONLY_RELAXED | {"lifetime_years": 9})
    result = feederplan.solve(study, max_iterations=1)
    assert result.status == "stopped"
    assert result.total_cost is None
    assert result.objective is None


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_genset_that_pays_only_relaxed_is_not_built(method):
    study = tiny(gensets=PAYS_ONLY_RELAXED | {"existing_units": 0, "lifetime_years": 1})
    result = feederplan.solve(study, method=method)
    assert result.plan == []
    assert result.total_cost == pytest.approx(50 * YEAR)
    assert result.lower_bound <= 50 * YEAR * (1 + 1e-9)


@pytest.mark.parametrize("share", [0.4, 0.6, 0.9])
@pytest.mark.parametrize("in_one_milp", [True, False])
def test_a_capped_genset_runs_in_some_steps_and_not_in_all_or_none(share, in_one_milp, monkeypatch):
    """The cap is a share of the 600 kg an hour that serving the whole load would emit."""
    if not in_one_milp:
        monkeypatch.setattr("decomposition.second_stage.integer.discrete._BLOCK_COLUMNS", 1)
    genset = GENSET | {"unit_mw": 1, "min_mw": 0.5, "cost_per_mwh": 100, "kg_per_hour": 100, "kg_per_mwh": 500}
    study = tiny({"emissions.cap_kg": share * 600 * YEAR}, gensets=genset, profiles=steps(price=[1] * 4), **ISLAND)

    optimum = feederplan.solve(study, method="monolith").total_cost
    cost_of_shedding_all = 10_000 * YEAR
    assert optimum < 0.7 * cost_of_shedding_all
    assert feederplan.evaluate(study, []).total_cost == pytest.approx(optimum)
    assert feederplan.solve(study).total_cost == pytest.approx(optimum)


@pytest.mark.parametrize("monolith_columns", [4_000, 0])
@pytest.mark.parametrize("limits", [{}, {"limits.unserved_mwh": 0}])
def test_a_small_genset_is_built_beside_one_that_is_too_large_to_run(limits, monolith_columns, monkeypatch):
    """The search finds the plan in any case, but proves it only if it may end by solving the monolith."""
    monkeypatch.setattr("decomposition.methods.integer_search._MOST_EXTENSIVE_COLUMNS", monolith_columns)
    small = GENSET | {
        "genset": "s",
        "unit_mw": 1,
        "cost_per_mwh": 120,
        "existing_units": 0,
        "max_units": 1,
        "capex_per_unit": 1e3,
        "lifetime_years": 1,
    }
    result = feederplan.solve(tiny(limits, gensets=[TOO_LARGE, small], **ISLAND))
    assert built(result) == {(1, "s"): 1}
    assert result.total_cost == pytest.approx(120 * YEAR + 1e3)
    assert result.status == ("converged" if monolith_columns else "stalled")


def test_a_study_that_only_its_relaxation_can_meet_is_infeasible():
    result = feederplan.solve(tiny({"limits.unserved_mwh": 0}, gensets=TOO_LARGE, **ISLAND))
    assert result.status == "infeasible"
    assert "with units on or off" in result.message
