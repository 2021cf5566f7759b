"""The price of curtailment, its yearly cap, and the growth of generation, against hand calculations."""

import pytest

import feederplan
from tests.planning.hourly import year
from tests.planning.rows import GENERATOR, SEASONS
from tests.studies import YEAR, built, steps, tiny

METHODS = ["benders", "ph", "monolith"]
PV = GENERATOR | {"profile": "sun"}
# Each unit offers 0.4 MW to a load of 1 MW, and nothing may be exported. Its annuity is 5 per hour.
NEW_PV = PV | {"unit_mw": 0.4, "existing_units": 0, "max_units": 4, "capex_per_unit": 5 * YEAR, "lifetime_years": 1}
FULL_SUN = {"sun": 1}


def marginal_value(result, asset):
    assets = result.tables["assets"]
    return assets["marginal_value_per_unit"][list(assets["asset"]).index(asset)]


def test_output_that_has_nowhere_to_go_is_paid_for():
    generator = PV | {"unit_mw": 3, "curtailment_cost_per_mwh": 30}
    result = feederplan.solve(tiny(generators=generator, profiles={"sun": 0.5}))
    assert result.curtailed_mwh == pytest.approx(0.5 * YEAR)
    assert (result.total_cost, result.costs["curtailment"]) == pytest.approx((0.5 * 30 * YEAR, 0.5 * 30 * YEAR))


@pytest.mark.parametrize(("price", "curtailed", "cost"), [(5, 1, 50 + 5), (15, 0, 60)])
def test_a_dear_generator_runs_once_curtailing_it_costs_more_than_that_saves(price, curtailed, cost):
    figures = year(generators=GENERATOR | {"cost_per_mwh": 60, "curtailment_cost_per_mwh": price})
    assert (figures["curtailed_mwh"], figures["total_cost"]) == pytest.approx((curtailed, cost), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("price", "units", "cost"), [(10, 3, 3 * 5 + 0.2 * 10), (40, 2, 2 * 5 + 0.2 * 50)])
def test_only_the_units_that_are_built_pay_for_curtailment(method, price, units, cost):
    """The third unit saves 0.2 MW at 50, and has 0.2 MW curtailed. So it pays up to a price of 25."""
    study = tiny(generators=NEW_PV | {"curtailment_cost_per_mwh": price}, profiles=FULL_SUN)
    result = feederplan.solve(study, method=method, rel_gap=1e-4)
    assert built(result) == {(1, "g"): units}
    assert result.total_cost == pytest.approx(cost * YEAR)
    assert result.lower_bound <= cost * YEAR * (1 + 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_generator_that_is_not_built_pays_for_no_curtailment(method):
    generator = NEW_PV | {"curtailment_cost_per_mwh": 40, "capex_per_unit": 21 * YEAR}  # a unit would save 20
    result = feederplan.solve(tiny(generators=generator, profiles=FULL_SUN), method=method, rel_gap=1e-4)
    assert (result.status, built(result)) == ("converged", {})
    assert (result.total_cost, result.curtailed_mwh) == pytest.approx((50 * YEAR, 0))


@pytest.mark.parametrize(("units", "value"), [(0, 0.4 * 50), (2, 0.4 * 50), (3, -0.4 * 40)])
def test_the_value_of_a_further_unit_counts_its_curtailment(units, value):
    study = tiny(generators=NEW_PV | {"curtailment_cost_per_mwh": 40}, profiles=FULL_SUN)
    result = feederplan.evaluate(study, [{"year": 1, "asset": "g", "units": units}])
    assert marginal_value(result, "g") == pytest.approx(value * YEAR)
    assert result.tables["sites"]["value_per_unit"] == pytest.approx([value * YEAR] * 2)


@pytest.mark.parametrize("method", METHODS)
def test_the_cap_on_curtailment_holds_over_the_year_and_is_used_where_it_saves_most(method):
    """Of a mean of 0.75 MW, 0.15 may be curtailed. That is 0.3 MW in the half of the year with the lower price."""
    tables = {
        "scenarios": SEASONS["scenarios"],
        "profiles": [*steps(price=[50], sun=[1]), {"scenario": "dark", "step": 1, "price": 20, "sun": 0.5}],
        "generators": PV | {"cost_per_mwh": 60, "max_curtailed_share": 0.2},
    }
    result = feederplan.solve(tiny(**tables), method=method, rel_gap=1e-6)
    assert result.curtailed_mwh == pytest.approx(0.15 * YEAR)
    assert result.total_cost == pytest.approx((60 + 0.2 * 60 + 0.8 * 20) / 2 * YEAR)


@pytest.mark.parametrize(("share", "units"), [(0.16, 2), (0.17, 3)])
def test_the_cap_on_curtailment_grows_with_the_units_that_are_built(share, units):
    """With three units, 0.2 MW of 1.2 are curtailed, which is a sixth."""
    result = feederplan.solve(tiny(generators=NEW_PV | {"max_curtailed_share": share}, profiles=FULL_SUN))
    assert built(result) == {(1, "g"): units}


def test_a_cap_on_curtailment_that_cannot_be_kept_is_named():
    # Of 2 MW, 0.5 may be curtailed, and 1 has to be.
    result = feederplan.solve(tiny(generators=PV | {"unit_mw": 2, "max_curtailed_share": 0.25}, profiles=FULL_SUN))
    assert result.status == "infeasible"
    assert 'generator "g" is curtailed beyond its max_curtailed_share by 4,380 MWh' in result.message


def test_existing_generators_grow_and_new_units_do_not():
    generator = NEW_PV | {"unit_mw": 0.1, "existing_units": 2, "lifetime_years": 3}
    study = tiny({"years": 3, "growth.all_generation": 0.5}, generators=generator, profiles=FULL_SUN)
    result = feederplan.evaluate(study, [{"year": 1, "asset": "g", "units": 3}])
    expected = [(0.2 * 1.5**age + 0.3) * YEAR for age in range(3)]
    assert result.tables["years"]["generated_mwh"] == pytest.approx(expected)


def test_the_growth_of_all_generation_multiplies_that_of_a_profile_and_is_curtailed_at_its_price():
    settings = {"years": 2, "growth.all_generation": 1, "growth.sun": 0.5}
    result = feederplan.solve(tiny(settings, generators=PV | {"curtailment_cost_per_mwh": 30}, profiles={"sun": 0.6}))
    assert result.tables["years"]["curtailed_mwh"] == pytest.approx([0, 0.8 * YEAR])  # 0.6 x 2 x 1.5 - 1
    assert result.total_cost == pytest.approx((0.4 * 50 + 0.8 * 30) * YEAR)


@pytest.mark.parametrize(
    ("settings", "columns", "fault"),
    [
        ({}, {"curtailment_cost_per_mwh": -1}, "generators, row 1, curtailment_cost_per_mwh: -1 .* 0 or more"),
        ({}, {"max_curtailed_share": 3}, "generators, row 1, max_curtailed_share: 3 .* from 0 to 1"),
        ({}, {"max_curtailed_share": "3 %"}, 'max_curtailed_share: "3 %" is not a number'),
        ({"growth.all_generation": 5}, {}, "all_generation: 5 .* as in 0.05 for 5 %"),
        ({"growth.all_generators": 0.05}, {}, 'Did you mean "all_generation"'),
    ],
)
def test_bad_input_is_named(settings, columns, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(settings, generators=GENERATOR | columns)
