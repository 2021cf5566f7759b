"""The exported network in pandapower, whose flow must be that of our AC check."""

import shutil
import sys
from copy import deepcopy
from math import sqrt
from pathlib import Path

import h5py
import numpy as np
import pandapower
import pytest

import feederplan
from feederplan.cli.main import run
from planning.ac.power_flow import PowerFlow
from tests.cases.importers.helpers import one_transformer, study_of
from tests.planning.test_futures import fork
from tests.studies import steps, tiny

COST = {"capex_per_unit": 1000, "lifetime_years": 20}
PLAN = [{"year": 2, "asset": "thick", "units": 1}, {"year": 2, "asset": "store", "units": 2}]


def branch(name, r_ohm, x_ohm, max_mva, **columns):
    from_bus, to_bus = name.split("-")
    ends = {"from_bus": from_bus, "to_bus": to_bus}
    return {"branch": name, "r_ohm": r_ohm, "x_ohm": x_ohm, "max_mva": max_mva} | ends | columns


def three_levels():
    """A grid with a tap on either side of a transformer, a regulator, an open tie, and most kinds of device."""
    levels = {"hv": 110, "a": 20, "b": 20, "c": 20, "lv": 0.4}
    return tiny(
        {"years": 2, "start_year": 2030, "solver.rel_gap": 1e-4, "network.min_vm_pu": 0.9, "network.max_vm_pu": 1.1},
        buses=[{"bus": bus, "vn_kv": kv, "x": 8 + i / 100, "y": 50} for i, (bus, kv) in enumerate(levels.items())],
        branches=[
            branch("hv-a", 0.05, 2, 20, tap_ratio=0.98, g_us=60, b_us=-40),
            branch("a-b", 2, 1.5, 4, b_us=150, length_km=4, type="thin"),
            branch("b-c", 0.1, 0.5, 5, tap_ratio=0.99, tap_bus="b", b_us=20),
            branch("a-c", 1, 1, 4, b_us=90, length_km=2, closed=False),
            branch("lv-c", 0.002, 0.01, 0.63, tap_ratio=1.025, tap_bus="lv", g_us=5000),
        ],
        upgrades={"upgrade": "thick", "branch": "a-b", "r_ohm": 0.5, "x_ohm": 1, "max_mva": 9, "type": "240"} | COST,
        substations={"bus": "hv", "existing_mva": 40, "vm_pu": 1.01},
        shunts={"shunt": "reactor", "bus": "b", "q_mvar": 0.2, "p_mw": 0.01},
        loads=[
            {"load": "town", "bus": "c", "p_mw": 2, "q_mvar": 0.6, "profile": "demand", "p_exponent": 1},
            {"load": "farm", "bus": "lv", "p_mw": 0.3, "q_mvar": 0.1, "feed_in_mw": 0.05},
            {"load": "mill", "bus": "c", "p_mw": 0.4, "q_mvar": 0.2, "unserved_cost_per_mwh": 60},
        ],
        generators={"generator": "pv", "bus": "c", "unit_mw": 1, "existing_units": 1, "profile": "sun"}
        | {"min_q_ratio": 0.2, "max_q_ratio": 0.2},
        storage={"storage": "store", "bus": "b", "unit_mw": 0.1, "unit_mwh": 0.1, "unit_mvar": 0.05, "max_units": 2}
        | COST,
        capacitors={"capacitor": "bank", "bus": "c", "unit_mvar": 0.1, "existing_units": 1, "switched": False},
        flexible_loads={"flexible_load": "pump", "bus": "b", "p_mw": 0.2, "q_ratio": 0.3},
        profiles=steps(price=[30, 50, 90], demand=[0.5, 1.4, 1], sun=[0.9, 0, 0.3]),
    )


def each_step(net):
    """The loop that the manual shows."""
    for step in net.steps.index:
        for name, values in net.dispatch.items():
            table, column = name.split(".")
            net[table].loc[values.columns, column] = values.loc[step]
        pandapower.runpp(net, numba=False)
        yield step


def stored(folder, table, quantity, stage):
    """A quantity of the first scenario, by name."""
    with h5py.File(Path(folder, "results.h5")) as file:
        group = file["operation"][table]
        return dict(zip(group["names"].asstr()[:], group[quantity][stage, 0].T, strict=True))


def by_name(net, table, column):
    return dict(zip(net[table].name, net[f"res_{table}"][column], strict=True))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return feederplan.evaluate(three_levels(), PLAN, out=tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def exported(result):
    with pytest.warns(UserWarning, match='cannot be capacitive.*"b-c"'):
        return pandapower.from_json(result.export(result.folder / "net.json"))


def test_pandapower_finds_the_flow_of_the_ac_check_in_every_step(result, exported):
    net = deepcopy(exported)
    voltages = stored(result.folder, "buses", "ac_vm_pu", stage=1)
    currents = stored(result.folder, "branches", "ac_current_mva", stage=1)
    supplied = stored(result.folder, "substations", "ac_s_mva", stage=1)
    assert stored(result.folder, "loads", "shed_mw", stage=1)["mill"][2] == pytest.approx(0.4)
    for step in each_step(net):
        assert by_name(net, "bus", "vm_pu") == pytest.approx({bus: pu[step] for bus, pu in voltages.items()}, abs=1e-6)
        assert np.hypot(*net.res_ext_grid.loc[0]) == pytest.approx(supplied["grid"][step], rel=1e-5)
        loadings = by_name(net, "line", "loading_percent") | by_name(net, "trafo", "loading_percent")
        for name, mva in {"hv-a": 20, "a-b": 9, "b-c": 5, "lv-c": 0.63}.items():  # pandapower adds the shunts' current
            assert loadings[name] == pytest.approx(100 * currents[name][step] / mva, abs=0.2)


def test_the_file_keeps_names_lengths_and_limits_and_is_set_to_the_most_stressed_step(result, exported):
    net = deepcopy(exported)
    lines = net.line.set_index("name")
    assert lines.loc["a-b", ["length_km", "std_type", "upgrade", "r_ohm_per_km"]].tolist() == [4, "240", "thick", 0.125]
    assert lines.max_i_ka["a-b"] == pytest.approx(9 / 20 / sqrt(3))
    assert lines.in_service.to_dict() == {"a-b": True, "a-c": False}
    assert (set(net.load.name), set(net.sgen.name)) == ({"town", "farm", "mill", "pump"}, {"pv", "bank"})
    assert net.storage.max_e_mwh.tolist() == [0.2]
    assert (set(net.bus.min_vm_pu), set(net.bus.max_vm_pu)) == ({0.9}, {1.1})
    assert net.steps.hours.sum() == 8760

    pandapower.runpp(net, numba=False)
    stressed = net.res_bus.vm_pu.tolist()
    uses = {}
    for step in each_step(net):
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) / 100
        uses[step] = max(loading, (net.res_bus.vm_pu - 1).abs().max() / 0.1)
        assert (net.res_bus.vm_pu.tolist() == pytest.approx(stressed)) == (step == net.stressed_step)
    assert net.stressed_step == max(uses, key=uses.get)
    assert f"step {net.stressed_step + 1}," in net.notes[0]


def test_the_rounded_taps_keep_a_band_that_the_nearest_ones_would_leave():
    """The dispatch takes the voltage to its limit to save losses. Behind so soft a transformer, that moves easily."""
    taps = {"tap_step": 0.02, "min_tap": -12, "max_tap": 12}
    study = tiny(
        {"network.min_vm_pu": 0.9, "network.max_vm_pu": 1.0, "solver.rel_gap": 1e-6},
        buses=[{"bus": "a", "vn_kv": 110}, {"bus": "b", "vn_kv": 10}],
        branches={"r_ohm": 10, "x_ohm": 10} | taps,
        loads={"q_mvar": 0.5, "profile": "demand"},
        profiles=steps(price=[50] * 48, demand=np.linspace(0.7, 1.1, 48)),
    )
    net = pandapower.from_json(feederplan.evaluate(study, [], out="run").export("net.json"))
    ratios = stored("run", "tap_changers", "ratio", stage=0)["ab"]
    drawn = np.outer(study.profiles["demand"], [0, -1])
    flow = PowerFlow(study, study.tree)
    nearest = 1 + 0.02 * np.rint((ratios - 1) / 0.02)
    exported = 1 + 0.02 * net.dispatch["trafo.tap_pos"][0].to_numpy()
    assert flow.run(drawn, 0.5 * drawn, tap_ratio=nearest[:, None]).vm_pu[:, 1].max() > 1.0001
    assert flow.run(drawn, 0.5 * drawn, tap_ratio=exported[:, None]).vm_pu[:, 1].max() < 1


def test_an_imported_transformer_has_its_nameplate_again():
    net = one_transformer(autoTap=0)
    result = feederplan.evaluate(study_of(net).study, [], out="run")
    exported = pandapower.from_json(result.export("exported.json"))
    assert exported.trafo.sn_mva[0] == pytest.approx(net.trafo.sn_mva[0])


@pytest.mark.long
def test_an_earlier_year_has_none_of_the_later_builds(result, capsys):
    assert run(["export", str(result.folder), "--out", "net.json", "--year", "2030"]) == 0
    assert "the network of year 1 (2030)" in capsys.readouterr().out
    net = pandapower.from_json("net.json")
    assert (net.line.set_index("name").std_type["a-b"], len(net.storage)) == ("thin", 0)


def test_an_on_load_tap_changer_gets_the_nearest_position():
    taps = {"tap_ratio": 1.01, "tap_step": 0.02, "min_tap": -4, "max_tap": 4}
    study = tiny(
        {"network.min_vm_pu": 0.9, "network.max_vm_pu": 1.1},
        buses=[{"bus": "a", "vn_kv": 110}, {"bus": "b", "vn_kv": 10}],
        branches={"r_ohm": 0.1, "x_ohm": 2, "max_mva": 2} | taps,
        profiles=steps(price=[50, 60]),
    )
    result = feederplan.evaluate(study, [], out="run")
    with h5py.File("run/results.h5", "a") as file:
        file["operation"].pop("tap_changers", None)
        file["operation/tap_changers/names"] = ["ab"]
        file["operation/tap_changers/ratio"] = np.reshape([0.957, 1.042], (1, 1, 2, 1))
    net = pandapower.from_json(result.export("net.json"))
    assert net.dispatch["trafo.tap_pos"][0].tolist() == [-3, 2]

    drawn = np.array([[0, -1.0], [0, -1.0]])
    ours = PowerFlow(study, study.tree).run(drawn, 0 * drawn, tap_ratio=np.array([[0.95], [1.05]]))
    for step in each_step(net):
        assert net.res_bus.vm_pu.tolist() == pytest.approx(ours.vm_pu[step], abs=1e-7)
        assert net.res_trafo.loading_percent[0] == pytest.approx(100 * sqrt(ours.current_squared[step, 0]) / 2)


@pytest.mark.long
def test_a_future_has_its_own_network_and_what_is_made_up_is_named():
    result = feederplan.solve(fork(), out="run")
    for future, generators in (("free", 0), ("dear", 1)):
        with pytest.warns(UserWarning) as caught:
            net = pandapower.from_json(result.export("net.json", future=future, force=True))
        said = [str(warning.message) for warning in caught if '"ab"' in str(warning.message)]
        assert "needs a reactance" in said[0] and "no length_km" in said[1]
        pandapower.runpp(net, numba=False)
        assert (len(net.sgen), net.res_ext_grid.p_mw[0]) == (generators, pytest.approx(1 - generators, abs=1e-6))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:These lines have no length_km")
def test_a_feeder_in_an_outage_draws_nothing():
    study = tiny(
        branches={"r_ohm": 1, "x_ohm": 1, "b_us": 500, "g_us": 50},
        substations={"profile": "up"},
        profiles=steps(price=[50, 50], up=[1, 0]),
    )
    with pytest.warns(UserWarning, match='"balance at a", "balance at b"'):
        net = pandapower.from_json(feederplan.evaluate(study, [], out="run").export("net.json"))
    drawn = [np.hypot(*net.res_ext_grid.loc[0]) for _ in each_step(net)]
    assert drawn == pytest.approx([1.016, 0], abs=1e-3)


@pytest.mark.filterwarnings("ignore:These lines have no length_km")
def test_a_result_of_the_last_release_is_exported():
    shutil.copytree(Path(__file__).parents[2] / "hpc/stored/format-1-result", "run")
    net = pandapower.from_json(feederplan.load_result("run").export("net.json", year=1))
    pandapower.runpp(net, numba=False)
    with h5py.File("run/results.h5") as file:
        voltages = file["operation/buses/ac_vm_pu"][0].reshape(len(net.steps), -1)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(voltages[net.stressed_step], abs=1e-6)


def test_what_the_network_lacks_is_named(result, monkeypatch):
    with pytest.raises(feederplan.InputError, match="only a run with a folder"):
        feederplan.evaluate(tiny(), []).export("net.json")
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(feederplan.InputError, match=r"pip install .*\[pandapower\]"):
        result.export("net.json")
