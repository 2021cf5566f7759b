"""`import --reinforce`: the upgrades on offer, the operator's costs, and bad input."""

from math import sqrt
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import feederplan
from cases.importers.catalogue import DEFAULT_CATALOGUE, read_catalogue
from planning.ac.power_flow import PowerFlow
from tests.cases.importers.helpers import MATPOWER, imported, one_line, one_transformer, study_of

pytestmark = pytest.mark.filterwarnings("ignore")

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
HEADER = "type,technology,min_kv,max_kv,max_units,lifetime_years,max_i_ka,r_ohm_per_km,x_ohm_per_km,capex_per_km\n"


def ladder(study):
    return sorted(study.tables["upgrades"], key=lambda upgrade: upgrade.strength)


def assert_same_flow_with(upgrade, study, net):
    """Compare a study that has an upgrade in service with a network that pandapower has reinforced."""
    tree = study.topology.tree_of(study.branches, [upgrade.name])
    at_end = np.eye(2)[[tree.index["end"]]]
    flow = PowerFlow(study, tree).run(-net.load.p_mw[0] * at_end, -net.load.q_mvar[0] * at_end)
    pp.runpp(net, numba=False)
    assert flow.vm_pu[0, tree.index["end"]] == pytest.approx(net.res_bus.vm_pu[1], abs=1e-5)
    assert flow.supplied[0, 0] == pytest.approx(complex(*net.res_ext_grid.loc[0]), abs=1e-4)


def test_the_strongest_cable_gets_others_beside_it():
    net = one_line()
    net.line = net.line.iloc[:0]
    pp.create_line(net, 0, 1, 3.0, CABLE, name="line", max_loading_percent=50)
    study = study_of(net, reinforce=True).study
    assert (study.branches["line"].type, study.branches["line"].length_km) == (CABLE, 3)
    upgrades = ladder(study)
    assert [upgrade.capex_per_unit for upgrade in upgrades] == [3 * 80_000, 3 * 100_000, 3 * 120_000]
    one_cable_mva = 0.5 * sqrt(3) * 20 * 0.421
    assert [upgrade.max_mva / one_cable_mva for upgrade in upgrades] == pytest.approx([2, 3, 4], rel=1e-5)
    net.line["parallel"] = 3
    assert_same_flow_with(upgrades[1], study, net)


def test_a_new_transformer_keeps_the_rated_voltages_and_the_tap():
    net = one_transformer(vn_lv_kv=21, tap_pos=2)
    study = study_of(net, reinforce=True).study
    upgrade = ladder(study)[1]
    assert (upgrade.type, upgrade.kind, upgrade.capex_per_unit) == ("63 MVA", "transformer", 1e6)
    assert upgrade.max_mva == pytest.approx(63 * 20 / 21, rel=1e-3)
    standard = pp.load_std_type(net, "63 MVA 110/20 kV", "trafo")
    for column in ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"):
        net.trafo[column] = float(standard[column])
    assert_same_flow_with(upgrade, study, net)


def small_transformer(sn_mva, **columns):
    net = one_transformer(20, 0.4, **columns)
    net.trafo[["sn_mva", "vk_percent", "pfe_kw", "i0_percent"]] = [sn_mva, 4.0, 1.0, 0.3]
    net.load[["p_mw", "q_mvar"]] = [0.4, 0.1]
    return net


@pytest.mark.parametrize("parallel", [1, 2])
def test_a_transformer_is_offered_a_further_unit_of_its_own_type(parallel):
    net = small_transformer(0.5, parallel=parallel)
    study = study_of(net, reinforce=True).study
    (upgrade,) = [upgrade for upgrade in ladder(study) if upgrade.name == "another 500 kVA beside trafo"]
    assert (upgrade.type, upgrade.capex_per_unit) == (f"{parallel + 1} x 500 kVA", 10_000)
    assert upgrade.max_mva == pytest.approx(0.5 * (parallel + 1), rel=0.01)
    net.trafo["parallel"] += 1
    assert_same_flow_with(upgrade, study, net)


@pytest.mark.parametrize(
    ("sn_mva", "types"),
    [(0.5, ["630 kVA", "2 x 500 kVA", "2 x 630 kVA", "3 x 630 kVA"]), (0.8, ["2 x 630 kVA", "3 x 630 kVA"])],
)
def test_a_larger_transformer_is_offered_even_with_a_higher_impedance(sn_mva, types):
    study = study_of(small_transformer(sn_mva), reinforce=True).study
    assert [upgrade.type for upgrade in ladder(study)] == types


def test_the_operator_pays_for_curtailment_and_losses_and_dispatches_nothing():
    net = one_line()
    pp.create_sgen(net, 1, 2, type="PV", name="roofs")
    pp.create_sgen(net, 1, 0.5, max_p_mw=3, controllable=True, name="engine")
    pp.create_storage(net, 1, 1, 2, name="home")
    result = study_of(net, reinforce=True, sites={"storage": ["end"]})
    study = result.study
    engine, roofs = study.tables["generators"]
    assert (engine.unit_mw * study.profiles[engine.profile] == 0.5).all()
    assert (engine.cost_per_mwh, engine.curtailment_cost_per_mwh, roofs.curtailment_cost_per_mwh) == (0, 80, 80)
    assert (study.profiles["price"].any(), study.settings.network.loss_cost_per_mwh) == (False, 80)
    assert [row.name for row in study.tables["storage"]] == ["new storage at end"]
    assert any("left to the customers" in note and "home" in note for note in result.notes)
    assert study.settings.network.repeat_upgrades
    assert study.settings.growth == {"all_loads": 0, "all_generation": 0}


def test_broken_voltage_limits_are_kept():
    net = one_transformer(tap_pos=-8, autoTap=0)
    result = study_of(net, reinforce=True)
    assert result.study.band("end") == (0.9, 1.1)
    assert "broken at no load" in result.assumptions[-1]


def test_a_catalogue_of_many_sizes_gives_three_options_and_is_copied():
    rows = [
        f"{amperes} A,cable,20,20,1,30,{amperes / 1000},{10 / amperes},0.02,{amperes}"
        for amperes in range(100, 999, 50)
    ]
    text = HEADER + "\n".join(rows)
    Path("own.csv").write_text(text)
    pp.to_json(one_line(), "net.json")
    study = feederplan.import_network("net.json", "study", reinforce=True, catalogue="own.csv")
    assert [upgrade.type for upgrade in ladder(study)] == ["250 A", "400 A", "700 A"]
    assert Path("study/candidates/catalogue.csv").read_text() == text


def test_what_cannot_be_priced_is_named(capsys):
    assert imported(one_line(length_km=0, vn_kv=33), "--reinforce") == 2
    message = capsys.readouterr().err
    assert "no row is for a cable at 33 kV, as needed for line" in message
    assert "these lines have none: line" in message
    assert imported(MATPOWER / "case33bw.m", "--reinforce") == 2
    assert "these lines have none: 1-2, 2-3, 3-4, 4-5, 5-6 and 27 more" in capsys.readouterr().err
    assert imported(MATPOWER / "case33bw.m", "--catalogue", str(DEFAULT_CATALOGUE)) == 2
    assert "only --reinforce uses a catalogue" in capsys.readouterr().err
    assert not Path("study").exists()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,cable,20,20,1,30,421,0.1,0.1,9", "row 2, max_i_ka.*0.27 for 270 A"),
        ("a,cable,20,20,1,30,0.4,0.1,0.1,", "row 2, capex_per_km: a cable needs a value"),
        ("a,wire,20,20,1,30,0.4,0.1,0.1,9", 'row 2, technology: "wire" is not known'),
        ("a,Transformer,20,20,1,30,0.4,,,", "row 2, max_i_ka: only a cable has this"),
        ("a,cable,20,20,1,30,0.4,0.1,0.1,9\n" * 2, 'row 3, type: "a" is in row 2 too'),
    ],
)
def test_faults_of_a_catalogue(rows, words):
    Path("own.csv").write_text(HEADER + rows)
    with pytest.raises(feederplan.InputError, match=words):
        read_catalogue(Path("own.csv"))
