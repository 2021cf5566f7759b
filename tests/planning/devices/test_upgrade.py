"""Conductors that replace an existing branch. New branches are tested with switching."""

import pytest

import feederplan
from tests.planning.hourly import year
from tests.planning.rows import CABLE
from tests.studies import YEAR, built, tiny

THIN_LINE = {"max_mva": 0.5}


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
@pytest.mark.parametrize("model", ["branch-flow", "block-losses"])
def test_an_upgrade_comes_when_it_is_needed_and_again_when_its_life_ends(method, model):
    study = tiny({"years": 4, "network.model": model}, branches=THIN_LINE, upgrades=CABLE, loads={"first_year": 2})
    result = feederplan.solve(study, method=method, rel_gap=1e-4)
    assert built(result) == {(2, "cable"): 1, (4, "cable"): 1}
    # Each of three years pays for the energy and the annuity, and loads the 5 MVA cable with 1 MW.
    assert result.total_cost == pytest.approx(3 * (50 * YEAR + 5e3))
    assert result.tables["branches"]["peak_loading_percent"] == pytest.approx([0, 20, 20, 20], abs=1e-3)


def test_an_upgrade_changes_the_impedance_in_the_model_and_in_the_ac_flow():
    conductor = {"r_ohm": 1, "x_ohm": 2, "g_us": 50, "b_us": 900}
    upgraded = year(branches={"r_ohm": 8}, upgrades=CABLE | conductor | {"capex_per_unit": 0})
    existing = year(branches=conductor)
    assert upgraded["ac_lost_mwh"] == pytest.approx(existing["ac_lost_mwh"], rel=1e-6)
    assert upgraded["total_cost"] == pytest.approx(existing["total_cost"], rel=2e-4)


def test_feed_in_over_a_rating_is_named_or_cured():
    tables = {"branches": THIN_LINE, "loads": {"feed_in_mw": 3}, "substations": {"max_export_mw": 9}}
    without_cable = feederplan.solve(tiny(**tables))
    assert 'load "town" feeds in more than bus "b" can take' in without_cable.message
    with_cable = feederplan.solve(tiny(upgrades=CABLE, **tables))
    assert built(with_cable) == {(1, "cable"): 1}


def outgrown_twice(repeat_upgrades):
    """The load is 1, 2 and 4 MW. A cable of 2.5 MVA has an annuity of 1,000, and one of 5 MVA has one of 5,000."""
    small = CABLE | {"upgrade": "small", "max_mva": 2.5, "capex_per_unit": 1e4, "lifetime_years": 10}
    large = CABLE | {"upgrade": "large", "max_mva": 5, "capex_per_unit": 5e4, "lifetime_years": 10}
    settings = {"years": 3, "growth.all_loads": 1} | ({"network.repeat_upgrades": True} if repeat_upgrades else {})
    return tiny(settings, branches=THIN_LINE, upgrades=[small, large])


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_branch_is_upgraded_twice_and_both_are_paid_for(method):
    result = feederplan.solve(outgrown_twice(repeat_upgrades=True), method=method, rel_gap=1e-5)
    assert built(result) == {(1, "small"): 1, (3, "large"): 1}
    assert (result.total_cost, result.capex) == pytest.approx((7 * 50 * YEAR + 3 * 1000 + 5000, 6e4))
    assert result.tables["branches"]["peak_loading_percent"] == pytest.approx([40, 80, 80], abs=1e-3)


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_by_default_a_branch_has_one_upgrade_in_service(method):
    result = feederplan.solve(outgrown_twice(repeat_upgrades=False), method=method, rel_gap=1e-5)
    assert built(result) == {(1, "large"): 1}
    assert result.total_cost == pytest.approx(7 * 50 * YEAR + 3 * 5000)


def test_a_given_plan_with_two_upgrades_of_a_branch_needs_the_setting():
    plan = [{"year": 1, "asset": "large", "units": 1}, {"year": 2, "asset": "small", "units": 1}]
    refused = feederplan.evaluate(outgrown_twice(repeat_upgrades=False), plan)
    assert refused.status == "infeasible" and '"ab"' in refused.message
    result = feederplan.evaluate(outgrown_twice(repeat_upgrades=True), plan)
    assert result.total_cost == pytest.approx(7 * 50 * YEAR + 3 * 5000 + 2 * 1000)
    # The stronger one serves, although it is the older.
    assert result.tables["branches"]["peak_loading_percent"] == pytest.approx([20, 40, 80], abs=1e-3)
