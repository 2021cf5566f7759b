"""Fleets of electric vehicles, against hand calculations and figures from the literature."""

import numpy as np
import pytest

import feederplan
from tests.planning.devices.flexibility.rows import CARS, CHEAP_UNITS, COMMUTERS, NO_LOAD
from tests.planning.hourly import cost, operated
from tests.studies import built, steps, tiny

# The price is 10 from 2:00 to 5:00, 100 from 18:00 to 22:00, and 50 at other times.
EVENING_PEAK = steps(price=[50] * 2 + [10] * 3 + [50] * 13 + [100] * 4 + [50] * 2)


@pytest.mark.parametrize(
    ("fleet", "per_day"),
    [
        ({"charging": "uncontrolled"}, 2.4 * 100),
        ({}, 2.4 * 10),
        ({"charge_efficiency": 0.75}, 3 * 10 + 0.2 * 50),  # 2.4 / 0.75 = 3.2 MWh do not fit into three hours
        ({"existing_units": 25}, 2.4 * (0.25 * 10 + 0.75 * 100)),  # only a quarter of the cars are steered
        ({"arrival_hour": 3.5}, 1.5 * 10 + 0.9 * 50),
        ({"arrival_hour": 8, "departure_hour": 17}, 2.4 * 50),
        ({"arrival_hour": 21.5, "charging": "uncontrolled"}, 0.5 * 100 + 1.9 * 50),
    ],
)
def test_when_a_fleet_charges(fleet, per_day):
    """The fleet needs 2.4 MWh a day, and charges at up to 1 MW."""
    per_hour = cost(loads=NO_LOAD, fleets=COMMUTERS | fleet, profiles=EVENING_PEAK)
    assert 24 * per_hour == pytest.approx(per_day)


@pytest.mark.parametrize(
    ("fleet", "sold_mwh"),
    [
        ({}, 2.6),  # 5 - 2.4
        ({"min_level": 0.2}, 1.6),  # 2.6 - 0.2 x 5
        ({"discharge_efficiency": 0.9}, 2.34),  # 0.9 x 2.6
        ({"wear_cost_per_mwh": 95}, 0),  # more than the widest spread of prices, 100 - 10
    ],
)
def test_two_way_charging_sells_what_is_left_in_the_evening(fleet, sold_mwh):
    # At a wear cost of 42, discharging pays at a price of 100, but not at 50.
    two_way = COMMUTERS | {"charging": "two-way", "wear_cost_per_mwh": 42}
    _, dispatch = operated(fleets=two_way | fleet, profiles=EVENING_PEAK)
    assert dispatch["fleets/discharge_mw"].sum() == pytest.approx(sold_mwh, abs=1e-5)
    assert dispatch["fleets/level_mwh"][6] == pytest.approx(5)  # full at 7:00
    assert not dispatch["fleets/demand_mw"][7:18].any()


def test_a_lower_target_lets_a_fleet_use_a_cheap_hour_after_its_trip():
    # The trip takes 1 MWh in the second of four hours, and that is bought in the third at 10.
    profiles = steps(price=[100, 0, 10, 100], driving=[0, 1, 0, 0])
    fleet = CARS | {"driving_profile": "driving", "driving_kwh": 10, "departure_level": 0.5}
    assert 4 * cost(loads=NO_LOAD, fleets=fleet, profiles=profiles) == pytest.approx(10)


def test_erenoglus_van_draws_37_73_kwh_in_six_steps():
    van = CARS | {
        "count": 1,
        "battery_kwh": 51.2,
        "charger_kw": 90,
        "driving_kwh": 0.7 * 51.2,
        "charge_efficiency": 0.95,
        "arrival_hour": 9,
        "departure_hour": 18,
        "charging": "uncontrolled",
    }
    _, dispatch = operated({"step_hours": 1 / 12}, fleets=van, profiles=steps(price=[50] * 288))
    demand_mw = dispatch["fleets/demand_mw"]
    # It draws 0.7 x 51.2 / 0.95 kWh, at 7.5 kWh in each step of five minutes, from step 9 x 12 = 108 on.
    assert 1000 * demand_mw.sum() / 12 == pytest.approx(37.73, abs=0.005)
    assert np.flatnonzero(demand_mw > 1e-9).tolist() == list(range(108, 114))


def test_gomess_fleet_trades_only_while_plugged_in_and_its_account_closes():
    driving_mwh = np.zeros(24)
    driving_mwh[[7, 8, 12, 13, 19, 20, 21]] = [2.083, 1.339, 2.661, 2.482, 2.723, 2.321, 2.992]
    daily_driving_mwh = 16.601
    fleet = CARS | {
        "count": 1000,
        "battery_kwh": 25,
        "driving_kwh": 1,
        "driving_profile": "driving",
        "departure_level": 0,
        "charging": "two-way",
        "wear_cost_per_mwh": 2 * 3.25,
    }
    price = 50 - 20 * np.cos((np.arange(24) - 4) * np.pi / 12)  # from 30 at 4:00 to 70 at 16:00
    result, dispatch = operated(
        fleets=fleet,
        profiles=steps(price=price, driving=driving_mwh),
        branches={"max_mva": 20},
        substations={"existing_mva": 20},
    )
    demand_mw = dispatch["fleets/demand_mw"]
    assert not demand_mw[driving_mwh > 0].any()
    assert demand_mw.min() < 0
    assert demand_mw.sum() == pytest.approx(daily_driving_mwh, abs=1e-4)
    # Each MWh that is traded passes the charger twice, at 3.25 each time.
    throughput_mwh = np.abs(demand_mw).sum() - daily_driving_mwh
    assert result.costs["wear"] / 365 == pytest.approx(3.25 * throughput_mwh, rel=1e-4)


def test_a_departure_target_that_the_grid_cannot_meet_is_a_named_shortfall():
    study = tiny(
        loads=NO_LOAD,
        fleets=COMMUTERS | {"unserved_cost_per_mwh": 700},
        substations={"existing_mva": 0.1},
        profiles=steps(price=[0] * 24),
    )
    result = feederplan.solve(study)
    # In the 13 hours of a night, 0.1 MW give 1.3 of the 2.4 MWh.
    assert result.total_cost == pytest.approx(365 * 700 * (2.4 - 1.3))
    assert 'fleet "cars": charge that is missing on departure' in result.message


def test_smart_chargers_are_built_as_the_fleet_grows():
    fleet = COMMUTERS | CHEAP_UNITS | {"max_units": 300}
    result = feederplan.solve(tiny({"years": 2, "growth.all_fleets": 0.5}, fleets=fleet, profiles=EVENING_PEAK))
    assert built(result) == {(1, "cars"): 100, (2, "cars"): 150}


@pytest.mark.parametrize("share", [None, 0])
def test_each_scenario_has_its_own_driving(share):
    """A hundred vehicles drive 10 kWh on some days and 5 on the others, and charge when energy costs 50."""
    fleet = {"fleet": "cars", "bus": "b", "count": 100, "battery_kwh": 60, "charger_kw": 11, "driving_kwh": 10}
    days = [steps(price=[50, 100, 200, 100], drive=[0, driving, 0, 0]) for driving in (1, 0.5)]
    study = tiny(
        {"step_hours": 6, "limits.renewable_share": share},
        loads={"p_mw": 0},
        fleets=fleet | {"driving_profile": "drive", "charge_efficiency": 1},
        scenarios=[{"scenario": "all", "hours": 6000}, {"scenario": "weekend", "hours": 2760}],
        profiles=days[0] + [row | {"scenario": "weekend"} for row in days[1]],
    )
    result = feederplan.solve(study)
    assert (result.status, result.total_cost) == ("converged", pytest.approx(50 * (250 * 1 + 115 * 0.5)))
