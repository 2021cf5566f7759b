"""Demand response, against hand calculations."""

import pytest

import feederplan
from tests.planning.devices.flexibility.rows import NO_LOAD, PUMPS
from tests.planning.hourly import cost, year
from tests.studies import YEAR, steps, tiny


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        ({}, 50),
        ({"shift_share": 0.5}, 30),  # (1.5 x 10 + 0.5 x 90) / 2
        ({"shift_share": 0.5, "max_rise_mw": 0.25}, 40),  # (1.25 x 10 + 0.75 x 90) / 2
        ({"shift_share": 0.5, "shift_cost_per_mwh": 20}, 35),  # 30 + 0.5 x 20 / 2
        ({"curtail_share": 0.2, "curtail_cost_per_mwh": 40}, 45),  # (10 + 0.8 x 90 + 0.2 x 40) / 2
        ({"shift_share": 0.5, "count": 4, "p_mw": 0.25, "existing_units": 1}, 45),  # (1 x 30 + 3 x 50) / 4
        ({"profile": "half"}, 25),
    ],
)
def test_demand_response(load, expected):
    """The pumps usually draw 1 MW in each of two hours, whose prices are 10 and 90."""
    profiles = steps(price=[10, 90], half=[0.5, 0.5])
    assert cost(loads=NO_LOAD, flexible_loads=PUMPS | load, profiles=profiles) == pytest.approx(expected)


def test_load_is_not_shifted_from_one_day_to_another():
    pumps = PUMPS | {"shift_share": 1}
    two_days = steps(price=[10, 10, 90, 90])
    assert cost({"step_hours": 12}, loads=NO_LOAD, flexible_loads=pumps, profiles=two_days) == pytest.approx(50)


def test_flexible_demand_draws_reactive_power_and_can_be_shed():
    figures = year(loads=NO_LOAD, flexible_loads=PUMPS | {"q_ratio": 0.75}, substations={"existing_mva": 1})
    # Q/P = 0.75 is a power factor of 0.8, so 1 MVA serves 0.8 of the 1 MW.
    assert figures["shed_mwh"] == pytest.approx(0.2, rel=5e-3)


def test_shiftable_load_grows_as_all_loads_do():
    study = tiny(
        {"years": 2, "growth.all_loads": 1},
        loads=NO_LOAD,
        flexible_loads=PUMPS | {"shift_share": 0.5},
        profiles=steps(price=[10, 90]),
    )
    years = feederplan.solve(study).tables["years"]
    # An hour costs (1.5 x 10 + 0.5 x 90) / 2 in the first year, and twice that in the second.
    assert years["energy_cost"] == pytest.approx([30 * YEAR, 60 * YEAR])
