"""Storage, against hand calculations and a published figure."""

import pytest

import feederplan
from tests.planning.hourly import year
from tests.planning.rows import BATTERY
from tests.studies import YEAR, steps, tiny

SMALL_BATTERY = BATTERY | {"unit_mw": 0.5}


@pytest.mark.parametrize(
    ("settings", "battery", "charge_mw", "discharge_mw", "wear"),
    [
        ({}, {}, 0.5, 0.5, 0),
        ({}, {"unit_mwh": 0.2}, 0.2, 0.2, 0),
        ({"step_hours": 0.5}, {"unit_mwh": 0.2}, 0.4, 0.4, 0),  # 0.2 MWh in half an hour
        ({}, {"charge_efficiency": 0.8, "unit_mwh": 0.2}, 0.25, 0.2, 0),  # 0.2 / 0.8 go in
        ({}, {"discharge_efficiency": 0.8, "unit_mwh": 0.2}, 0.2, 0.16, 0),  # 0.2 x 0.8 come out
        ({}, {"min_level": 0.25, "unit_mwh": 0.2}, 0.15, 0.15, 0),  # 0.75 x 0.2 can be used
        ({"step_hours": 2}, {"self_discharge_per_hour": 0.1}, 0.5, 0.5 * 0.81, 0),  # 0.9 x 0.9 is left
        ({}, {"wear_cost_per_mwh": 30}, 0.5, 0.5, 15),  # 30 x 0.5
        ({}, {"wear_cost_per_mwh": 95}, 0, 0, 0),  # more than the spread of prices
    ],
)
def test_storage_shifts_energy_round_the_end_of_a_scenario(settings, battery, charge_mw, discharge_mw, wear):
    """It charges in the last step, at a price of 10, and discharges in the first, at 100."""
    figures = year(settings, storage=SMALL_BATTERY | battery, profiles=steps(price=[100, 10]))
    assert figures["total_cost"] == pytest.approx((100 * (1 - discharge_mw) + 10 * (1 + charge_mw) + wear) / 2)
    assert figures["storage_lost_mwh"] == pytest.approx((charge_mw - discharge_mw) / 2, abs=1e-9)


def test_cycles_loading_and_marginal_values():
    # A second unit is on offer, but far too expensive to be built.
    battery = SMALL_BATTERY | {"unit_mwh": 0.2, "max_units": 1, "capex_per_unit": 1e9, "lifetime_years": 1}
    result = feederplan.solve(tiny(storage=battery, profiles=steps(price=[100, 10])))
    assets = result.tables["assets"]  # the substation, then the battery

    # Every two hours, a unit moves 0.2 MWh across a spread of 90.
    assert assets["cycles"][1] == pytest.approx(YEAR / 2)
    assert assets["marginal_value_per_unit"][1] == pytest.approx(0.2 * 90 * YEAR / 2)

    # While it charges, the substation and the line carry 1.2 of their 10 MVA.
    assert assets["peak_loading_percent"][0] == pytest.approx(12)
    assert result.tables["branches"]["peak_loading_percent"] == pytest.approx([12])


def test_rafiees_battery_delivers_off_peak_energy_at_68_70_a_mwh_and_never_sells_it():
    figures = year(
        storage=BATTERY | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        substations={"max_export_mw": 9, "export_price_profile": "sale"},
        loads={"profile": "demand"},
        profiles=steps(price=[62, 92], sale=[4.34, 6.44], demand=[0, 1]),
    )
    # The 1 MWh that is used in two hours costs 62 / (0.95 x 0.95).
    assert 2 * figures["total_cost"] == pytest.approx(68.7, abs=0.01)
    assert figures["sold_mwh"] == pytest.approx(0, abs=0.01)
