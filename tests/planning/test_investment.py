"""Each investment column and key against a hand calculation."""

import pytest

import feederplan
from tests.studies import YEAR, built, tiny

BILL = 50 * YEAR  # a year's cost with nothing built
SAVING = BILL / 4  # of one unit of PV
PV = {"generator": "pv", "bus": "b", "unit_mw": 0.25, "max_units": 2, "capex_per_unit": 100_000, "lifetime_years": 10}


def solved(settings=None, fix=None, pv=None, **tables):
    return feederplan.solve(tiny(settings, generators=PV | (pv or {}), **tables), fix=fix)


def test_without_interest_an_annuity_is_an_equal_share():
    result = solved()
    assert built(result) == {(1, "pv"): 2}
    assert result.costs["investment"] == pytest.approx(20_000)
    assert result.total_cost == pytest.approx(BILL - 2 * SAVING + 20_000)


def test_interest_discounting_and_fixed_cost():
    result = solved(
        {"years": 2, "finance": {"discount_rate": 0.1, "interest_rate": 0.05}}, pv={"fixed_cost_per_unit": 700}
    )
    yearly = BILL - 2 * SAVING + 2 * (12_950.4575 + 700)
    assert result.total_cost == pytest.approx(yearly * (1 + 1 / 1.1))


def test_the_interest_rate_defaults_to_the_discount_rate():
    assert solved({"finance.discount_rate": 0.05}).costs["investment"] == pytest.approx(2 * 12_950.4575)


def test_units_are_rebuilt_when_their_life_ends():
    assert built(solved({"years": 5}, pv={"lifetime_years": 2})) == {(1, "pv"): 2, (3, "pv"): 2, (5, "pv"): 2}


def test_a_unit_that_does_not_pay_is_not_built():
    assert built(solved(pv={"capex_per_unit": 10 * SAVING + 1000})) == {}


def test_first_year():
    assert built(solved({"years": 3}, pv={"first_year": 3})) == {(3, "pv"): 2}


def test_existing_units_are_free_and_serve_until_last_year():
    result = solved({"years": 3}, pv={"existing_units": 1, "last_year": 2, "max_units": 0})
    assert result.total_cost == pytest.approx(3 * BILL - 2 * SAVING)


def test_the_annual_budget_caps_annuities_but_not_fixed_costs():
    assert built(solved({"finance.annual_budget": 10_000}, pv={"fixed_cost_per_unit": 5000})) == {(1, "pv"): 1}


def test_the_total_budget_caps_discounted_capex():
    result = solved({"years": 3, "finance": {"discount_rate": 0.25, "total_budget": 180_000}})
    assert built(result) == {(1, "pv"): 1, (2, "pv"): 1}


def test_the_cap_on_a_bus_counts_existing_units():
    result = solved({"years": 2, "limits.generation_per_bus_mw": 0.5}, pv={"existing_units": 1, "last_year": 1})
    assert built(result) == {(1, "pv"): 1, (2, "pv"): 1}


def test_an_annuity_follows_the_capex_of_the_year_of_building():
    trends = [{"year": 3, "capex.Solar": 0.5}]
    plan = [{"year": 2, "asset": "pv", "units": 1}]
    study = tiny({"years": 4}, generators=PV | {"technology": "solar"}, trends=trends)
    assert feederplan.evaluate(study, plan).costs["investment"] == pytest.approx(3 * 7500)


@pytest.mark.parametrize(
    ("settings", "trends", "bills"),
    [
        ({"growth.price": 0.1}, [], 1 + 1.1 + 1.21 + 1.331),
        ({"growth.all_loads": 0.1, "growth.price": 0.1}, [], 1 + 1.21 + 1.21**2 + 1.21**3),
        ({}, [{"year": 3, "price": 2}], 1 + 1.5 + 2 + 2),
        ({}, [{"year": 1, "all_loads": 2}, {"year": 2, "price": 3}, {"year": 7, "all_loads": 8}], 2 + 3 * 12),
    ],
)
def test_growth_and_trends(settings, trends, bills):
    assert feederplan.solve(tiny({"years": 4} | settings, trends=trends)).total_cost == pytest.approx(bills * BILL)


def test_a_fixed_row_settles_only_its_own_year():
    result = solved({"years": 2}, fix=[{"year": 1, "asset": "pv", "units": 0}])
    assert built(result) == {(2, "pv"): 2}
    assert result.lower_bound == pytest.approx(2 * BILL - 2 * SAVING + 20_000)


def test_a_transformer_is_built_when_the_load_outgrows_the_substation():
    substation = {"existing_mva": 1.15, "unit_mva": 1, "max_units": 2, "capex_per_unit": 1e4, "lifetime_years": 30}
    result = feederplan.solve(tiny({"years": 4, "growth.all_loads": 0.1}, substations=substation))
    assert built(result) == {(3, "grid"): 1}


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
        assert (result.status, result.total_cost) == ("infeasible", None)
        assert words in result.message
