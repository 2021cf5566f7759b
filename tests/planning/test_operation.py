"""Each operating column and key against a hand calculation."""

import math

import pytest

import feederplan
from tests.planning.hourly import year
from tests.studies import YEAR, built, steps, tiny

GENERATOR = {"generator": "g", "bus": "b", "unit_mw": 1, "existing_units": 1}
BATTERY = {"storage": "e", "bus": "b", "unit_mw": 0.5, "unit_mwh": 4, "existing_units": 1}
BLOCKS = {"network.model": "block-losses"}


def test_scenarios_count_by_their_hours_and_steps_by_their_mean():
    scenarios = [{"scenario": "all", "hours": 0.25 * YEAR}, {"scenario": "dear", "hours": 0.75 * YEAR}]
    profiles = [*steps(price=[10, 30]), *({"scenario": "dear", "step": s, "price": 100} for s in (1, 2))]
    assert year(scenarios=scenarios, profiles=profiles)["total_cost"] == pytest.approx(80)


def test_a_load_follows_its_profile_and_its_years():
    load = {"profile": "Demand", "first_year": 2, "last_year": 3}
    result = feederplan.solve(tiny({"years": 4}, loads=load, profiles={"demand": 0.5}))
    assert result.tables["years"]["demand_mwh"] == pytest.approx([0, YEAR / 2, YEAR / 2, 0])


def test_block_losses_join_the_points_of_a_square():
    line = {"r_ohm": 1, "max_mva": 1.6}
    assert year(BLOCKS, branches=line)["lost_mwh"] == pytest.approx(0.01 * (0.64 + 2.4 * 0.2))
    figures = year(BLOCKS | {"network": {"loss_blocks": 8, "loss_cost_per_mwh": 100}}, branches=line)
    assert figures["total_cost"] == pytest.approx(50 * 1.01 + 100 * 0.01)


def test_branch_flow_losses_are_those_of_the_exact_flow():
    received_vm = (1 + math.sqrt(1 - 4 * 0.02)) / 2
    figures = year(branches={"r_ohm": 2})
    assert figures["lost_mwh"] == pytest.approx(0.02 / received_vm**2, rel=0.015)
    assert figures["min_vm_pu"] == pytest.approx(received_vm)


def test_ohms_are_referred_to_the_lower_voltage():
    buses = [{"bus": "a", "vn_kv": 110}, {"bus": "b", "vn_kv": 10}]
    assert year(buses=buses, branches={"r_ohm": 2}) == pytest.approx(year(branches={"r_ohm": 2}))


@pytest.mark.parametrize(
    ("settings", "tables", "served"),
    [
        ({}, {"branches": {"r_ohm": 10}}, 0.95 * 0.05 / 0.1),
        ({"network.min_vm_pu": 0.92}, {"branches": {"r_ohm": 10}}, 0.92 * 0.08 / 0.1),
        ({}, {"branches": {"r_ohm": 10}, "substations": {"vm_pu": 1.02}}, 0.95 * 0.07 / 0.1),
        (
            {},
            {"branches": {"x_ohm": 10}, "loads": {"p_mw": 1, "q_mvar": 1}},
            (math.sqrt(2 - 0.95**2) - 0.95) * 0.95 / 0.2,
        ),
        ({}, {"branches": {"max_mva": 0.6}, "loads": {"q_mvar": 0.75}}, 0.6 * 0.8),
        ({}, {"substations": {"existing_mva": 0.6}, "loads": {"q_mvar": 0.75}}, 0.6 * 0.8),
        (BLOCKS, {"substations": {"existing_mva": 0.6, "max_q_ratio": 0.75}}, 0.6 * 0.8),
    ],
)
def test_load_is_shed_at_each_limit(settings, tables, served):
    figures = year(settings | {"network.unserved_cost_per_mwh": 900}, **tables)
    assert 1 - figures["shed_mwh"] == pytest.approx(served, rel=1e-3)
    assert figures["unserved_cost"] == pytest.approx(900 * figures["shed_mwh"])


def test_the_capacity_of_a_substation_is_exact_without_reactive_power():
    assert year(substations={"existing_mva": 0.6})["bought_mwh"] == pytest.approx(0.6, rel=1e-9)


def test_a_bus_can_have_a_band_of_its_own():
    buses = [{"bus": "a", "vn_kv": 10}, {"bus": "b", "vn_kv": 10, "min_vm_pu": 0.97, "max_vm_pu": 1.01}]
    assert year(buses=buses, branches={"r_ohm": 10})["min_vm_pu"] == pytest.approx(0.97, abs=1e-4)
    export = {"substations": {"max_export_mw": 9, "export_price_profile": "price"}}
    figures = year(buses=buses, branches={"r_ohm": 1}, generators=GENERATOR | {"unit_mw": 5}, **export)
    assert figures["max_vm_pu"] == pytest.approx(1.01, abs=1e-4)


def test_an_open_branch_carries_nothing():
    line = {"from_bus": "a", "to_bus": "b", "x_ohm": 0}
    branches = [line | {"branch": "open", "r_ohm": 0, "closed": False}, line | {"branch": "ab", "r_ohm": 2}]
    assert year(branches=branches)["lost_mwh"] > 0.02


def test_each_feeder_buys_at_its_own_price():
    substation = {"existing_mva": 5, "price_profile": "price"}
    substations = [substation | {"substation": "s", "bus": "a"}, substation | {"substation": "t", "bus": "b"}]
    substations[1]["price_profile"] = "other"
    assert year(substations=substations, branches=[], profiles={"other": 70})["total_cost"] == pytest.approx(70)


@pytest.mark.parametrize(("cost", "output"), [(20, 0.4), (60, 0)])
def test_a_generator_runs_when_it_is_cheaper(cost, output):
    figures = year(generators=GENERATOR | {"cost_per_mwh": cost, "profile": "sun"}, profiles={"sun": 0.4})
    assert (figures["generated_mwh"], figures["curtailed_mwh"]) == pytest.approx((output, 0.4 - output))
    assert figures["total_cost"] == pytest.approx(50 - output * (50 - cost))


def test_a_must_run_generator_runs_anyway():
    assert year(generators=GENERATOR | {"cost_per_mwh": 60, "curtailable": "no"})["total_cost"] == pytest.approx(60)


def test_reactive_power_can_come_from_generators_and_storage():
    tables = {"loads": {"q_mvar": 0.5}, "substations": {"max_q_ratio": 0}}
    generator = GENERATOR | {"unit_mw": 0.5}
    assert year(generators=generator | {"max_q_ratio": 0.6}, **tables)["shed_mwh"] == pytest.approx(0.4)
    two_steps = steps(price=[50, 50])
    assert year(storage=BATTERY | {"unit_mvar": 0.4}, profiles=two_steps, **tables)["shed_mwh"] == pytest.approx(0.2)


def test_a_generator_that_must_absorb_reactive_power_loads_the_substation():
    generator = GENERATOR | {"min_q_ratio": -0.75, "max_q_ratio": -0.75}
    result = feederplan.solve(tiny(generators=generator))
    assert result.tables["assets"]["peak_mva"][0] == pytest.approx(0.75)


def test_export_has_its_own_price_and_limit():
    tables = {"generators": GENERATOR | {"unit_mw": 3}, "profiles": {"sale": 20}}
    figures = year(substations={"max_export_mw": 0.5, "export_price_profile": "sale"}, **tables)
    assert (figures["sold_mwh"], figures["bought_mwh"], figures["total_cost"]) == pytest.approx((0.5, 0, -10))


def test_at_a_negative_price_generation_gives_way():
    assert year(generators=GENERATOR, profiles={"price": -30})["total_cost"] == pytest.approx(-30)


@pytest.mark.parametrize(
    ("settings", "battery", "bought_cheap", "given_back", "wear"),
    [
        ({}, {}, 0.5, 0.5, 0),
        ({}, {"unit_mwh": 0.2}, 0.2, 0.2, 0),
        ({"step_hours": 0.5}, {"unit_mwh": 0.2}, 0.4, 0.4, 0),
        ({}, {"charge_efficiency": 0.8, "unit_mwh": 0.2}, 0.25, 0.2, 0),
        ({}, {"discharge_efficiency": 0.8, "unit_mwh": 0.2}, 0.2, 0.16, 0),
        ({}, {"min_level": 0.25, "unit_mwh": 0.2}, 0.15, 0.15, 0),
        ({"step_hours": 2}, {"self_discharge_per_hour": 0.1}, 0.5, 0.5 * 0.81, 0),
        ({}, {"wear_cost_per_mwh": 30}, 0.5, 0.5, 15),
        ({}, {"wear_cost_per_mwh": 95}, 0, 0, 0),
    ],
)
def test_storage_shifts_energy_round_the_end_of_a_scenario(settings, battery, bought_cheap, given_back, wear):
    figures = year(settings, storage=BATTERY | battery, profiles=steps(price=[100, 10]))
    assert figures["total_cost"] == pytest.approx((100 * (1 - given_back) + 10 * (1 + bought_cheap) + wear) / 2)
    assert figures["storage_lost_mwh"] == pytest.approx((bought_cheap - given_back) / 2, abs=1e-9)


def test_cycles_loading_and_marginal_values():
    candidate = {"max_units": 1, "capex_per_unit": 1e9, "lifetime_years": 1, "unit_mwh": 0.2}
    result = feederplan.solve(tiny(storage=BATTERY | candidate, profiles=steps(price=[100, 10])))
    assets = result.tables["assets"]
    assert assets["cycles"][1] == pytest.approx(YEAR / 2)
    assert assets["marginal_value_per_unit"][1] == pytest.approx(0.2 * 90 * YEAR / 2)
    assert assets["peak_loading_percent"][0] == pytest.approx(12)
    assert result.tables["branches"]["peak_loading_percent"] == pytest.approx([12])


SEASONS = {
    "scenarios": [{"scenario": "all", "hours": YEAR / 2}, {"scenario": "dark", "hours": YEAR / 2}],
    "profiles": [*steps(price=[50], sun=[1]), {"scenario": "dark", "step": 1, "price": 50, "sun": 0}],
}


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_share_is_met_over_the_year_at_its_shadow_price(method):
    dear = GENERATOR | {"cost_per_mwh": 80, "profile": "sun"}
    result = feederplan.solve(tiny({"limits.renewable_share": 0.3}, generators=dear, **SEASONS), method=method)
    assert result.total_cost == pytest.approx(YEAR * (50 + 0.3 * 30))
    assert result.tables["years"]["renewable_share"] == pytest.approx([0.3])
    assert result.tables["years"]["renewable_share_price_per_mwh"] == pytest.approx([30])


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_share_forces_building_and_an_unreachable_one_is_named(method):
    pv = {"generator": "pv", "bus": "b", "unit_mw": 0.2, "profile": "sun", "max_units": 4}
    pv |= {"capex_per_unit": 1e6, "lifetime_years": 1}
    result = feederplan.solve(tiny({"limits.renewable_share": 0.25}, generators=pv, **SEASONS), method=method)
    assert built(result) == {(1, "pv"): 3}
    for change, missed in (({}, "876 MWh"), ({"renewable": False}, "4,380 MWh")):
        study = tiny({"limits.renewable_share": 0.5}, generators=pv | change, **SEASONS)
        result = feederplan.solve(study, method=method)
        assert result.status == "infeasible"
        assert "year 1: " in result.message
        assert f"limits.renewable_share by {missed}" in result.message


def test_must_run_output_that_has_nowhere_to_go_is_named():
    generator = GENERATOR | {"unit_mw": 1.5, "profile": "sun", "curtailable": False}
    result = feederplan.solve(tiny({"years": 2, "growth.all_loads": 1}, generators=generator, **SEASONS))
    assert result.status == "infeasible"
    assert result.message.splitlines()[1:] == [
        '  year 1, scenario "all": generator "g" has must-run output that exceeds what bus "b" can take by 0.5 MW'
    ]


def test_output_behind_the_meter_does_not_narrow_the_flows_of_the_night():
    loads = [
        {"load": "town", "bus": "b", "p_mw": 1},
        {"load": "roofs", "bus": "b", "p_mw": 0, "feed_in_mw": 0.6, "profile": "sun"},
    ]
    figures = year(loads=loads, branches={"r_ohm": 0.1}, profiles=steps(price=[50, 50], sun=[0, 1]))
    assert (figures["shed_mwh"], figures["demand_mwh"]) == pytest.approx((0, 0.7), abs=1e-9)
