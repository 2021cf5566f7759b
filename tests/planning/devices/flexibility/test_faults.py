"""A fault in a row of flexible consumers is reported with its column and its cause."""

import pytest

import feederplan
from tests.planning.devices.flexibility.rows import CARS, CHEAP_UNITS, COMMUTERS, HEATERS, HOUSES
from tests.studies import steps, tiny


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        # The cars are plugged in for 13 hours, in which 1 kW gives 13 of the 24 kWh that they use, and 1.8 kW 23.4.
        (
            {"fleets": COMMUTERS | {"charger_kw": 1}},
            "fleets, row 1, charger_kw: even at full power it has 39 kWh in .*step 7",
        ),
        ({"fleets": COMMUTERS | {"charger_kw": 1.8, "departure_level": 0}}, "charger_kw: even at full power"),
        ({"fleets": COMMUTERS | {"driving_kwh": 60}}, "charger_kw: even at full power"),
        (
            {"fleets": COMMUTERS | {"charging": "V2G"}},
            'charging: "V2G" is not known. Write one of: uncontrolled, smart',
        ),
        ({"fleets": CARS}, "arrival_hour: give both"),
        ({"fleets": COMMUTERS, "profiles": steps(price=[1, 2])}, "need whole days"),
        ({"buildings": HOUSES | {"capacity_kwh_per_k": 0.4}}, "a step of 1 h is longer than its time constant, 0.8 h"),
        ({"buildings": HOUSES | {"min_temperature_c": 27}}, "min_temperature_c: 27 is above max_temperature_c"),
        ({"buildings": HOUSES, "trends": [{"year": 1, "out": 1.1}]}, "outdoor_profile: .* has a growth or a trend"),
        ({"heaters": HEATERS | CHEAP_UNITS | {"max_units": 101}}, "max_units: .* more than count"),
    ],
)
def test_bad_input_is_named(tables, fault):
    one_day = {"profiles": steps(price=[50] * 24, out=[30] * 24)}
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**(one_day | tables))
