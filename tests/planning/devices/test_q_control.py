"""Inverters under cos(phi)(P) and Q(U) control, against their curves and pandapower's flow."""

from math import acos, tan

import pytest
from scipy.optimize import brentq

import feederplan
from tests.peers import pandapower_flow
from tests.planning.hourly import operated, stored_dispatch
from tests.planning.rows import CABLE, GENERATOR
from tests.studies import built, steps, tiny

EXPORT = {"max_export_mw": 9}
PV = GENERATOR | {"profile": "sun", "curtailable": False}
COS_PHI_P = {"q_control": "cos-phi-p", "min_q_ratio": -0.75}  # a cos(phi) of 0.8 at the full rating
Q_U = {"q_control": "q-u", "min_q_ratio": -0.4, "max_q_ratio": 0.4}
FOR_SALE = {"max_units": 1, "capex_per_unit": 1, "lifetime_years": 1}


def test_cos_phi_falls_linearly_from_half_of_the_rating():
    sun = [0.3, 0.5, 0.75, 1]
    _, dispatch = operated(generators=PV | COS_PHI_P, profiles=steps(price=[50] * 4, sun=sun))
    assert dispatch["generators/q_mvar"] == pytest.approx([0, 0, -0.75 * tan(acos(0.9)), -0.75], abs=1e-6)


def test_a_curtailed_inverter_keeps_the_cos_phi_of_its_available_output():
    _, dispatch = operated(generators=PV | COS_PHI_P | {"unit_mw": 4, "curtailable": True}, profiles={"sun": 1})
    assert (dispatch["generators/p_mw"][0], dispatch["generators/q_mvar"][0]) == pytest.approx((1, -0.75))


def test_new_units_follow_the_curve_of_cos_phi_too():
    generator = PV | COS_PHI_P | FOR_SALE | {"unit_mw": 0.4}
    result, dispatch = operated(generators=generator, profiles={"sun": 1})
    assert built(result) == {(1, "g"): 1}
    assert dispatch["generators/q_mvar"] == pytest.approx([-0.75 * 0.8])


@pytest.mark.parametrize("method", ["benders", "monolith"])
def test_q_u_settles_where_its_droop_meets_the_flow_of_pandapower(method):
    """It supplies reactive power in the first step, where the voltage is low, and absorbs it in the second."""
    sun = [0.2, 1]
    demand = [2, 0.2]
    study = tiny(
        {"network.loss_cost_per_mwh": 10},
        branches={"r_ohm": 2, "x_ohm": 3},
        loads={"profile": "demand"},
        substations=EXPORT,
        generators=PV | Q_U | {"unit_mw": 2},
        profiles=steps(price=[50, 50], sun=sun, demand=demand),
    )
    assert feederplan.solve(study, method=method, rel_gap=1e-5, out="run").status == "converged"
    droop = -0.4 / (1.05**2 - 1)  # the ratio of -0.4 is reached at the top of the band

    def off_the_curve(q_mvar, output_mw, demand_mw):
        vm_pu = pandapower_flow(study, [0, output_mw - demand_mw], [0, q_mvar]).res_bus.vm_pu[1]
        return q_mvar - droop * (vm_pu**2 - 1) * output_mw

    expected = [brentq(off_the_curve, -1, 1, (2 * s, d), xtol=1e-7) for s, d in zip(sun, demand, strict=True)]
    assert expected[0] > 0.05 and expected[1] < -0.05
    assert stored_dispatch("run")["generators/q_mvar"][:, 0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("control", "plan"), [({}, {(1, "cable"): 1}), (COS_PHI_P, {}), (Q_U, {})])
def test_reactive_power_makes_a_cable_needless(control, plan):
    study = tiny(
        {"solver.rel_gap": 1e-4},
        branches={"r_ohm": 3, "x_ohm": 2},
        upgrades=CABLE | {"r_ohm": 1, "x_ohm": 1, "capex_per_unit": 1e6},
        substations=EXPORT,
        generators=PV | control | {"unit_mw": 3},
        profiles={"sun": 1},
    )
    assert pandapower_flow(study, [0, 2], [0, 0]).res_bus.vm_pu[1] > 1.05
    result = feederplan.solve(study)
    assert (result.status, built(result)) == ("converged", plan)


@pytest.mark.parametrize(
    ("written", "meant"), [("Q-U", "q-u"), ("Q(U)", "q-u"), ("cos_phi_P", "cos-phi-p"), ("Free", "free"), ("", "free")]
)
def test_a_control_is_read_in_any_case_and_with_any_punctuation(written, meant):
    study = tiny(generators=GENERATOR | Q_U | {"q_control": written})
    assert study.tables["generators"][0].q_control == meant


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        (
            {"generators": GENERATOR | Q_U | {"q_control": "q-v"}},
            'generators, row 1, q_control: "q-v" is not known. Did you mean "q-u". Write one of: free, cos-phi-p, q-u',
        ),
        ({"generators": GENERATOR | {"q_control": "droop"}}, '"droop" is not known. Write one of: free, cos-phi-p'),
        ({"generators": GENERATOR | {"q_control": "cos-phi-p"}}, "min_q_ratio: cos-phi-p needs the ratio at full"),
        ({"generators": GENERATOR | Q_U | {"max_q_ratio": 0}}, "min_q_ratio: q-u needs a range around 0"),
        ({"generators": GENERATOR | Q_U | FOR_SALE}, "q_control: new units cannot follow the voltage"),
        (
            {
                "generators": GENERATOR | Q_U,
                "buses": [{"bus": "a", "vn_kv": 10}, {"bus": "b", "vn_kv": 10, "min_vm_pu": 1}],
            },
            'q_control: q-u is centred on 1 pu, which the band of bus "b" must have inside it',
        ),
        (
            {
                "generators": GENERATOR | Q_U,
                "substations": {"profile": "up"},
                "profiles": steps(price=[50, 50], up=[1, 0]),
            },
            "q_control: q-u is not modelled in an outage",
        ),
    ],
)
def test_bad_input_is_named(tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(**tables)
