"""Each investment column and setting, against a hand calculation."""

import pytest

import feederplan
from tests.studies import YEAR, built, tiny

BILL = 50 * YEAR  # a year's cost with nothing built
PV = {"generator": "pv", "bus": "b", "unit_mw": 0.25, "max_units": 2, "capex_per_unit": 100_000, "lifetime_years": 10}

# The yearly figures of one unit of PV.
SAVING = BILL / 4
ANNUITY = 10_000  # 100,000 / 10
ANNUITY_AT_5_PERCENT = 12_950.4575  # 100,000 x 0.05 / (1 - 1.05^-10)


def solved(settings=None, fix=None, pv=None):
    """Solves `tiny` with PV on offer. `pv` changes columns of its row."""
    study = tiny(settings, generators=PV | (pv or {}))
    return feederplan.solve(study, fix=fix)


def test_without_interest_an_annuity_is_an_equal_share():
    result = solved()
    assert built(result) == {(1, "pv"): 2}
    assert result.costs["investment"] == pytest.approx(2 * ANNUITY)
    assert result.total_cost == pytest.approx(BILL - 2 * SAVING + 2 * ANNUITY)


def test_interest_discounting_and_fixed_cost():
    settings = {"years": 2, "finance": {"discount_rate": 0.1, "interest_rate": 0.05}}
    result = solved(settings, pv={"fixed_cost_per_unit": 700})
    yearly_cost = BILL - 2 * SAVING + 2 * (ANNUITY_AT_5_PERCENT + 700)
    assert result.total_cost == pytest.approx(yearly_cost * (1 + 1 / 1.1))


def test_the_interest_rate_defaults_to_the_discount_rate():
    result = solved({"finance.discount_rate": 0.05})
    assert result.costs["investment"] == pytest.approx(2 * ANNUITY_AT_5_PERCENT)


def test_units_are_rebuilt_when_their_life_ends():
    result = solved({"years": 5}, pv={"lifetime_years": 2})
    assert built(result) == {(1, "pv"): 2, (3, "pv"): 2, (5, "pv"): 2}


def test_a_unit_that_does_not_pay_is_not_built():
    result = solved(pv={"capex_per_unit": 10 * SAVING + 1000})
    assert built(result) == {}


def test_first_year():
    result = solved({"years": 3}, pv={"first_year": 3})
    assert built(result) == {(3, "pv"): 2}


def test_existing_units_are_free_and_serve_until_last_year():
    result = solved({"years": 3}, pv={"existing_units": 1, "last_year": 2, "max_units": 0})
    assert result.total_cost == pytest.approx(3 * BILL - 2 * SAVING)


def test_the_annual_budget_caps_annuities_but_not_fixed_costs():
    result = solved({"finance.annual_budget": ANNUITY}, pv={"fixed_cost_per_unit": 5000})
    assert built(result) == {(1, "pv"): 1}


def test_the_total_budget_caps_discounted_capex():
    result = solved({"years": 3, "finance": {"discount_rate": 0.25, "total_budget": 180_000}})
    assert built(result) == {(1, "pv"): 1, (2, "pv"): 1}  # 100,000 + 100,000 / 1.25


def test_the_cap_on_a_bus_counts_existing_units():
    result = solved({"years": 2, "limits.generation_per_bus_mw": 0.5}, pv={"existing_units": 1, "last_year": 1})
    assert built(result) == {(1, "pv"): 1, (2, "pv"): 1}


def test_an_annuity_follows_the_capex_of_the_year_of_building():
    study = tiny({"years": 4}, generators=PV | {"technology": "solar"}, trends=[{"year": 3, "capex.Solar": 0.5}])
    result = feederplan.evaluate(study, [{"year": 2, "asset": "pv", "units": 1}])
    # In year 2 the trend is halfway from 1 to 0.5, and the unit pays in years 2 to 4.
    assert result.costs["investment"] == pytest.approx(3 * 0.75 * ANNUITY)


def test_a_fixed_row_fixes_only_its_own_year():
    result = solved({"years": 2}, fix=[{"year": 1, "asset": "pv", "units": 0}])
    assert built(result) == {(2, "pv"): 2}
    assert result.lower_bound == pytest.approx(2 * BILL - 2 * SAVING + 2 * ANNUITY)


@pytest.mark.parametrize(
    ("settings", "pv", "units", "words"),
    [
        ({}, {}, 3, "has 3 in service, and its max_units is 2"),
        ({"years": 2}, {"first_year": 2}, 1, "before its first_year, 2"),
        ({"finance.annual_budget": 15_000}, {}, 2, "finance.annual_budget by 5,000 EUR"),
        ({"finance.total_budget": 150_000}, {}, 2, "finance.total_budget by 50,000 EUR"),
        ({"limits.generation_per_bus_mw": 0.3}, {}, 2, 'bus "b" exceeds limits.generation_per_bus_mw by 0.2 MW'),
    ],
)
def test_a_plan_that_breaks_a_limit_is_infeasible_and_told_which(settings, pv, units, words):
    study = tiny(settings, generators=PV | pv)
    plan = [{"year": 1, "asset": "pv", "units": units}]
    for result in (feederplan.evaluate(study, plan), feederplan.solve(study, fix=plan)):
        assert result.status == "infeasible"
        assert result.total_cost is None
        assert words in result.message
