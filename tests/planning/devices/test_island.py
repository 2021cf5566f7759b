"""Feeders that have no connection to the grid."""

import pytest

from tests.planning.hourly import cost, year
from tests.planning.rows import GENSET, ISLAND


def test_an_island_sheds_the_load_of_least_value_first():
    loads = [
        {"load": "x", "bus": "b", "p_mw": 1.5, "unserved_cost_per_mwh": 900},
        {"load": "y", "bus": "b", "p_mw": 1.5, "unserved_cost_per_mwh": None},  # the default, 10,000
    ]
    # The genset gives 2 of the 3 MW, at 20 per MWh.
    assert cost(gensets=GENSET, loads=loads, **ISLAND) == pytest.approx(2 * 20 + 900)


def test_an_island_needs_reactive_power_and_passes_the_ac_check():
    tables = ISLAND | {"loads": {"q_mvar": 0.5}, "branches": {"r_ohm": 1, "x_ohm": 2}}
    genset = GENSET | {"bus": "a"}
    with pytest.warns(UserWarning, match="nothing on it gives reactive power"):
        figures = year(gensets=genset, **tables)
    assert figures["shed_mwh"] == pytest.approx(1, abs=1e-3)

    figures = year(gensets=genset | {"unit_mvar": 1}, **tables)
    assert figures["generated_mwh"] == pytest.approx(1 + figures["ac_lost_mwh"], rel=2e-4)
