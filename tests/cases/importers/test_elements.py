"""Limits and devices of a network file are carried over, or named."""

import pandapower as pp
import pytest

import feederplan
from tests.cases.importers.helpers import one_line, study_of

pytestmark = pytest.mark.filterwarnings("ignore")

LIGHT_LOAD = 0.45  # the lowest demand of the made-up day


def hosted_mw(study):
    return feederplan.hosting(study, buses=["end"])["alone"]["end"][-1]["total_mw"]


def flow_with(net, generated_mw):
    net.load["scaling"] = LIGHT_LOAD
    pp.create_sgen(net, 1, generated_mw)
    pp.runpp(net, numba=False)
    return net


def test_hosting_ends_at_the_allowed_loading_of_the_line_and_not_at_a_made_up_substation():
    net = one_line()
    net.load[["p_mw", "q_mvar"]] = [0.001, 0]
    net.line["max_loading_percent"] = 50.0
    mw = hosted_mw(study_of(net).study)
    assert flow_with(net, mw).res_line.loading_percent[0] == pytest.approx(50, rel=1e-3)


def test_hosting_on_an_unrated_line_ends_at_the_voltage_limit():
    net = one_line()
    net.line["max_i_ka"] = 99999.0
    mw = hosted_mw(study_of(net).study)
    assert flow_with(net, mw).res_bus.vm_pu[1] == pytest.approx(1.1, abs=1e-4)


def test_the_limits_of_an_external_grid():
    net = one_line()
    net.ext_grid[["min_p_mw", "max_p_mw", "max_q_mvar", "min_q_mvar"]] = [-0.5, 4.0, 1.0, -1e9]
    result = study_of(net)
    assert result.study.sources[0].existing_mva == 4
    assert result.notes == ["Some limits of external grids: ext_grid0 (max_q_mvar)"]
    assert flow_with(net, hosted_mw(result.study)).res_ext_grid.p_mw[0] == pytest.approx(-0.5, abs=2e-3)


def test_devices_keep_a_size_that_is_not_in_their_output():
    net = one_line()
    pp.create_sgen(net, 1, -2, name="pump")
    pp.create_sgen(net, 1, 0, q_mvar=0.8, name="compensator")
    pp.create_sgen(net, 1, 3, scaling=0, type="PV", name="roofs")
    pp.create_sgen(net, 1, 4, scaling=0, name="standby")
    pp.create_gen(net, 1, 0, max_p_mw=5, controllable=True, name="engine")
    pp.create_load(net, 1, 0, max_p_mw=6)
    pp.create_storage(net, 1, 0.7, float("nan"), name="store")
    result = study_of(net)
    assert {row.name: row.unit_mw for row in result.study.tables["generators"]} == {"engine": 5, "roofs": 3}
    said = "\n".join(result.notes + result.assumptions)
    for words in ("roofs (3 MW)", "standby (4 MW)", "load1 (6 MW)", "max_e_mwh: store (0.7 MW)"):
        assert words in said

    net.gen["in_service"] = False
    net.storage["in_service"] = False
    pp.runpp(net, numba=False)
    ours = feederplan.check(result.study)
    assert ours["load_mw"] + ours["loss_mw"] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)
    assert ours["min_vm_pu"] == pytest.approx(net.res_bus.vm_pu[1], abs=1e-5)


def test_a_surplus_that_the_grid_can_carry_is_not_thrown_away():
    net = one_line()
    pp.create_sgen(net, 1, 20, type="PV")
    study = feederplan.read_study(study_of(net).study, settings={"years": 1})
    years = feederplan.solve(study).tables["years"]
    assert years["generated_mwh"][0] == pytest.approx(20 * (0.22 + 0.24) / 4 * 8760, rel=1e-4)
