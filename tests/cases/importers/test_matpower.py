"""The feeders that MATPOWER ships, against pandapower's power flow."""

import math
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from matpowercaseframes import CaseFrames
from pandapower.converter.pypower import from_ppc
from scipy.io import savemat

from tests.cases.importers.helpers import MATPOWER, assert_same_flow, imported

pytestmark = pytest.mark.filterwarnings("ignore")


FEEDERS = (
    "4_dist 10ba 12da 15da 15nbr 16am 16ci 17me 18 18nbr 22 28da 33bw 33mg 34sa 38si 51ga 51he 69 70da 74ds 85 94pi"
)
FEEDERS += " 118zh 136ma 141 533mt_hi 533mt_lo 1197"


def evaluated(table):
    """Return a table as numbers. Some of its cells are expressions."""
    return np.array([[eval(str(cell), vars(math).copy()) for cell in row] for row in table.to_numpy()], float)


def converted(path):
    """Read a case with another parser, and repeat here the conversions that its trailing code makes."""
    frames = CaseFrames(str(path))
    text = path.read_text()
    bus = evaluated(frames.bus)
    gen = evaluated(frames.gen)
    branch = evaluated(frames.branch)
    base = eval(str(frames.baseMVA))
    if "Vbase^2 / Sbase" in text:
        branch[:, 2:4] /= bus[0, 9] ** 2 / base
    if "[PD, QD]) / 1e3" in text:
        bus[:, 2:4] /= 1e3
    if "pf = 0.85" in text:
        bus[:, 2:4] = bus[:, [2]] * [0.85, math.sqrt(1 - 0.85**2)]
    return {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch}


@pytest.mark.parametrize("name", FEEDERS.split())
def test_matpower_feeders(name):
    assert imported(MATPOWER / f"case{name}.m") == 0
    case = converted(MATPOWER / f"case{name}.m")
    net = from_ppc(case)
    feeding = net.sgen[net.sgen.controllable.ne(True)]  # it turns a negative load into a generator
    pp.create_loads(net, feeding.bus, -feeding.p_mw, -feeding.q_mvar)
    assert_same_flow(net)


def test_the_baran_wu_feeder_from_both_kinds_of_file(capsys):
    savemat("case.mat", {"mpc": converted(MATPOWER / "case33bw.m")})
    assert imported(Path("case.mat")) == 0
    assert "losses 202.68 kW, lowest voltage 0.9131 pu" in capsys.readouterr().out
    assert imported(MATPOWER / "case33bw.m") == 2
    assert "there already" in capsys.readouterr().err
