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
from tests.planning.rows import CABLE, GENERATOR, buses, line
from tests.studies import steps, tiny

EXPORTING = {"max_export_mw": 99, "existing_mva": 99}
SITE = {"existing_units": 0, "max_units": 5, "capex_per_unit": 1, "lifetime_years": 2, "curtailable": False}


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
        ({"generators": GENERATOR | SITE}, ["--load", "--sites", "g"], "--sites: these are generators"),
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


def sizes(variants):
    return [row["total_mw"] for row in variants]


def test_a_grid_that_is_over_a_limit_gets_zero_with_the_cause(capsys):
    study = saved(tiny(branches={"r_ohm": 9}, generators=GENERATOR | SITE))
    found = hosting(study, "--power-factor", "0.9")
    cause = 'the lower voltage limit of bus "b", which is broken before anything is added'
    for variants in (found["alone"]["a"], found["alone"]["b"], found["together"]):
        assert [(row["total_mw"], row["limit"], row["where"]) for row in variants] == [(0, cause, 'scenario "all"')] * 2
    assert cause in capsys.readouterr().err and cause in Path("found/hosting.csv").read_text().replace('""', '"')


def test_a_grid_that_holds_only_with_its_taps_moved_says_so():
    grid = {"tap_step_pu": 0.02, "min_tap": -2, "max_tap": 2}
    study = tiny(branches={"r_ohm": 6}, substations=grid)
    assert "Give --taps" in feederplan.hosting(study, buses=["b"])["message"]
    found = feederplan.hosting(study, buses=["b"], taps=True, plan=[])
    assert [row["variant"] for row in found["alone"]["b"]] == ["taps set for the load", "+ taps"]


@pytest.mark.parametrize(("r_ohm", "cause"), [(9, "the lower voltage limit"), (90, "the power flow, which has no")])
def test_the_grid_of_another_substation_keeps_its_capacity(r_ohm, cause):
    grid = {"existing_mva": 3, "max_export_mw": 9, "price_profile": "price"}
    study = tiny(
        buses=buses("abcd"),
        branches=[line("ab", r_ohm), line("cd", 0)],
        substations=[grid | {"substation": bus, "bus": bus} for bus in "ac"],
        generators=[GENERATOR | SITE | {"generator": bus, "bus": bus} for bus in "bd"],
    )
    found = feederplan.hosting(study, buses=["b", "d"])
    assert sizes(found["alone"]["b"]) == [0] and found["alone"]["b"][0]["limit"].startswith(cause)
    assert sizes(found["alone"]["d"]) == pytest.approx([3], rel=1e-3)
    assert found["together"][0]["sites_mw"] == pytest.approx({"b": 0, "d": 3}, rel=1e-3)


def test_new_load_against_a_hand_calculation():
    """Behind 2 ohms, P = V (held - V) / r in per unit, of which the town takes 1 MW."""
    grid = {"tap_step_pu": 0.02, "min_tap": -1, "max_tap": 1}
    study = saved(tiny(branches={"r_ohm": 2}, substations=grid, generators=GENERATOR | SITE))
    found = hosting(study, "--load", "--taps", "--buses", "b")
    assert sizes(found["alone"]["b"]) == pytest.approx([0.95 * 0.05 / 0.02 - 1, 0.95 * 0.07 / 0.02 - 1], rel=1e-3)
    assert found["together"] == [] and "The most new load" in Path("found/report.html").read_text()


def test_new_load_draws_at_its_power_factor():
    (row,) = feederplan.hosting(tiny(loads={"p_mw": 0}), buses=["b"], load=True, power_factor=0.8)["alone"]["b"]
    assert row["total_mw"] == pytest.approx(8, rel=1e-3)


def test_a_plan_is_in_place_and_is_kept_for_resuming():
    tables = {"branches": {"max_mva": 0.5}, "upgrades": CABLE, "generators": GENERATOR | SITE | {"max_units": 4}}
    study = saved(tiny({"years": 2}, substations=EXPORTING, **tables))
    Path("plan.csv").write_text("year,asset,units\n2,cable,1\n2,g,3\n")
    assert sizes(hosting(study, "--plan", "plan.csv")["alone"]["b"]) == [0]
    assert feederplan.hosting(study, plan="plan.csv", year=2, out="later", time_limit=0)["status"] == "stopped"
    Path("plan.csv").unlink()
    found = feederplan.resume("later")
    assert sizes(found["alone"]["b"]) == pytest.approx([5 + 1 - 3], rel=1e-3)
    assert sizes(found["together"]) == [1]  # the last of its four units


def test_a_tap_changer_on_a_branch_moves():
    """Its lowest voltage behind the tap is 1 / 1.04, and P = V (V - that) / r."""
    regulator = line("ab", 0, tap_bus="a", tap_step=0.02, min_tap=-2, max_tap=2)
    study = tiny(
        buses=buses("abc"),
        branches=[regulator, line("bc", 5, x_ohm=0)],
        loads={"p_mw": 0},
        substations=EXPORTING,
        generators=GENERATOR | SITE | {"bus": "c"},
    )
    found = feederplan.hosting(study, buses=[], taps=True, out="found")
    assert sizes(found["together"]) == pytest.approx([1.05, 1.05 * (1.05 - 1 / 1.04) / 0.05], rel=1e-3)
    (row,) = csv.DictReader(Path("found/together_by_step.csv").read_text().splitlines())
    assert float(row["ab tap_ratio"]) == pytest.approx(1.04)


def test_an_existing_generator_follows_its_q_u_droop():
    """At the top of the band it takes 0.3 Mvar, and |V - (r + jx)(P - jQ) / V| = 1 gives P."""
    droop = {"curtailable": False, "q_control": "q-u", "min_q_ratio": -0.3, "max_q_ratio": 0.5}
    study = tiny(branches={"r_ohm": 4, "x_ohm": 4}, substations=EXPORTING, generators=GENERATOR | droop)
    (mw,) = sizes(feederplan.hosting(study, buses=["b"])["alone"]["b"])
    assert abs(1.05 - (0.04 + 0.04j) * (mw + 0.3j) / 1.05) == pytest.approx(1, abs=2e-5)


def test_an_outage_step_is_left_out():
    profiles = steps(price=[1, 1], up=[0, 1], sun=[1, 0.5], night=[1, 0])
    study = tiny(substations={"profile": "up", "max_export_mw": 2}, profiles=profiles)
    assert sizes(feederplan.hosting(study, buses=["b"], profile="sun")["alone"]["b"]) == pytest.approx([6], rel=1e-3)
    (row,) = feederplan.hosting(study, buses=["b"], profile="night")["alone"]["b"]
    assert row["total_mw"] == 0 and row["limit"].startswith('an outage of substation "grid"')


def test_nothing_is_curtailed_in_a_worst_case():
    scenarios = [{"scenario": "all", "hours": 8760}, {"scenario": "worst", "hours": 0, "worst_case": True}]
    profiles = [*steps(price=[1], sun=[0.5]), {"scenario": "worst", "step": 1, "price": 1, "sun": 1}]
    found = feederplan.hosting(
        tiny(scenarios=scenarios, profiles=profiles), buses=["b"], profile="sun", curtailment=0.1
    )
    assert sizes(found["alone"]["b"]) == pytest.approx([1, 1], rel=1e-3)


def test_switching_keeps_the_conductors_of_a_plan():
    branches = [line("ab", 0, max_mva=2, switchable=True), line("ba", 0, max_mva=1, switchable=True, closed=False)]
    study = tiny(branches=branches, upgrades=CABLE | {"branch": "ba"}, substations=EXPORTING)
    found = feederplan.hosting(study, buses=["b"], switching=True, plan=[{"year": 1, "asset": "cable", "units": 1}])
    assert sizes(found["alone"]["b"]) == pytest.approx([3, 6], rel=1e-3)


def test_a_calendar_year_and_a_plan_are_named(capsys):
    study = saved(tiny({"years": 3, "start_year": 2030}, upgrades=CABLE))
    Path("builds.csv").write_text("year,asset,units\n2,cable,1\n")
    record = hosting(study, "--year", "2031", "--load", "--plan", "builds.csv")
    assert record["question"]["year"] == 2
    printed = capsys.readouterr().out
    assert "The most new load that fits in 2031, with the plan in place" in printed
    assert "as planned" in printed
    assert "beyond the colour scale" not in Path("found/report.html").read_text()
    with pytest.raises(feederplan.InputError, match="calendar years are 2030 to 2032"):
        feederplan.hosting(study, year=2033)
