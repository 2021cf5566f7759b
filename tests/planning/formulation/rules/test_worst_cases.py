"""Worst-case scenarios, which must hold with no shedding and no curtailment, and carry no hours."""

import pytest

import feederplan
from tests.planning.rows import CABLE, GENERATOR, GENSET
from tests.studies import YEAR, built, steps, tiny

METHODS = ["benders", "ph", "monolith"]
ANNUITY = 5000  # of the cable
PV = GENERATOR | {"unit_mw": 4, "profile": "sun"}
PEAK = {"demand": 3, "sun": 0}
FEED_IN = {"demand": 0.5, "sun": 1}


def with_extreme(extreme, worst_case=True, step_count=1, **tables):
    """A line of 2 MVA carries 1 MW all year. A further scenario of no hours has these values, and a high price."""
    ordinary = steps(price=[50] * step_count, demand=[1] * step_count, sun=[0] * step_count)
    study = {
        "branches": {"max_mva": 2},
        "loads": {"profile": "demand"},
        "substations": {"max_export_mw": 9},
        "scenarios": [{"scenario": "all", "hours": YEAR}, {"scenario": "worst", "hours": 0, "worst_case": worst_case}],
        "profiles": [*ordinary, {"scenario": "worst", "step": 1, "price": 900} | extreme],
    }
    return tiny(**study | tables)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extreme", [PEAK, FEED_IN])
def test_a_worst_case_needs_a_cable_and_adds_no_energy(method, extreme):
    result = feederplan.solve(with_extreme(extreme, generators=PV, upgrades=CABLE), method=method, rel_gap=1e-4)
    assert (result.status, built(result)) == ("converged", {(1, "cable"): 1})
    assert result.total_cost == pytest.approx(50 * YEAR + ANNUITY)
    assert (result.shed_mwh, result.curtailed_mwh) == pytest.approx((0, 0), abs=1e-6)
    assert result.tables["years"]["generated_mwh"] == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize("extreme", [PEAK, FEED_IN])
def test_an_ordinary_scenario_of_no_hours_sheds_and_curtails_for_nothing(extreme):
    result = feederplan.solve(with_extreme(extreme, worst_case=False, generators=PV, upgrades=CABLE))
    assert (built(result), result.total_cost) == ({}, pytest.approx(50 * YEAR))


def test_a_single_row_holds_for_every_step():
    result = feederplan.solve(with_extreme(PEAK, step_count=3, upgrades=CABLE))
    assert result.total_cost == pytest.approx(50 * YEAR + ANNUITY)


@pytest.mark.parametrize(("extreme", "words"), [(PEAK, 'branch "ab" exceeds its rating'), (FEED_IN, "by 1.5 MW")])
def test_a_worst_case_that_cannot_hold_is_named(extreme, words):
    result = feederplan.solve(with_extreme(extreme, generators=PV))
    assert result.status == "infeasible"
    assert any('scenario "worst"' in line and words in line for line in result.message.splitlines()), result.message


@pytest.mark.parametrize(
    "plant",
    [{"generators": GENERATOR | {"unit_mw": 9, "cost_per_mwh": 70}}, {"gensets": GENSET | {"cost_per_mwh": 70}}],
)
def test_dispatchable_plant_gives_what_a_worst_case_needs_at_no_cost(plant):
    result = feederplan.solve(with_extreme(PEAK, upgrades=CABLE, **plant))
    assert (built(result), result.total_cost) == ({}, pytest.approx(50 * YEAR))


def test_a_worst_case_limits_the_units_that_may_be_built():
    """Each unit would pay, but the line and the load take only 2.5 MW of their full output."""
    new = PV | {"unit_mw": 1, "existing_units": 0, "max_units": 5, "capex_per_unit": 1, "lifetime_years": 1}
    profiles = [*steps(price=[50], demand=[1], sun=[0.1]), {"scenario": "worst", "step": 1, "price": 50} | FEED_IN]
    result = feederplan.solve(with_extreme(FEED_IN, generators=new, profiles=profiles))
    assert (built(result), result.total_cost) == ({(1, "g"): 2}, pytest.approx(0.8 * 50 * YEAR + 2))
