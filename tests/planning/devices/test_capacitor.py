"""Capacitor banks, switched and fixed."""

import pytest

from tests.planning.hourly import cost, operated
from tests.studies import built, steps

BANK = {"capacitor": "c", "bus": "b", "unit_mvar": 0.3}


def test_capacitors_are_built_and_switched_in_whole_units():
    result, dispatch = operated(
        {"solver.rel_gap": 1e-3},
        capacitors=BANK | {"max_units": 5, "capex_per_unit": 100, "lifetime_years": 1},
        loads={"q_mvar": 0.7, "profile": "demand"},
        branches={"r_ohm": 2},
        profiles=steps(price=[50, 50], demand=[1, 0.35]),
    )
    # Losses are least at the multiples of 0.3 that are nearest to the load's 0.7 and 0.245 Mvar.
    assert built(result) == {(1, "c"): 2}
    assert dispatch["capacitors/q_mvar"] == pytest.approx([0.6, 0.3])


def test_a_bank_that_is_not_switched_is_always_on():
    with_bank = cost(branches={"r_ohm": 2}, capacitors=BANK | {"existing_units": 2, "switched": False})
    with_capacitive_load = cost(branches={"r_ohm": 2}, loads={"q_mvar": -0.6})
    assert with_bank == pytest.approx(with_capacitive_load, rel=3e-4)
