"""Vehicles, buildings, heaters and demand response, against hand calculations and their papers' checks."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feederplan
from tests.planning.hourly import cost, operated, year
from tests.studies import YEAR, built, random_tables, steps, tiny

CARS = {"fleet": "cars", "bus": "b", "count": 100, "battery_kwh": 50, "charger_kw": 10, "driving_kwh": 24}
NIGHTS = CARS | {"arrival_hour": 18, "departure_hour": 7}
EVENING_PEAK = steps(price=[10 if hour in (2, 3, 4) else 100 if 18 <= hour < 22 else 50 for hour in range(24)])
HOUSE = {"building": "h", "bus": "b", "count": 100, "outdoor_profile": "out", "loss_kw_per_k": 0.5}
HOUSE |= {"capacity_kwh_per_k": 5, "min_temperature_c": 22, "max_temperature_c": 26, "cooling_kw": 9, "cop": 2}
HEATER = {"heater": "t", "bus": "b", "count": 100, "heat_kw": 2, "unit_kw": 8, "unit_kwh": 20}
PUMPS = {"flexible_load": "p", "bus": "b", "p_mw": 1}
SITE = {"capex_per_unit": 1, "lifetime_years": 1}


def alone(**tables):
    return {"loads": {"p_mw": 0}} | tables


@pytest.mark.parametrize(
    ("fleet", "per_day"),
    [
        ({"charging": "uncontrolled"}, 2.4 * 100),
        ({}, 2.4 * 10),
        ({"charge_efficiency": 0.75}, 3 * 10 + 0.2 * 50),
        ({"existing_units": 25}, 2.4 * (0.25 * 10 + 0.75 * 100)),
        ({"arrival_hour": 3.5}, 1.5 * 10 + 0.9 * 50),
        ({"arrival_hour": 8, "departure_hour": 17}, 2.4 * 50),
        ({"arrival_hour": 21.5, "charging": "uncontrolled"}, 0.5 * 100 + 1.9 * 50),
    ],
)
def test_when_a_fleet_charges(fleet, per_day):
    assert 24 * cost(**alone(fleets=NIGHTS | fleet, profiles=EVENING_PEAK)) == pytest.approx(per_day)


@pytest.mark.parametrize(
    ("fleet", "sold_mwh"),
    [({}, 2.6), ({"min_level": 0.2}, 1.6), ({"discharge_efficiency": 0.9}, 2.34), ({"wear_cost_per_mwh": 95}, 0)],
)
def test_two_way_charging_sells_what_is_left_in_the_evening(fleet, sold_mwh):
    _, found = operated(fleets=NIGHTS | {"charging": "two-way", "wear_cost_per_mwh": 42} | fleet, profiles=EVENING_PEAK)
    assert found["fleets/discharge_mw"].sum() == pytest.approx(sold_mwh, abs=1e-5)
    assert found["fleets/level_mwh"][6] == pytest.approx(5)
    assert not found["fleets/demand_mw"][7:18].any()


def test_a_lower_target_lets_a_fleet_use_a_cheap_hour_after_its_trip():
    profiles = steps(price=[100, 0, 10, 100], driving=[0, 1, 0, 0])
    fleet = CARS | {"driving_profile": "driving", "driving_kwh": 10, "departure_level": 0.5}
    assert 4 * cost(**alone(fleets=fleet, profiles=profiles)) == pytest.approx(10)


def test_erenoglus_van_draws_37_73_kwh_in_six_steps():
    van = {"count": 1, "battery_kwh": 51.2, "charger_kw": 90, "driving_kwh": 0.7 * 51.2, "charge_efficiency": 0.95}
    van |= {"arrival_hour": 9, "departure_hour": 18, "charging": "uncontrolled"}
    _, found = operated({"step_hours": 1 / 12}, fleets=CARS | van, profiles=steps(price=[50] * 288))
    assert 1000 * found["fleets/demand_mw"].sum() / 12 == pytest.approx(37.73, abs=0.005)
    assert np.flatnonzero(found["fleets/demand_mw"] > 1e-9).tolist() == list(range(108, 114))


def test_gomess_fleet_trades_only_while_plugged_in_and_its_account_closes():
    driving = np.zeros(24)
    driving[[7, 8, 12, 13, 19, 20, 21]] = 2.083, 1.339, 2.661, 2.482, 2.723, 2.321, 2.992
    fleet = CARS | {"count": 1000, "battery_kwh": 25, "driving_kwh": 1, "driving_profile": "driving"}
    fleet |= {"departure_level": 0, "charging": "two-way", "wear_cost_per_mwh": 2 * 3.25}
    profiles = steps(price=50 - 20 * np.cos((np.arange(24) - 4) * np.pi / 12), driving=driving)
    result, found = operated(
        fleets=fleet, profiles=profiles, branches={"max_mva": 20}, substations={"existing_mva": 20}
    )
    drawn = found["fleets/demand_mw"]
    assert not drawn[driving > 0].any() and drawn.min() < 0
    assert drawn.sum() == pytest.approx(16.601, abs=1e-4)
    assert result.costs["wear"] / 365 == pytest.approx(3.25 * (np.abs(drawn).sum() - 16.601), rel=1e-4)


def test_a_departure_target_that_the_grid_cannot_meet_is_a_named_shortfall():
    tables = alone(fleets=NIGHTS | {"unserved_cost_per_mwh": 700}, substations={"existing_mva": 0.1})
    result = feederplan.solve(tiny(profiles=steps(price=[0] * 24), **tables))
    assert result.total_cost == pytest.approx(365 * 700 * (2.4 - 1.3))
    assert 'fleet "cars": charge that is missing on departure' in result.message


def test_smart_chargers_are_built_as_the_fleet_grows():
    site = NIGHTS | SITE | {"max_units": 300}
    result = feederplan.solve(tiny({"years": 2, "growth.all_fleets": 0.5}, fleets=site, profiles=EVENING_PEAK))
    assert built(result) == {(1, "cars"): 100, (2, "cars"): 150}


def test_a_thermostat_holds_the_set_point_and_a_freed_building_the_edge_of_its_band():
    hot = steps(price=[50, 50], out=[34, 34])
    for house, kelvin in (({"existing_units": 0}, 10), ({"existing_units": 0, "set_point_c": 25}, 9), ({}, 8)):
        assert cost(**alone(buildings=HOUSE | house, profiles=hot)) == pytest.approx(50 * 0.1 * 0.5 * kelvin / 2)
    heated = HOUSE | {"cooling_kw": 0, "heating_kw": 9}
    assert cost(**alone(buildings=heated, profiles=steps(price=[50, 50], out=[2, 2]))) == pytest.approx(25)


def test_a_building_cools_ahead_of_a_dear_hour():
    _, found = operated(buildings=HOUSE, profiles=steps(price=[10, 100], out=[34, 34]))
    assert found["buildings/demand_mw"][1] == pytest.approx(0, abs=1e-9)
    assert found["buildings/temperature_c"] == pytest.approx([(26 - 3.4) / 0.9, 26])


def test_a_building_with_no_heating_is_not_blamed_for_the_cold():
    assert cost(**alone(buildings=HOUSE, profiles=steps(price=[50, 50], out=[10, 12]))) == pytest.approx(0)


@pytest.mark.parametrize("freed", [0, 100])
def test_a_band_that_cannot_be_held_is_a_named_shortfall(freed):
    house = HOUSE | {"cooling_kw": 1, "existing_units": freed, "discomfort_cost_per_kh": 3}
    result = feederplan.solve(tiny(**alone(buildings=house, profiles=steps(price=[0, 0], out=[34, 34]))))
    assert result.total_cost == pytest.approx(YEAR * 100 * 3 * (34 - 4 - 26))
    assert 'building "h": outside the comfort band' in result.message


def test_erenoglus_office_has_the_derived_coefficients():
    office = {"count": 1, "loss_kw_per_k": 1 / (3.6e6 * 6.63e-7), "capacity_kwh_per_k": 3620 * 1.01 / 3600}
    profiles = steps(price=[1, 900, 900, 900, 900, 900], out=[33] * 6)
    _, found = operated({"step_hours": 1 / 12}, buildings=HOUSE | office | {"cooling_kw": 10}, profiles=profiles)
    indoors = found["buildings/temperature_c"]
    duty = found["buildings/demand_mw"] / 0.01
    drift = 33 - np.roll(indoors, 1)
    (a, b), *_ = np.linalg.lstsq(np.column_stack([drift, -duty]), indoors - np.roll(indoors, 1))
    assert (a, b) == pytest.approx((0.0344, 1.64), rel=3e-3)


@pytest.mark.parametrize(
    ("heater", "expected"),
    [
        ({"existing_units": 0}, 0.2 * (10 + 90) / 2),
        ({}, 0.4 * 10 / 2),
        ({"efficiency": 0.8}, 0.5 * 10 / 2),
        ({"unit_kw": 3}, (0.3 * 10 + 0.1 * 90) / 2),
        ({"unit_kwh": 0.5}, (0.25 * 10 + 0.15 * 90) / 2),
        ({"leak_per_hour": 0.5}, 0.4 * 10 / 2),  # the leak warms the room
        ({"unit_kw": 1, "unserved_cost_per_mwh": 400}, 0.1 * 50 + 0.1 * 400),
        ({"profile": "cold"}, 0.2 * 10 / 2),
    ],
)
def test_a_storage_heater(heater, expected):
    assert cost(**alone(heaters=HEATER | heater, profiles=steps(price=[10, 90], cold=[0, 1]))) == pytest.approx(
        expected
    )


def test_a_leak_beyond_the_need_for_heat_is_lost():
    heater = HEATER | {"leak_per_hour": 0.5, "profile": "cold"}
    profiles = steps(price=[10, 900, 900], cold=[0, 0, 1])
    assert 3 * cost(**alone(heaters=heater, profiles=profiles)) == pytest.approx(0.4 * 10)


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        ({}, 50),
        ({"shift_share": 0.5}, 30),
        ({"shift_share": 0.5, "max_rise_mw": 0.25}, 40),
        ({"shift_share": 0.5, "shift_cost_per_mwh": 20}, 35),
        ({"curtail_share": 0.2, "curtail_cost_per_mwh": 40}, 45),
        ({"shift_share": 0.5, "count": 4, "p_mw": 0.25, "existing_units": 1}, 45),
        ({"profile": "half"}, 25),
    ],
)
def test_demand_response(load, expected):
    tables = alone(flexible_loads=PUMPS | load, profiles=steps(price=[10, 90], half=[0.5, 0.5]))
    assert cost(**tables) == pytest.approx(expected)


def test_load_is_not_shifted_from_one_day_to_another():
    tables = alone(flexible_loads=PUMPS | {"shift_share": 1}, profiles=steps(price=[10, 10, 90, 90]))
    assert cost({"step_hours": 12}, **tables) == pytest.approx(50)


def test_flexible_demand_draws_reactive_power_and_can_be_shed():
    figures = year(**alone(flexible_loads=PUMPS | {"q_ratio": 0.75}, substations={"existing_mva": 1}))
    assert figures["shed_mwh"] == pytest.approx(0.2, rel=5e-3)


def flexible_study(seed, freed):
    """`freed` names the tables whose consumers may be made flexible, and says how the fleet charges."""
    rng = np.random.default_rng(seed)
    keys, tables = random_tables(seed, storage=True, share=seed % 2)
    rows = {
        "fleets": NIGHTS | {"count": 20, "charge_efficiency": 0.9, "wear_cost_per_mwh": 5},
        "buildings": HOUSE | {"count": 20, "capacity_kwh_per_k": 20},
        "heaters": HEATER | {"count": 20, "profile": "demand", "unit_kwh": 60, "leak_per_hour": 0.002},
        "flexible_loads": PUMPS | {"count": 20, "p_mw": 0.01, "profile": "demand", "shift_share": 0.3},
    }
    rows["fleets"]["charging"] = "two-way" if "two-way" in freed else "smart"
    for name, row in rows.items():
        site = {"bus": "b1", "existing_units": 0, "capex_per_unit": rng.uniform(10, 900), "lifetime_years": 5}
        tables[name] = [row | site | {"max_units": 20 * (name in freed)}]
    tables["profiles"] = [row | {"out": rng.uniform(20, 36)} for row in tables["profiles"]]
    tables["loads"][0]["p_exponent"] = 1.2
    return feederplan.make_study(keys | {"step_hours": 8}, **tables)


ALL = ("fleets", "two-way", "buildings", "heaters", "flexible_loads")


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_more_flexibility_never_costs_more_and_the_methods_agree(seed):
    results = [feederplan.solve(flexible_study(seed, ALL[:count])) for count in range(len(ALL) + 1)]
    costs = [np.inf if result.status == "infeasible" else result.total_cost for result in results]
    assert all(later <= earlier * (1 + 2e-5) for earlier, later in pairwise(costs))
    for method in ("monolith", "ph"):
        other = feederplan.solve(flexible_study(seed, ALL), method=method, rel_gap=2e-4)
        assert (other.total_cost or np.inf) == pytest.approx(costs[-1], rel=3e-4)


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        (
            {"fleets": NIGHTS | {"charger_kw": 1}},
            "fleets, row 1, charger_kw: even at full power it has 39 kWh in .*step 7",
        ),
        ({"fleets": NIGHTS | {"charger_kw": 1.8, "departure_level": 0}}, "charger_kw: even at full power"),
        ({"fleets": NIGHTS | {"driving_kwh": 60}}, "charger_kw: even at full power"),
        ({"fleets": CARS}, "arrival_hour: give both"),
        ({"fleets": NIGHTS, "profiles": steps(price=[1, 2])}, "need whole days"),
        ({"buildings": HOUSE | {"capacity_kwh_per_k": 0.4}}, "a step of 1 h is longer than its time constant, 0.8 h"),
        ({"buildings": HOUSE | {"min_temperature_c": 27}}, "min_temperature_c: 27 is above max_temperature_c"),
        ({"buildings": HOUSE, "trends": [{"year": 1, "out": 1.1}]}, "outdoor_profile: .* has a growth or a trend"),
        ({"heaters": HEATER | SITE | {"max_units": 101}}, "max_units: .* more than count"),
    ],
)
def test_bad_input_is_named(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**{"profiles": steps(price=[50] * 24, out=[30] * 24)} | tables)


def test_buildings_do_not_heat_while_they_cool():
    """At a negative price they heat in one step and cool in the next, at 0.9 MW. Both at once would draw twice that."""
    house = HOUSE | {"heating_kw": 9}
    grid = {"max_export_mw": 0}
    _, found = operated(**alone(buildings=house, substations=grid, profiles=steps(price=[-50, -50], out=[24, 24])))
    assert found["buildings/demand_mw"] == pytest.approx([0.9, 0.9])
    assert np.ptp(found["buildings/temperature_c"]) > 0.5


def test_freed_buildings_are_shed_at_no_higher_price_than_the_others():
    tables = alone(substations={"existing_mva": 0}, profiles=steps(price=[50, 50], out=[30, 30]))
    assert cost(buildings=HOUSE, **tables) <= cost(buildings=HOUSE | {"existing_units": 0}, **tables)


def test_shiftable_load_grows_as_all_loads_do():
    tables = alone(flexible_loads=PUMPS | {"shift_share": 0.5}, profiles=steps(price=[10, 90]))
    costs = feederplan.solve(tiny({"years": 2, "growth.all_loads": 1}, **tables)).tables["years"]["energy_cost"]
    assert costs == pytest.approx([30 * YEAR, 60 * YEAR])
