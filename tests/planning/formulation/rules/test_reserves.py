"""Spinning reserve and energy kept back for a blackout, against hand calculations."""

from pathlib import Path

import pytest

import feederplan
from tests.planning.hourly import cost
from tests.planning.rows import BATTERY, GENSET, ISLAND
from tests.studies import YEAR, steps, tiny

SHORTFALL_COST = 1000  # the default of reserve.shortfall_cost_per_mwh


def test_spinning_reserve_starts_a_second_unit_or_is_a_named_shortfall():
    """The load and its reserve need 1.1 MW of running units, and one unit has 1.05 MW."""
    genset = GENSET | {"unit_mw": 1.05, "cost_per_hour": 5}
    reserve = {"reserve.load_share": 0.1}
    assert cost(reserve, gensets=genset | {"existing_units": 2}, **ISLAND) == pytest.approx(20 + 2 * 5)

    one_unit = tiny(reserve | {"reserve.shortfall_cost_per_mwh": 200}, gensets=genset, **ISLAND)
    result = feederplan.solve(one_unit, out="run")
    assert result.total_cost == pytest.approx(YEAR * (20 + 5 + 0.05 * 200))
    assert 'island "rock": spinning reserve, MW' in result.message
    assert result.tables["shortfalls"]["worst"] == pytest.approx([0.05])
    assert "spinning reserve" in Path("run/shortfalls.csv").read_text()
    assert "Needs that the plan does not meet" in feederplan.report("run").read_text()


def test_renewable_output_needs_reserve_too():
    """The PV serves the whole load for nothing, and a reserve keeps the genset idling at 5 an hour."""
    pv = {"generator": "pv", "bus": "b", "unit_mw": 1, "existing_units": 1}
    tables = ISLAND | {"gensets": GENSET | {"cost_per_hour": 5}, "generators": pv}
    assert cost(**tables) == pytest.approx(0)
    assert cost({"reserve.renewable_share": 0.25}, **tables) == pytest.approx(5)


@pytest.mark.parametrize(
    ("reserve", "kept_mwh", "lacking_mwh"),
    [
        ({"blackout_hours": 2.5}, 2.5, 0),
        ({"blackout_hours": 7, "blackout_load_share": 0.5}, 3.5, 0),
        ({"blackout_hours": 5}, 4, 1),
    ],
)
def test_energy_kept_back_for_a_blackout_is_not_traded(reserve, kept_mwh, lacking_mwh):
    per_hour = cost({"reserve": reserve}, storage=BATTERY, profiles=steps(price=[10, 10, 90, 90]))
    # The rest of the battery's 4 MWh earns a spread of 80, once in four hours.
    earnings = 80 * (4 - kept_mwh) / 4
    assert per_hour == pytest.approx(50 - earnings + SHORTFALL_COST * lacking_mwh)


def test_a_blackout_needs_power_as_well_as_energy():
    weak_battery = BATTERY | {"unit_mw": 0.6}
    per_hour = cost({"reserve.blackout_hours": 1}, storage=weak_battery, profiles=steps(price=[50, 50]))
    assert per_hour == pytest.approx(50 + SHORTFALL_COST * (1 - 0.6))
