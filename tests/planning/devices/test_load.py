"""Loads: their profiles, their dependence on the voltage, and output behind the meter."""

import pytest

import feederplan
from tests.planning.hourly import operated, year
from tests.studies import YEAR, steps, tiny


def test_a_load_follows_its_profile_and_its_years():
    load = {"profile": "Demand", "first_year": 2, "last_year": 3}
    result = feederplan.solve(tiny({"years": 4}, loads=load, profiles={"demand": 0.5}))
    assert result.tables["years"]["demand_mwh"] == pytest.approx([0, YEAR / 2, YEAR / 2, 0])


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_load_of_constant_impedance_is_a_shunt(method):
    study = tiny(
        branches={"r_ohm": 4, "x_ohm": 3},
        loads={"profile": "demand", "p_mw": 0.8, "q_mvar": 0.3, "p_exponent": 2},
        profiles=steps(price=[50, 50], demand=[1, 1]),
    )
    result = feederplan.solve(study, method=method)
    # In per unit, the substation's voltage of 1 lies across the line and the load in series.
    line_impedance = 0.04 + 0.03j
    load_impedance = 1 / (0.8 - 0.3j)
    current = 1 / (line_impedance + load_impedance)
    assert result.total_cost == pytest.approx(YEAR * 50 * current.real, rel=5e-4)


def test_p_and_q_have_exponents_of_their_own():
    load = {"q_mvar": 0.5, "p_exponent": 1, "q_exponent": 2}
    _, dispatch = operated(loads=load, substations={"vm_pu": 0.96})
    assert dispatch["substations/p_mw"] == pytest.approx(0.96, rel=1e-3)
    assert dispatch["substations/q_mvar"] == pytest.approx(0.5 * 0.96**2, rel=1e-3)


def test_output_behind_the_meter_does_not_narrow_the_flows_of_the_night():
    loads = [
        {"load": "town", "bus": "b", "p_mw": 1},
        {"load": "roofs", "bus": "b", "p_mw": 0, "feed_in_mw": 0.6, "profile": "sun"},
    ]
    figures = year(loads=loads, branches={"r_ohm": 0.1}, profiles=steps(price=[50, 50], sun=[0, 1]))
    assert figures["shed_mwh"] == pytest.approx(0, abs=1e-9)
    assert figures["demand_mwh"] == pytest.approx(0.7, abs=1e-9)  # 1 MW by night and 0.4 MW by day
