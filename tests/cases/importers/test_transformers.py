"""Taps and ratings of imported transformers, against pandapower's power flow."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import feederplan
from planning.ac.power_flow import PowerFlow, base_flow
from tests.cases.importers.helpers import one_transformer, study_of

pytestmark = pytest.mark.filterwarnings("ignore")


def voltage_at(study, position):
    """The voltage behind the one tap changer, at the load of `one_transformer`."""
    (line,) = study.tree.tap_changers
    at_end = np.eye(2)[[line.child]]
    ratio = np.array([[line.branch.tap_ratio + position * line.branch.tap_step]])
    return PowerFlow(study, study.tree).run(-10 * at_end, -3 * at_end, tap_ratio=ratio).vm_pu[0, line.child]


def voltage_in_pandapower(net, position):
    net.trafo["tap_pos"] = position
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu[1]


def test_a_tap_without_a_type_counts_and_an_off_load_one_stays_fixed():
    result = study_of(one_transformer(tap_pos=2, tap_changer_type=None, autoTap=0))
    expected = voltage_in_pandapower(one_transformer(), 2)
    assert feederplan.check(result.study)["min_vm_pu"] == pytest.approx(expected, abs=1e-6)
    assert not result.study.tree.tap_changers
    assert "tap_changer_type" in result.assumptions[0]


def test_positions_count_from_the_present_one_and_a_guess_is_listed():
    net = one_transformer(tap_pos=-2, vn_lv_kv=21)
    result = study_of(net, switches=True)
    branch = result.study.branches["trafo"]
    assert (branch.min_tap, branch.max_tap, branch.switchable) == (-7, 11, False)
    assert "taken to change taps on load: trafo" in result.assumptions[0]
    assert voltage_at(result.study, 11) == pytest.approx(voltage_in_pandapower(net, 9), abs=1e-6)
    assert voltage_at(result.study, -7) == pytest.approx(voltage_in_pandapower(net, -9), abs=1e-6)


def test_a_controlled_tap_on_the_low_voltage_side_stays_within_its_true_range():
    net = one_transformer(hv_kv=20, lv_kv=10, tap_side="lv", tap_pos=1)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    result = study_of(net)
    branch = result.study.branches["trafo"]
    assert "referred to the high-voltage side" in result.assumptions[0]
    assert voltage_at(result.study, -1) == pytest.approx(voltage_in_pandapower(net, 2), abs=1e-3)
    lowest, highest = branch.tap_range
    assert 0 <= lowest - 1 / 1.135 < branch.tap_step
    assert 0 <= 1 / 0.865 - highest < branch.tap_step


@pytest.mark.parametrize(("second_step", "tap_range"), [(1.5, (-9, 5)), (1.0, (0, 0))])
def test_parallel_transformers_move_together_or_not_at_all(second_step, tap_range):
    net = one_transformer(oltc=True)
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["name", "tap_max", "tap_step_percent"]] = ["other", 5, second_step]
    result = study_of(net)
    branch = result.study.branches["trafo + other"]
    assert (branch.min_tap, branch.max_tap) == tap_range
    assert any("cannot move in step" in note for note in result.notes) == (not branch.tap_step)


def test_a_transformer_that_is_fed_from_below_keeps_its_tap():
    net = one_transformer(oltc=True)
    net.ext_grid["bus"] = 1
    result = study_of(net)
    assert not result.study.tree.tap_changers
    assert "fed from their low-voltage side: trafo" in result.notes[0]


@pytest.mark.parametrize("columns", [{"tap_pos": -4}, {"tap_pos": 3, "vn_hv_kv": 115, "vn_lv_kv": 21, "df": 0.9}])
def test_what_overloads_a_winding_in_pandapower_is_over_the_rating(columns):
    net = one_transformer(autoTap=0, **columns)
    net.load[["p_mw", "q_mvar"]] = [2, 23]  # just above the rating, and in phase with the magnetising current
    study = study_of(net).study
    loading = 100 * np.sqrt(base_flow(study).current_squared[0, 0]) / study.branches["trafo"].max_mva
    pp.runpp(net, numba=False)
    assert 1 <= loading / net.res_trafo.loading_percent[0] < 1.002


def test_a_limit_that_the_tap_changer_can_meet_is_not_widened():
    net = one_transformer(tap_pos=-8)
    assert study_of(net).study.band("end") == (0.9, 1.1)
