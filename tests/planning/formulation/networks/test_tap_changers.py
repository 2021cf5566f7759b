"""On-load tap changers on branches, against pandapower's flow and between the solvers."""

import numpy as np
import pandapower
import pytest
from scipy.optimize import brentq

import feederplan
from tests.planning.export.test_network import each_step
from tests.planning.hourly import stored_dispatch
from tests.planning.rows import CABLE, GENERATOR, buses, line
from tests.studies import YEAR, built, steps, tiny

TAPS = {"tap_bus": "a", "tap_step": 0.01, "min_tap": -8, "max_tap": 8}
THICK = CABLE | {"branch": "bc", "r_ohm": 1, "x_ohm": 1, "capex_per_unit": 1e6}
PV = GENERATOR | {"bus": "c", "unit_mw": 2.5, "profile": "sun", "curtailable": False}


def regulated(taps=TAPS, max_mva=5, **tables):
    """A regulator a-b feeds a long line b-c. Untapped, c is below its band in step 1, and above it in step 2."""
    feeder = {
        "buses": buses("abc"),
        "branches": [line("ab", 0.1, max_mva=max_mva, **taps), line("bc", 3, length_km=9)],
        "loads": {"bus": "c", "p_mw": 2, "profile": "demand"},
        "generators": PV,
        "substations": {"max_export_mw": 9},
        "profiles": steps(price=[50, 50], demand=[1, 0.1], sun=[0, 1]),
    }
    return tiny({"solver.rel_gap": 1e-4, "network.loss_cost_per_mwh": 10}, **feeder | tables)


def assert_pandapower_keeps_the_limits(result):
    """Runs the exported network, with its own taps and with the real positions nearest to the stored ratios."""
    net = pandapower.from_json(result.export("net.json"))
    ratios = stored_dispatch(result.folder)["tap_changers/ratio"][:, 0]
    for _, ratio in zip(each_step(net), ratios, strict=True):
        exact = (ratio - 1) / net.trafo.tap_step_percent[0] * 100
        assert abs(net.trafo.tap_pos[0] - exact) < 1
        for position in {net.trafo.tap_pos[0], round(exact)}:
            net.trafo["tap_pos"] = position
            pandapower.runpp(net, numba=False)
            assert net.res_bus.vm_pu.between(0.95, 1.05).all()
            assert net.res_trafo.loading_percent[0] <= 100


def test_a_tap_changer_makes_a_cable_needless():
    assert built(feederplan.solve(regulated(taps={}, upgrades=THICK))) == {(1, "cable"): 1}
    result = feederplan.solve(regulated(upgrades=THICK), out="run")
    assert (result.status, built(result)) == ("converged", {})
    assert (result.shed_mwh, result.curtailed_mwh) == pytest.approx((0, 0), abs=1e-6)
    assert_pandapower_keeps_the_limits(result)


def test_must_run_output_needs_the_cable_if_the_taps_cannot_lower_the_voltage_enough():
    result = feederplan.solve(regulated(TAPS | {"max_tap": 1}, upgrades=THICK), out="run")
    assert (result.status, built(result)) == ("converged", {(1, "cable"): 1})
    assert_pandapower_keeps_the_limits(result)


@pytest.mark.filterwarnings("ignore:This run has stalled")
@pytest.mark.parametrize("tap_step", [0.007, 0.0125, 0.015])
def test_the_nearest_real_position_keeps_the_limits_where_they_bind(tap_step):
    """Each step has more output than the band allows, so the voltages lie as near to their limits as they may."""
    generator = PV | {"unit_mw": 6, "curtailable": True, "curtailment_cost_per_mwh": 100}
    profiles = steps(price=[50] * 3, demand=[0, 0.3, 1.3], sun=[1, 0.9, 0])
    study = regulated(TAPS | {"tap_step": tap_step}, generators=generator, profiles=profiles)
    result = feederplan.solve(study, rel_gap=1e-2, out="run")
    assert result.curtailed_mwh > 0
    assert_pandapower_keeps_the_limits(result)


@pytest.mark.parametrize("method", ["benders", "ph", "monolith"])
def test_a_tap_at_the_end_of_its_range_costs_what_a_hand_calculation_gives(method):
    """Losses are least at the highest voltage. Behind the ratio of 0.98, a resistance of 0.04 pu feeds 1 pu."""
    study = tiny(branches={"r_ohm": 4} | TAPS | {"min_tap": -2})
    vm_pu = brentq(lambda vm_pu: vm_pu + 0.04 / vm_pu - 1 / 0.98, 0.9, 1.1)
    result = feederplan.solve(study, method=method, rel_gap=1e-4, out="run")
    assert stored_dispatch("run")["tap_changers/ratio"][0, 0] == pytest.approx(0.98)
    assert result.total_cost == pytest.approx(50 * YEAR * (1 + 0.04 / vm_pu**2), rel=1e-6)


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_the_lp_solver_agrees_with_the_radial_solver(method, monkeypatch):
    study = regulated(upgrades=THICK, profiles=steps(price=[50, 50], demand=[1, 0.5], sun=[0, 0.1]))
    radial = feederplan.solve(study)
    monkeypatch.setattr("planning.second_stage._takes_radial_solver", lambda _: False)
    by_lp = feederplan.solve(study, method=method)
    assert (radial.status, radial.lp_fallbacks, by_lp.status) == ("converged", 0, "converged")
    assert built(by_lp) == built(radial) == {}
    # The LP's tangents leave out some losses, which its AC check measures. Each MWh of them costs 50 + 10.
    years = by_lp.tables["years"]
    left_out_mwh = years["ac_lost_mwh"][0] - years["lost_mwh"][0]
    assert 0 <= left_out_mwh < 0.01 * years["ac_lost_mwh"][0]
    assert by_lp.total_cost + 60 * left_out_mwh == pytest.approx(radial.total_cost)


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_an_upgraded_branch_keeps_its_tap_changer(method):
    larger = CABLE | {"upgrade": "larger", "r_ohm": 0.05, "x_ohm": 0.2}
    result = feederplan.solve(regulated(max_mva=1.5, upgrades=[larger, THICK]), method=method, out="run")
    assert (result.status, built(result)) == ("converged", {(1, "larger"): 1})
    assert_pandapower_keeps_the_limits(result)

    in_place = regulated(branches=[line("ab", 0.05, max_mva=5, **TAPS) | {"x_ohm": 0.2}, line("bc", 3, length_km=9)])
    assert result.total_cost == pytest.approx(feederplan.solve(in_place).total_cost + 5000, rel=2e-4)
    assert np.sign(stored_dispatch("run")["tap_changers/ratio"][:, 0] - 1).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("columns", "fault"),
    [
        ({"tap_step": 1.5}, "tap_step: 1.5 is out of range. .* as in 0.01 for 1 %"),
        ({"tap_step": None}, "tap_step: a value is needed"),
        ({"min_tap": 0, "max_tap": 0}, "max_tap: the tap range is empty"),
        ({"min_tap": 1}, "min_tap: the positions must include 0"),
        ({"tap_step": 0.1, "min_tap": -10}, "min_tap: the turns ratio would fall to 0"),
        ({"tap_bus": None}, "branches, row 1, tap_bus: "),
        ({"tap_bus": "b"}, "branches, row 1, tap_.*substation"),
        ({"switchable": True}, "tap_step: a branch with a tap changer must always be closed"),
        ({"tap_step": 0.1, "min_tap": -2}, "tap_step: the voltage band of .* is narrower than a step"),
    ],
)
def test_bad_input_is_named(columns, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(branches=TAPS | columns)
