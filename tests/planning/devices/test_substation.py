"""Substations: capacity, tariffs, export and tap changers, against hand calculations."""

import pytest

import feederplan
from tests.planning.hourly import cost, operated, year
from tests.planning.rows import BATTERY, GENERATOR
from tests.studies import YEAR, built, steps, tiny

TAP_CHANGER = {"tap_step_pu": 0.02, "min_tap": -2, "max_tap": 2}


def test_the_capacity_of_a_substation_is_exact_without_reactive_power():
    assert year(substations={"existing_mva": 0.6})["bought_mwh"] == pytest.approx(0.6, rel=1e-9)


def test_a_transformer_is_built_when_the_load_outgrows_the_substation():
    substation = {"existing_mva": 1.15, "unit_mva": 1, "max_units": 2, "capex_per_unit": 1e4, "lifetime_years": 30}
    result = feederplan.solve(tiny({"years": 4, "growth.all_loads": 0.1}, substations=substation))
    assert built(result) == {(3, "grid"): 1}  # the load is 1.1 MW in year 2, and 1.21 MW in year 3


def test_each_feeder_buys_at_its_own_price():
    substations = [
        {"substation": "s", "bus": "a", "existing_mva": 5, "price_profile": "price"},
        {"substation": "t", "bus": "b", "existing_mva": 5, "price_profile": "other"},
    ]
    assert cost(substations=substations, branches=[], profiles={"other": 70}) == pytest.approx(70)


def test_export_has_its_own_price_and_limit():
    figures = year(
        substations={"max_export_mw": 0.5, "export_price_profile": "sale"},
        generators=GENERATOR | {"unit_mw": 3},
        profiles={"sale": 20},
    )
    assert figures["sold_mwh"] == pytest.approx(0.5)
    assert figures["bought_mwh"] == pytest.approx(0)
    assert figures["total_cost"] == pytest.approx(-0.5 * 20)


def test_a_peak_charge_above_its_free_level_is_shaved():
    tables = {
        "substations": {"peak_cost_per_mw_day": 110, "free_peak_mw": 0.5},
        "loads": {"profile": "demand"},
        "profiles": steps(price=[50, 50], demand=[0, 2]),
    }
    # The peak is 2 MW, and the battery flattens it to 1 MW.
    assert cost(**tables) == pytest.approx(50 + 110 / 24 * (2 - 0.5))
    assert cost(storage=BATTERY, **tables) == pytest.approx(50 + 110 / 24 * (1 - 0.5))


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_a_tap_takes_whole_steps_within_the_band(method):
    """In the relaxation, the tap would sit at the band's 1.05 pu."""
    study = tiny(branches={"r_ohm": 15}, substations=TAP_CHANGER | {"max_tap": 9})
    result = feederplan.solve(study, method=method)
    years = result.tables["years"]
    assert years["max_vm_pu"] == pytest.approx([1.04])
    # The load receives 0.95 pu times the current that a drop from 1.04 to 0.95 drives through 0.15 pu.
    served_mw = 0.95 * 0.09 / 0.15
    assert years["shed_mwh"][0] / YEAR == pytest.approx(1 - served_mw, rel=2e-3)
    assert result.status == "converged"
    assert result.ac_check["violations"] == 0


def test_a_tap_goes_down_for_generation_and_up_for_load():
    """A flow of 1 MW in either direction changes the voltage by about 0.06 pu, and the band allows 0.05."""
    result, dispatch = operated(
        {"solver.rel_gap": 1e-3},
        generators={"generator": "pv", "bus": "b", "unit_mw": 2, "existing_units": 1, "profile": "sun"},
        substations=TAP_CHANGER | {"max_export_mw": 9, "export_price_profile": "price"},
        branches={"r_ohm": 6},
        profiles=steps(price=[50, 50], sun=[1, 0]),
    )
    assert dispatch["generators/p_mw"] == pytest.approx([2, 0])
    assert not dispatch["loads/shed_mw"].any()
    assert dispatch["substations/p_mw"][0] < 0
    assert result.tables["buses"]["min_vm_pu"][0] == pytest.approx(0.98)


def test_a_price_above_the_cost_of_shedding_is_warned_of():
    with pytest.warns(UserWarning, match="a MWh costs 850,000, and shedding one only 10,000. Is .* in IDR"):
        tiny({"currency": "IDR"}, profiles={"price": 850_000})
