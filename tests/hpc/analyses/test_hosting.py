"""Hosting capacity, against pandapower's flow."""

import csv
import json
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pytest

import feederplan
from feederplan.cli.main import run
from tests import commands
from tests.commands import saved
from tests.studies import steps, tiny

EXPORTING = {"max_export_mw": 99, "existing_mva": 99}


def hosting(study, *flags):
    assert run(["hosting", str(study), "--out", "found", "--force", *flags]) == 0
    return json.loads(Path("found/hosting.json").read_text())


@pytest.fixture(scope="module")
def worst_excess():
    """In pu of voltage or as a share of a rating, on the Baran-Wu feeder with generation of {bus: (MW, Mvar)}."""
    net = pandapower.networks.case33bw()
    pandapower.create_sgens(net, range(33), 0.0)

    def excess(demand, generation, held_pu=1.0, opened=range(33, 38)):
        net.load.scaling = demand
        net.ext_grid.vm_pu = held_pu
        net.line.in_service = [number not in opened for number in range(1, 38)]
        net.sgen[["p_mw", "q_mvar"]] = [generation.get(bus, (0.0, 0.0)) for bus in range(1, 34)]
        pandapower.runpp(net, numba=False)
        loading = np.nan_to_num(net.res_line.i_ka) * 3**0.5 * 12.66 / np.where(np.arange(37) < 17, 10, 5)
        return max(net.res_bus.vm_pu.max() - 1.1, 0.9 - net.res_bus.vm_pu.min(), loading.max() - 1)

    return excess


def test_each_bus_is_within_two_percent_of_its_limit_and_never_above(worst_excess):
    alone = hosting("bus33-hosting", "--sites", "")["alone"]
    for bus in range(2, 34):
        mw = alone[str(bus)][0]["total_mw"]
        assert worst_excess(0.19, {bus: (mw, 0)}) <= 1e-7 < worst_excess(0.19, {bus: (1.02 * mw, 0)})
    assert alone["18"][0]["limit"] == 'the upper voltage limit of bus "18"'
    assert alone["2"][0]["limit"] == 'the rating of branch "1"'


@pytest.mark.long
def test_the_papers_variants_never_get_worse_and_the_last_holds_in_every_step(worst_excess):
    flags = "--buses", "", "--power-factor", "0.95", "--taps", "--switching", "--curtailment", "0.03"
    together = hosting("bus33-hosting", *flags)["together"]
    totals = [row["total_mw"] for row in together]
    assert totals == sorted(totals) and np.all(np.array(totals[:4]) > 0.95 * np.array([10.444, 12.935, 13.75, 14.272]))

    study = feederplan.read_study("bus33-hosting")
    last = together[-1]
    rows = list(csv.DictReader(Path("found/together_by_step.csv").read_text().splitlines()))
    sites = {"WPP1": (15, "wind"), "WPP2": (28, "wind"), "PV": (21, "solar")}
    for row, (demand,) in zip(rows, study.profiles["demand"], strict=True):
        generation = {bus: (float(row[f"{n} p_mw"]), float(row[f"{n} q_mvar"])) for n, (bus, _) in sites.items()}
        held = float(row["grid vm_pu"])
        assert worst_excess(demand, generation, held, list(map(int, last["open"]))) <= 1e-7
        assert held == pytest.approx(round(held, 2))
        assert all(abs(q) <= 0.32869 * p + 1e-7 for p, q in generation.values())
    for name, (_, profile) in sites.items():
        given = study.hours @ [float(row[f"{name} p_mw"]) for row in rows]
        assert given >= (0.97 - 1e-7) * last["sites_mw"][name] * study.hours @ study.profiles[profile][:, 0]


def test_each_freedom_against_a_hand_calculation():
    """Behind 5 ohms alone, P = V (V - held) / r in per unit."""
    grid = EXPORTING | {"tap_step_pu": 0.02, "min_tap": -1, "max_tap": 1}
    study = saved(
        tiny(branches={"r_ohm": 5}, substations=grid, loads={"p_mw": 0.2}, profiles=steps(price=[1, 1], sun=[1, 0.5]))
    )
    found = hosting(study, "--buses", "b", "--profile", "Sun", "--taps", "--curtailment", "0.1")["alone"]["b"]
    lowered = 0.2 + 1.05 * 0.07 / 0.05
    assert [row["total_mw"] for row in found] == pytest.approx([0.2 + 1.05, lowered, lowered / 0.85], rel=1e-3)


def test_switching_finds_the_stronger_path():
    thick = {
        "branch": "thick",
        "from_bus": "a",
        "to_bus": "b",
        "r_ohm": 0,
        "x_ohm": 0,
        "max_mva": 7,
        "switchable": True,
    }
    branches = [thick | {"closed": False}, thick | {"branch": "thin", "max_mva": 2}]
    found = hosting(saved(tiny(branches=branches, substations=EXPORTING)), "--buses", "b", "--switching")["alone"]["b"]
    assert [(row["total_mw"], row["open"]) for row in found] == [
        (pytest.approx(3, rel=1e-3), ["thick"]),
        (pytest.approx(8, rel=1e-3), ["thin"]),
    ]


def test_it_counts_existing_generation_growth_and_the_export_limit_on_two_ranks():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 0.5, "existing_units": 1, "profile": "sun"}
    study = saved(tiny({"years": 2, "growth.all_loads": 1}, generators=pv, profiles={"sun": 0.6}))
    assert commands.run("hosting", study, "--year", 2, "--ranks", 2, "--out", "found").returncode == 0
    rows = list(csv.DictReader(Path("found/hosting.csv").read_text().splitlines()))
    assert [float(row["hosting_mw"]) for row in rows] == pytest.approx([1.7, 1.7], rel=1e-3)
    assert rows[0]["limit"] == 'the export limit of substation "grid"'


@pytest.mark.parametrize(
    ("tables", "flags", "fault"),
    [
        ({"branches": {"r_ohm": 9}}, [], 'year 1, scenario "all": the lower voltage limit of bus "b" is broken before'),
        ({}, ["--taps"], "no substation has a tap changer"),
        ({}, ["--switching"], "no switch can move"),
        ({}, ["--buses", "x"], '--buses: the study has no bus "x"'),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tables, flags, fault, capsys):
    assert run(["hosting", str(saved(tiny(**tables))), "--out", "found", *flags]) == 2
    assert fault in capsys.readouterr().err and not Path("found").exists()


def test_a_site_is_not_filled_to_its_cap_past_a_size_that_breaks_a_limit():
    """The voltage peaks at about 6 MW, and is within its limit again at 10."""
    site = {"generator": "g", "bus": "b", "unit_mw": 1, "max_units": 10, "capex_per_unit": 1, "lifetime_years": 1}
    line = {"r_ohm": 1, "x_ohm": 4, "max_mva": 30}
    study = tiny(
        {"network.max_vm_pu": 1.0304}, branches=line, loads={"p_mw": 0.2}, substations=EXPORTING, generators=site
    )
    found = feederplan.hosting(study, buses=["b"])
    assert found["together"][0]["total_mw"] == pytest.approx(found["alone"]["b"][0]["total_mw"], rel=1e-3)
    assert found["together"][0]["total_mw"] < 6


def test_a_load_that_follows_the_voltage_takes_less_below_one_pu():
    study = saved(tiny(loads={"p_exponent": 2}, substations={"vm_pu": 0.97}))
    assert hosting(study, "--buses", "b")["alone"]["b"][0]["total_mw"] == pytest.approx(0.97**2, rel=1e-3)


def test_a_power_factor_gains_on_a_reactive_line():
    """The plant gives Q at full output and takes some on the way there."""
    study = saved(tiny(branches={"r_ohm": 1, "x_ohm": 4, "max_mva": 30}, loads={"p_mw": 0.2}, substations=EXPORTING))
    found = hosting(study, "--buses", "b", "--power-factor", "0.95")["alone"]["b"]
    as_built = 0.2 + (0.95**2 + 0.95 * (17 - 16 * 0.95**2) ** 0.5) / 0.17  # where the voltage has sunk to 0.95 pu
    assert found[0]["total_mw"] == pytest.approx(as_built, rel=1e-3) and found[1]["total_mw"] > 1.02 * as_built


@pytest.mark.parametrize(
    ("mine", "flags"), [("report.html", []), ("hosting.csv", []), ("study/notes.txt", ["--force"])]
)
def test_a_users_files_stay(mine, flags):
    study = saved(tiny())
    if flags:
        hosting(study)
    Path("found", mine).parent.mkdir(exist_ok=True)
    Path("found", mine).write_text("mine")
    assert run(["hosting", str(study), "--out", "found", *flags]) == 2
    assert Path("found", mine).read_text() == "mine"
