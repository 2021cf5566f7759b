"""pandapower's examples and SimBench's grids, against pandapower's own power flow."""

import random

import pandapower as pp
import pandapower.networks as examples
import pandas
import pytest
import simbench

import feederplan
from tests.cases.importers.helpers import assert_same_flow, imported

pytestmark = pytest.mark.filterwarnings("ignore")


EXAMPLES = "case33bw create_cigre_network_mv create_cigre_network_lv mv_oberrhein panda_four_load_branch"
EXAMPLES += " four_loads_with_branches_out simple_four_bus_system simple_mv_open_ring_net example_simple"
EXAMPLES += " create_kerber_landnetz_kabel_1 create_kerber_vorstadtnetz_kabel_1 create_dickert_lv_network"
EXAMPLES += " create_synthetic_voltage_control_lv_network"
SIMBENCH = "MV-rural--2-sw MV-semiurb--0-sw MV-urban--0-sw MV-rural--1-no_sw LV-rural1--2-sw LV-urban6--0-sw"


@pytest.mark.parametrize("name", EXAMPLES.split())
def test_pandapower_examples(name):
    random.seed(1)
    net = getattr(examples, name)()
    assert imported(net) == 0
    assert_same_flow(net)


@pytest.mark.parametrize("code", SIMBENCH.split())
def test_simbench_grids(code, monkeypatch):
    read_csv = pandas.read_csv

    def read_one_day(path, **options):
        """A year of profiles would take most of the time, and the power flow needs none."""
        return read_csv(path, **options | {"nrows": 96 if str(path).endswith("Profile.csv") else None})

    monkeypatch.setattr(pandas, "read_csv", read_one_day)
    net = simbench.get_simbench_net(f"1-{code}")
    assert imported(net) == 0
    assert_same_flow(net)


def awkward():
    """Return a network with taps, parallel branches, bus switches, elements out of service and an unfed bus."""
    net = examples.create_cigre_network_mv(with_der="all")
    net.trafo[["tap_side", "tap_neutral", "tap_step_percent", "tap_changer_type"]] = ["hv", 0, 1.5, "Ratio"]
    net.trafo[["tap_pos", "pfe_kw", "i0_percent"]] = [-2, 20.0, 0.3]
    net.trafo.loc[1, ["tap_side", "tap_pos", "parallel"]] = ["lv", 1, 2]
    net.load.loc[3, "scaling"] = 2.5
    net.load.loc[4, "in_service"] = False
    net.line.loc[1, "parallel"] = 2
    pp.create_line_from_parameters(net, 2, 1, 2.0, 0.3, 0.3, 200, 0.3)
    pp.create_shunt(net, 9, -0.3, vn_kv=21, step=2, max_step=2)
    for z_ohm in (0, 3):
        bus = pp.create_bus(net, 20)
        pp.create_switch(net, 5, bus, "b", z_ohm=z_ohm)
        pp.create_load(net, bus, 0.01)
    pp.create_line_from_parameters(net, 10, pp.create_bus(net, 20, in_service=False), 3.0, 0.3, 0.3, 300, 0.3)
    pp.create_load(net, pp.create_bus(net, 20, name="island"), 5)
    return net


def test_taps_shunts_switches_and_parallels_reach_the_optimiser_too(capsys):
    assert imported(awkward(), "--pv", "5,9", "--storage", "5", "--wind", "7") == 0
    assert "Buses that no substation feeds" in capsys.readouterr().out
    assert_same_flow(awkward())
    result = feederplan.solve(feederplan.read_study("study", settings={"years": 1}))
    assert result.status == "converged"
    assert result.ac_check["max_voltage_error_pu"] < 5e-4
    assert result.ac_check["relative_loss_error"] < 0.01
    year = {name: values[0] for name, values in result.tables["years"].items()}
    supplied = year["bought_mwh"] - year["sold_mwh"] + year["generated_mwh"] + year["shed_mwh"]
    assert supplied == pytest.approx(year["demand_mwh"] + year["lost_mwh"] + year["storage_lost_mwh"])


def test_what_is_not_modelled_is_an_error_unless_it_is_left_out(capsys):
    net = examples.case33bw()
    pp.create_ward(net, 5, 0.1, 0, 0, 0)
    assert imported(net) == 2
    assert "--leave-out ward" in capsys.readouterr().err
    assert imported(net, "--leave-out", "ward") == 0
    assert "Left out, as asked: 1 ward" in capsys.readouterr().out
