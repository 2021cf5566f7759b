"""The AC power flow, against the known figures of a test feeder and against pandapower."""

from pathlib import Path

import numpy as np
import pytest

import feederplan
from planning.ac.power_flow import PowerFlow
from tests.peers import pandapower_flow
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
