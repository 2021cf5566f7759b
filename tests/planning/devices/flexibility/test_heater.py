"""Storage heaters, against hand calculations."""

import pytest

from tests.planning.devices.flexibility.rows import HEATERS, NO_LOAD
from tests.planning.hourly import cost
from tests.studies import steps


@pytest.mark.parametrize(
    ("heater", "expected"),
    [
        ({"existing_units": 0}, 0.2 * (10 + 90) / 2),  # direct heating
        ({}, 0.4 * 10 / 2),
        ({"efficiency": 0.8}, 0.5 * 10 / 2),  # 0.4 / 0.8
        ({"unit_kw": 3}, (0.3 * 10 + 0.1 * 90) / 2),
        ({"unit_kwh": 0.5}, (0.25 * 10 + 0.15 * 90) / 2),  # only 0.05 MWh can be stored
        ({"leak_per_hour": 0.5}, 0.4 * 10 / 2),  # the leak warms the room
        ({"unit_kw": 1, "unserved_cost_per_mwh": 400}, 0.1 * 50 + 0.1 * 400),  # half of the heat is missing
        ({"profile": "cold"}, 0.2 * 10 / 2),
    ],
)
def test_a_storage_heater(heater, expected):
    """The homes need 0.4 MWh over two hours, whose prices are 10 and 90."""
    profiles = steps(price=[10, 90], cold=[0, 1])
    assert cost(loads=NO_LOAD, heaters=HEATERS | heater, profiles=profiles) == pytest.approx(expected)


def test_a_leak_beyond_the_need_for_heat_is_lost():
    heaters = HEATERS | {"leak_per_hour": 0.5, "profile": "cold"}
    profiles = steps(price=[10, 900, 900], cold=[0, 0, 1])
    # Half of the store leaks away in the second hour, so the 0.2 MWh of the third take 0.4 MWh in the first.
    assert 3 * cost(loads=NO_LOAD, heaters=heaters, profiles=profiles) == pytest.approx(0.4 * 10)
