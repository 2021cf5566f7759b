"""Buildings with a comfort band, against hand calculations and figures from the literature."""

import numpy as np
import pytest

import feederplan
from tests.planning.devices.flexibility.rows import HOUSES, NO_LOAD
from tests.planning.hourly import cost, operated
from tests.studies import YEAR, steps, tiny


def test_a_thermostat_holds_the_set_point_and_a_freed_building_the_edge_of_its_band():
    mw_per_kelvin = 0.025
    hot = steps(price=[50, 50], out=[34, 34])
    for change, indoors_c in (
        ({"existing_units": 0}, 24),  # the default set point is the middle of the band
        ({"existing_units": 0, "set_point_c": 25}, 25),
        ({}, 26),
    ):
        cooling_cost = cost(loads=NO_LOAD, buildings=HOUSES | change, profiles=hot)
        assert cooling_cost == pytest.approx(50 * mw_per_kelvin * (34 - indoors_c))

    cold = steps(price=[50, 50], out=[2, 2])
    heating_cost = cost(loads=NO_LOAD, buildings=HOUSES | {"cooling_kw": 0, "heating_kw": 9}, profiles=cold)
    assert heating_cost == pytest.approx(50 * mw_per_kelvin * (22 - 2))


def test_a_building_cools_ahead_of_an_expensive_hour():
    _, dispatch = operated(buildings=HOUSES, profiles=steps(price=[10, 100], out=[34, 34]))
    assert dispatch["buildings/demand_mw"][1] == pytest.approx(0, abs=1e-9)
    # Without cooling, the second hour takes a temperature T to 0.9 T + 0.1 x 34, and that may be 26.
    assert dispatch["buildings/temperature_c"] == pytest.approx([(26 - 3.4) / 0.9, 26])


def test_a_building_with_no_heating_pays_no_penalty_for_the_cold():
    assert cost(loads=NO_LOAD, buildings=HOUSES, profiles=steps(price=[50, 50], out=[10, 12])) == pytest.approx(0)


@pytest.mark.parametrize("freed", [0, 100])
def test_a_band_that_cannot_be_held_is_a_named_shortfall(freed):
    houses = HOUSES | {"cooling_kw": 1, "existing_units": freed, "discomfort_cost_per_kh": 3}
    result = feederplan.solve(tiny(loads=NO_LOAD, buildings=houses, profiles=steps(price=[0, 0], out=[34, 34])))
    # 1 kW moves 2 kW of heat, which keeps a house 2 / 0.5 = 4 K cooler than outdoors.
    assert result.total_cost == pytest.approx(YEAR * 100 * 3 * (34 - 4 - 26))
    assert 'building "h": outside the comfort band' in result.message


def test_erenoglus_office_has_the_derived_coefficients():
    """A step changes the temperature by a x (outdoors - indoors) - b x duty. The test fits a and b to the dispatch."""
    office = HOUSES | {
        "count": 1,
        "loss_kw_per_k": 1 / (3.6e6 * 6.63e-7),
        "capacity_kwh_per_k": 3620 * 1.01 / 3600,
        "cooling_kw": 10,
    }
    profiles = steps(price=[1, 900, 900, 900, 900, 900], out=[33] * 6)
    _, dispatch = operated({"step_hours": 1 / 12}, buildings=office, profiles=profiles)

    after = dispatch["buildings/temperature_c"]
    before = np.roll(after, 1)
    duty = dispatch["buildings/demand_mw"] / 0.01  # the share of 10 kW
    regressors = np.column_stack([33 - before, -duty])
    a, b = np.linalg.lstsq(regressors, after - before)[0]
    assert a == pytest.approx(0.0344, rel=3e-3)  # 0.419 kW/K x 1/12 h / 1.016 kWh/K
    assert b == pytest.approx(1.64, rel=3e-3)  # 2 x 10 kW x 1/12 h / 1.016 kWh/K


def test_buildings_do_not_heat_while_they_cool():
    """At a negative price they heat in one step and cool in the next, at 0.9 MW. Both at once would draw twice that."""
    _, dispatch = operated(
        loads=NO_LOAD,
        buildings=HOUSES | {"heating_kw": 9},
        substations={"max_export_mw": 0},
        profiles=steps(price=[-50, -50], out=[24, 24]),
    )
    assert dispatch["buildings/demand_mw"] == pytest.approx([0.9, 0.9])
    assert np.ptp(dispatch["buildings/temperature_c"]) > 0.5


def test_freed_buildings_are_shed_at_no_higher_price_than_the_others():
    no_supply = {"loads": NO_LOAD, "substations": {"existing_mva": 0}, "profiles": steps(price=[50, 50], out=[30, 30])}
    freed = cost(buildings=HOUSES, **no_supply)
    on_thermostats = cost(buildings=HOUSES | {"existing_units": 0}, **no_supply)
    assert freed <= on_thermostats
