"""The AC power flow, against the known figures of a test feeder and against pandapower."""

from pathlib import Path

import numpy as np
import pandapower
import pytest

import feederplan
from planning.ac.power_flow import PowerFlow
from tests.peers import pandapower_flow
from tests.planning.rows import line
from tests.studies import random_study, tiny


def test_the_34_bus_feeder_at_nominal_voltage():
    feederplan.new("study", "bus34")
    substations = Path("study/substations.csv")
    substations.write_text(substations.read_text().replace("1.04", "1"))  # vm_pu
    expected = {"buses": 34, "load_mw": 4.6365, "loss_mw": 0.22172, "min_vm_pu": 0.94169}
    assert feederplan.check("study") == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("seed", range(4))
def test_against_pandapower(seed):
    study = random_study(seed)
    rng = np.random.default_rng(seed)
    shape = (1, len(study.tree.buses))  # step x bus
    p_mw = rng.uniform(-1, 1, shape)
    q_mvar = rng.uniform(-1, 1, shape)

    ours = PowerFlow(study, study.tree).run(p_mw, q_mvar)
    theirs = pandapower_flow(study, p_mw[0], q_mvar[0])
    assert ours.vm_pu[0] == pytest.approx(theirs.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert ours.loss_mw.sum() == pytest.approx(theirs.res_line.pl_mw.sum(), abs=1e-7)
    assert ours.supplied[0].imag == pytest.approx(theirs.res_ext_grid.q_mvar.to_numpy(), abs=1e-6)


def test_a_load_that_no_voltage_can_carry_has_no_flow():
    # A resistance of 0.3 pu delivers at most 1 / (4 x 0.3) = 0.83 MW.
    figures = feederplan.check(tiny(branches={"r_ohm": 30}))
    assert figures == {"buses": 2, "load_mw": 1, "loss_mw": None, "min_vm_pu": None}


# A 110 kV grid feeds b by a transformer, and a line leads on to c. A regulator feeds d from there, a line leads on to
# e, and two transformers feed f from e and g from b.
NOMINAL_KV = {"a": 110, "b": 20, "c": 20, "d": 20, "e": 20, "f": 0.4, "g": 0.4}
TRANSFORMER_MVA = {"ab": 25, "cd": 6, "ef": 0.63, "bg": 0.4}
LINES = ("bc", "de")


@pytest.fixture(scope="module")
def tapped_peer():
    net = pandapower.create_empty_network()
    bus = {name: pandapower.create_bus(net, kv) for name, kv in NOMINAL_KV.items()}
    pandapower.create_ext_grid(net, bus["a"], 1.02)
    pandapower.create_sgens(net, list(bus.values()), 0.0)
    for near, far in LINES:
        pandapower.create_line_from_parameters(net, bus[near], bus[far], 1, 2.5, 2, c_nf_per_km=0, max_i_ka=1)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 2, "tap_changer_type": "Ratio"}
    for (near, far), mva in TRANSFORMER_MVA.items():
        pandapower.create_transformer_from_parameters(
            net, bus[near], bus[far], mva, NOMINAL_KV[near], NOMINAL_KV[far], 3, 5, 6 * mva, i0_percent=1, **tap
        )
    return net


def tapped_study(tapped):
    branches = [line(ends, 2.5, x_ohm=2) for ends in LINES]
    for ends, mva in TRANSFORMER_MVA.items():
        ohm = NOMINAL_KV[ends[1]] ** 2 / mva
        branch = line(ends, 0.03 * ohm, x_ohm=0.04 * ohm, g_us=6e3 / ohm, b_us=-8e3 / ohm, tap_bus=ends[0])
        branches.append(branch | ({"tap_step": 0.02, "min_tap": -4, "max_tap": 4} if ends in tapped else {}))
    buses = [{"bus": name, "vn_kv": kv} for name, kv in NOMINAL_KV.items()]
    return tiny(buses=buses, branches=branches, substations={"vm_pu": 1.02})


@pytest.mark.parametrize("tapped", [["ab"], ["cd"], ["cd", "ef"], ["ab", "cd", "ef", "bg"]], ids="+".join)
def test_tap_changers_against_pandapower(tapped, tapped_peer):
    study = tapped_study(tapped)
    tree = study.tree
    rng = np.random.default_rng(len(tapped))
    size_mw = np.array([1, 5, 2, 2, 2, 0.5, 0.3])
    p_mw, q_mvar = size_mw * rng.uniform(-1, 1, (2, 2, len(size_mw)))  # each is step x bus
    positions = rng.choice([-4, -2, 1, 3], (2, len(tapped)))  # step x tap changer
    ours = PowerFlow(study, tree).run(p_mw, q_mvar, tap_ratio=1 + 0.02 * positions)

    net = tapped_peer
    for step, of_step in enumerate(positions):
        position_of = {tap.branch.name: position for tap, position in zip(tree.tap_changers, of_step, strict=True)}
        net.trafo.tap_pos = [position_of.get(ends, 0) for ends in TRANSFORMER_MVA]
        net.sgen.p_mw = p_mw[step]
        net.sgen.q_mvar = q_mvar[step]
        pandapower.runpp(net, numba=False, trafo_model="pi", calculate_voltage_angles=False)
        assert ours.vm_pu[step] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
        assert ours.supplied[step, 0] == pytest.approx(complex(*net.res_ext_grid.iloc[0]), abs=1e-6)
        current_mva = dict(
            zip((each.branch.name for each in tree.lines), ours.current_squared[step] ** 0.5, strict=True)
        )
        assert [current_mva[ends] for ends in LINES] == pytest.approx(net.res_line.i_ka * 3**0.5 * 20, abs=1e-6)


def test_a_step_without_a_solution_behind_a_tap_changer_leaves_the_others():
    study = tapped_study(["cd", "ef"])
    p_mw = np.zeros((3, 7))
    p_mw[:, 5] = [-0.5, -50, -0.5]
    flow = PowerFlow(study, study.tree).run(p_mw, 0 * p_mw)
    fixed = tapped_study([])
    assert flow.solved.tolist() == [True, False, True]
    assert flow.vm_pu[::2] == pytest.approx(PowerFlow(fixed, fixed.tree).run(p_mw, 0 * p_mw).vm_pu[::2], abs=1e-7)
