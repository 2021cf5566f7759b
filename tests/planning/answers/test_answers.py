"""Valid studies that are prone to a wrong answer. Each value is worked out by hand, or by a variant of the study.

The values hold within the gap, and within the error of the LP solver's tangents in the losses.
"""

from pathlib import Path

import pytest

import feederplan
from tests.planning.rows import GENERATOR, GENSET
from tests.studies import built, tiny

pytestmark = pytest.mark.filterwarnings("ignore")

METHODS = pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
GAP = 1e-3
SITE = {"bus": "town", "lifetime_years": 20}


def stored(name):
    return feederplan.read_study(Path(__file__).parent / "studies" / name)


def town(settings=None, mw=1.0, kv=11, r_ohm=1.21, load=None, substation=None, **tables):
    """One load behind one line. Energy costs 90 by day, which is 3,000 hours at half the sun, and 60 by night."""
    defaults = {
        "buses": [{"bus": "grid", "vn_kv": kv}, {"bus": "town", "vn_kv": kv}],
        "branches": [{"branch": "line", "from_bus": "grid", "to_bus": "town", "r_ohm": r_ohm, "x_ohm": r_ohm / 2}],
        "loads": [{"load": "homes", "bus": "town", "p_mw": mw} | (load or {})],
        "substations": [
            {"substation": "main", "bus": "grid", "existing_mva": 3 * mw, "price_profile": "price"} | (substation or {})
        ],
        "scenarios": [{"scenario": "day", "hours": 3000}, {"scenario": "night", "hours": 5760}],
        "profiles": [
            {"scenario": "day", "step": 1, "price": 90, "sun": 0.5, "derated": 0.45},
            {"scenario": "night", "step": 1, "price": 60, "sun": 0, "derated": 1},
        ],
    }
    return feederplan.make_study({"finance.discount_rate": 0, **(settings or {})}, **(defaults | tables))


def pv(unit_mw, max_units, capex_per_unit, **columns):
    sizes = {"unit_mw": unit_mw, "max_units": max_units, "capex_per_unit": capex_per_unit}
    return {"generator": "pv", "profile": "sun"} | SITE | sizes | columns


def figure(result, column, asset):
    table = result.tables["assets"]
    return table[column][table["asset"].index(asset)]


def assert_converges_at(result, cost):
    assert (result.status, result.total_cost) == ("converged", pytest.approx(cost, rel=GAP))


@METHODS
def test_a_study_in_yen_is_feasible(method):
    result = feederplan.solve(stored("yen"), method=method)
    assert_converges_at(result, 291_615_883)
    assert (built(result)[1, "pv"], built(result)[1, "bat"]) == (4, 3)


def test_a_cap_on_a_bus_whose_plant_all_exists_is_met_or_named():
    old = [{"generator": "old", "bus": "town", "unit_mw": 1, "profile": "sun", "existing_units": 1}]
    assert_converges_at(feederplan.solve(town({"limits.generation_per_bus_mw": 2}, generators=old)), 484_790.72)
    result = feederplan.solve(town({"limits.generation_per_bus_mw": 0.5}, generators=old))
    assert result.status == "infeasible"
    assert 'bus "town" exceeds limits.generation_per_bus_mw by 0.5 MW' in result.message


def with_outage():
    """A genset could serve the load in an outage, but its least output is four times that load. No PV is built."""
    genset = {"genset": "dg", "unit_mw": 1, "min_mw": 0.4, "unit_mvar": 0.5, "cost_per_mwh": 200, "max_units": 1}
    by_scenario = {"day": (3000, 90, 0.5, 1), "night": (5710, 60, 0, 1), "out": (50, 60, 0, 0)}
    return town(
        mw=0.1,
        r_ohm=12.1,
        substation={"existing_mva": 3, "profile": "up"},
        generators=[pv(1, 1, 1e9, curtailable=False)],
        gensets=[genset | SITE | {"capex_per_unit": 2e5}],
        scenarios=[{"scenario": name, "hours": hours} for name, (hours, *_) in by_scenario.items()],
        profiles=[
            {"scenario": name, "step": 1, "price": price, "sun": sun, "up": up}
            for name, (_, price, sun, up) in by_scenario.items()
        ],
    )


@METHODS
def test_no_power_vanishes_in_an_outage(method):
    result = feederplan.solve(with_outage(), method=method)
    assert (result.total_cost, built(result)) == (pytest.approx(111_883, rel=GAP), {})
    assert result.tables["years"]["shed_mwh"] == pytest.approx([5])
    with_genset = feederplan.evaluate(with_outage(), [{"year": 1, "asset": "dg", "units": 1}])
    assert with_genset.total_cost == pytest.approx(121_883, rel=GAP)


@METHODS
@pytest.mark.parametrize("max_units", [4, 1000, 1_000_000])
def test_a_loose_max_units_hides_no_losses(method, max_units):
    cable = {"upgrade": "cable", "branch": "line", "r_ohm": 0.2, "x_ohm": 0.1}
    study = town(
        mw=0.005,
        kv=0.4,
        branches=[{"branch": "line", "from_bus": "grid", "to_bus": "town", "r_ohm": 1, "x_ohm": 0.2}],
        generators=[pv(0.005, max_units, 1e5)],
        upgrades=[cable | {"capex_per_unit": 1800, "lifetime_years": 20}],
    )
    result = feederplan.solve(study, method=method)
    assert_converges_at(result, 3180.71)
    assert built(result) == {}
    with_cable = feederplan.evaluate(study, [{"year": 1, "asset": "cable", "units": 1}])
    assert with_cable.total_cost == pytest.approx(3187.42, rel=1e-4)


@METHODS
def test_a_renewable_share_is_met_on_a_grid_of_5_kw(method):
    biogas = {"generator": "biogas", "bus": "town", "unit_mw": 0.0025, "cost_per_mwh": 250, "existing_units": 1}
    generators = [biogas, pv(0.0025, 2, 25_000)]
    study = town({"limits.renewable_share": 0.3}, mw=0.005, kv=0.4, r_ohm=0.32, generators=generators)
    assert_converges_at(feederplan.solve(study, method=method), 5406.33)


@pytest.mark.parametrize("min_mw", [0.05, 0])
def test_an_asset_at_its_max_units_has_a_marginal_value(min_mw):
    """Load is shed all year, so a further unit saves 10,000 per MWh, less the cost of its fuel."""
    genset = {"genset": "dg", "unit_mw": 0.2, "min_mw": min_mw, "cost_per_mwh": 200, "max_units": 1}
    gensets = [genset | SITE | {"capex_per_unit": 1e5}]
    result = feederplan.solve(town(substation={"existing_mva": 0.3}, generators=[pv(0.2, 2, 1e5)], gensets=gensets))
    assert figure(result, "marginal_value_per_unit", "dg") == pytest.approx(0.2 * 8760 * 9800, rel=GAP)
    assert figure(result, "marginal_value_per_unit", "pv") == pytest.approx(0.1 * 3000 * 10_000, rel=GAP)


@pytest.mark.parametrize("method", ["benders", pytest.param("monolith", marks=pytest.mark.long)])
def test_a_sound_plan_is_found_beside_one_whose_must_run_output_has_nowhere_to_go(method):
    result = feederplan.solve(stored("must-run-island"), method=method)
    assert (result.status, result.ac_check["violations"]) == ("stalled", 0)
    assert result.lower_bound <= result.total_cost <= 11_011_051


@METHODS
def test_the_expected_cost_breaks_the_ties_of_the_cvar(method):
    study = town(
        {"years": 2, "risk.cvar_weight": 1, "risk.cvar_level": 0.8},
        generators=[pv(0.5, 4, 5e5)],
        futures=[
            {"future": "high", "probability": 0.3, "parent": "low", "branch_year": 1},
            {"future": "low", "probability": 0.7},
        ],
        trends=[{"year": 1, "future": "high", "all_loads": 2}],
    )
    result = feederplan.solve(study, method=method)
    assert_converges_at(result, 1_275_791)
    assert result.objective == pytest.approx(2_156_716, rel=GAP)


@METHODS
def test_a_study_in_thousands_with_negative_prices_and_a_switch_converges(method):
    result = feederplan.solve(stored("thousands"), method=method)
    assert_converges_at(result, 5.6883)


def test_the_renewable_share_of_the_results_is_the_one_that_is_limited():
    """At 1.05 pu, the load draws 9 % more than its nominal demand."""
    bio = {"generator": "bio", "bus": "town", "unit_mw": 1, "cost_per_mwh": 250, "existing_units": 1}
    study = town({"limits.renewable_share": 0.3}, load={"p_exponent": 2}, substation={"vm_pu": 1.05}, generators=[bio])
    (share,) = feederplan.solve(study).tables["years"]["renewable_share"]
    assert 0.3 <= share <= 0.3 * (1 + GAP)


def test_a_derated_substation_that_sheds_load_is_fully_loaded():
    result = feederplan.solve(town(substation={"existing_mva": 2, "profile": "derated"}))
    assert result.tables["years"]["shed_mwh"] == pytest.approx([324], abs=1)
    assert figure(result, "peak_loading_percent", "main") == pytest.approx(100, abs=0.01)


@METHODS
def test_a_study_that_breaks_even_converges(method):
    """Its costs and revenues are each some 700,000, so the losses' error of 50 is large beside their difference."""
    result = feederplan.solve(stored("break-even"), method=method)
    assert (result.status, result.total_cost) == ("converged", pytest.approx(-6641.6, abs=60))


def test_the_final_dispatch_of_a_plan_that_nearly_breaks_even_keeps_the_gap_closed():
    result = feederplan.solve(stored("nearly-even"))
    assert result.status == "converged"
    assert abs(result.total_cost) < 0.01 * result.costs["investment"]
    assert feederplan.evaluate(stored("nearly-even"), result.plan).total_cost == pytest.approx(
        result.total_cost, rel=GAP
    )


def test_a_study_that_costs_nothing_converges():
    result = feederplan.solve(town({"network.unserved_cost_per_mwh": 0}, generators=[pv(0.5, 4, 5e5)]))
    assert (result.status, result.total_cost, result.rel_gap) == ("converged", pytest.approx(0, abs=1e-3), 0)


@pytest.mark.parametrize("name", ["tiny-load", "costly-load"])
def test_benders_and_the_monolith_agree_where_sizes_or_costs_lie_far_apart(name):
    """One has a load of 0.4 kW beside must-run units of 800 kW. In the other, a MWh that is shed costs 1e9."""
    benders = feederplan.solve(stored(name), max_iterations=100)
    monolith = feederplan.solve(stored(name), method="monolith")
    assert benders.status == monolith.status == "converged"
    assert max(benders.lower_bound, monolith.lower_bound) <= (1 + 1e-6) * min(benders.objective, monolith.objective)


def test_a_study_with_a_million_units_a_site_is_still_explained():
    result = feederplan.solve(stored("retired-substation"))
    assert result.status == "infeasible"
    assert 'substation "sub0" exceeds its capacity by' in result.message


@pytest.mark.parametrize("max_units", [8, 100])
def test_no_needless_unit_is_built_where_only_reactive_flows_can_use_up_a_surplus(max_units):
    """The line has to lose 0.1 MW, which takes 2 Mvar at its 0.02 pu. A genset gives 0.45 Mvar, and the PV none."""
    site = {"max_units": max_units, "capex_per_unit": 1e4, "lifetime_years": 1}
    study = tiny(
        {"solver.rel_gap": GAP},
        branches={"r_ohm": 2, "x_ohm": 0.5},
        substations=site | {"unit_mva": 1, "max_export_mw": 1, "existing_mva": 5},
        generators=GENERATOR | {"generator": "pv", "unit_mw": 2.1, "curtailable": False},
        gensets=GENSET | site | {"existing_units": 0, "unit_mw": 0.5, "unit_mvar": 0.45},
    )
    result = feederplan.solve(study)
    assert built(result) == {(1, "g"): 5}
    assert result.lower_bound is not None
