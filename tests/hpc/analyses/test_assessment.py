"""`assess`, against pandapower's flow and hand calculations."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import feederplan
from decomposition.errors import Stopped
from feederplan.cli.main import run
from hpc.analyses import assessment
from planning.analyses.assessment import violations
from tests.commands import saved
from tests.peers import pandapower_flow
from tests.planning.report.test_report import MARKUP, browser, drawn, opened  # noqa: F401
from tests.planning.rows import BATTERY, CABLE, GENERATOR, GENSET, ISLAND, buses, line, ring
from tests.studies import YEAR, steps, tiny

FOR_SALE = {"max_units": 3, "capex_per_unit": 1, "lifetime_years": 2}
NEW = FOR_SALE | {"existing_units": 0}
FUTURES = {
    "futures": [
        {"future": "calm", "probability": 0.5},
        {"future": "boom", "probability": 0.5, "parent": "calm", "branch_year": 2},
    ],
    "trends": [{"year": 2, "future": "boom", "all_loads": 3}],
}


def found(study, plan=None, columns=("element", "kind", "worst", "limit", "hours")):
    rows = feederplan.assess(study, plan)["violations"]
    return [pytest.approx(tuple(row[column] for column in columns), abs=1e-6) for row in rows]


def table(folder="found"):
    return list(csv.DictReader(Path(folder, "violations.csv").read_text().splitlines()))


def test_every_row_against_pandapower(monkeypatch):
    monkeypatch.setattr(violations, "_BATCH_BUS_STEPS", 8)  # two steps at once
    demand = [1, 0.2, 0.8]
    sun = [0, 1, 0.1]
    study = tiny(
        {"years": 2, "growth.all_loads": 0.3, "growth.all_generation": 0.2},
        buses=buses("abcd"),
        branches=[line("ab", 1, max_mva=2.1), line("bc", 2, max_mva=1.7), line("bd", 3, max_mva=9)],
        loads={"bus": "c", "p_mw": 1.4, "q_mvar": 0.3, "profile": "demand"},
        generators=GENERATOR | {"bus": "d", "unit_mw": 2.2, "profile": "sun"},
        substations={"existing_mva": 2, "max_export_mw": 1.5},
        profiles=steps(price=[1] * 3, demand=demand, sun=sun),
    )
    values = {}  # by year, element, kind and limit: the value in each step
    for year in (1, 2):
        for drawn_share, sun_share in zip(demand, sun, strict=True):
            load = drawn_share * 1.3 ** (year - 1)
            net = pandapower_flow(
                study, [0, 0, -1.4 * load, 2.2 * sun_share * 1.2 ** (year - 1)], [0, 0, -0.3 * load, 0]
            )
            p_mw, q_mvar = net.res_ext_grid.iloc[0]
            measured = {("grid", "capacity", 2): np.hypot(p_mw, q_mvar), ("grid", "export", 1.5): -p_mw}
            for bus, vm_pu in zip("abcd", net.res_bus.vm_pu, strict=True):
                measured |= {(bus, "overvoltage", 1.05): vm_pu, (bus, "undervoltage", 0.95): vm_pu}
            for branch, i_ka in zip(study.tables["branches"], net.res_line.i_ka, strict=True):
                measured[branch.name, "overload", branch.max_mva] = i_ka * 3**0.5 * 10
            for key, value in measured.items():
                values.setdefault((year, *key), []).append(value)
    expected = {}
    for (year, element, kind, limit), by_step in values.items():
        beyond = [value for value in by_step if (value < limit if kind == "undervoltage" else value > limit)]
        if beyond:
            worst = max(beyond, key=lambda value: abs(value - limit))
            expected[year, element, kind] = pytest.approx((worst, limit, YEAR / 3 * len(beyond)), abs=1e-6)
    assert len({kind for _, _, kind in expected}) == 5

    assert run(["assess", str(saved(study)), "--out", "found"]) == 0
    figures = ("worst", "limit", "hours")
    ours = {(int(row["year"]), row["element"], row["kind"]): tuple(float(row[f]) for f in figures) for row in table()}
    assert ours == expected


def test_a_sound_grid_has_a_table_with_only_its_header(capsys):
    assert run(["assess", str(saved(tiny())), "--out", "found"]) == 0
    assert Path("found/violations.csv").read_text().startswith("year,element,kind,worst,limit,hours,") and not table()
    assert "no limit is broken" in capsys.readouterr().out


def test_a_scenario_of_no_hours_counts():
    scenarios = [{"scenario": "all", "hours": YEAR}, {"scenario": "worst", "hours": 0}]
    profiles = [*steps(price=[1], demand=[1]), {"scenario": "worst", "step": 1, "price": 1, "demand": 3}]
    study = tiny(branches={"max_mva": 2}, loads={"profile": "demand"}, scenarios=scenarios, profiles=profiles)
    assert found(study, columns=("worst", "hours", "loading_percent", "scenario")) == [(3, 0, 150, "worst")]


def test_a_feeder_without_a_solution_is_named_and_hides_no_other():
    study = tiny(
        buses=buses("abcd"),
        branches=[line("ab", 1), line("cd", 0, max_mva=1)],
        substations=[{"substation": bus, "bus": bus, "existing_mva": 9, "price_profile": "price"} for bus in "ac"],
        loads=[{"load": "b", "bus": "b", "p_mw": 1, "profile": "demand"}, {"load": "d", "bus": "d", "p_mw": 2}],
        profiles=steps(price=[1, 1], demand=[1, 90]),
    )
    assert found(study) == [("a", "no_solution", None, None, YEAR / 2), ("cd", "overload", 2, 1, YEAR)]


def test_a_plans_units_serve_for_their_lifetime_and_do_not_grow():
    study = tiny(
        {"years": 4, "growth.all_generation": 1},
        branches={"max_mva": 0.9},
        upgrades=CABLE,
        loads={"q_mvar": 1},
        substations={"existing_mva": 1, "unit_mva": 0.5, "max_export_mw": 9} | FOR_SALE,
        generators=GENERATOR | NEW | {"profile": "sun"},
        capacitors={"capacitor": "bank", "bus": "b", "unit_mvar": 1, "switched": False} | NEW,
        profiles={"sun": 1},
    )
    plan = [
        {"year": 2, "asset": name, "units": units} for name, units in {"cable": 1, "grid": 1, "g": 3, "bank": 1}.items()
    ]
    assert found(study, plan, ("year", "element", "worst", "limit")) == [
        (1, "ab", 2**0.5, 0.9),
        (1, "grid", 2**0.5, 1),
        (2, "grid", 2, 1.5),
        (3, "grid", 2, 1.5),
        (4, "ab", 2**0.5, 0.9),
        (4, "grid", 2**0.5, 1),
    ]


@pytest.mark.parametrize(
    ("must_run", "flows"), [(True, [(1, 0.5), (2, 3.5), (3, 2)]), (False, [(1, 1), (2, 1), (3, 1)])]
)
def test_a_new_genset_that_must_run_gives_its_least_output(must_run, flows):
    """Beside a load of 1 MW, the old unit runs until year 2, and the new ones from year 2."""
    genset = GENSET | FOR_SALE | {"min_mw": 1.5, "must_run": must_run, "last_year": 2}
    study = tiny({"years": 3}, branches={"max_mva": 0.1}, substations={"max_export_mw": 9}, gensets=genset)
    assert found(study, [{"year": 2, "asset": "g", "units": 2}], ("year", "worst")) == flows


def test_a_plans_switches_are_in_place_and_a_loop_is_refused(capsys):
    study = saved(tiny(**ring(loads={"bus": "c", "p_mw": 2})))
    assert found(study, columns=("element",)) == [("c",)]
    Path("plan.csv").write_text("year,asset,units,closed\n1,ca,0,true\n")
    assert run(["assess", str(study), "--plan", "plan.csv", "--out", "found"]) == 2
    assert "plan.csv, year 1: the closed branches" in capsys.readouterr().err and not Path("found").exists()
    Path("plan.csv").write_text("year,asset,units,closed\n1,ca,0,true\n1,bc,0,false\n")
    assert found(study, "plan.csv") == []


def test_each_future_has_its_rows_and_calendar_years():
    study = tiny({"years": 2, "start_year": 2030}, branches={"max_mva": 0.5}, **FUTURES)
    rows = found(study, columns=("future", "year", "calendar_year", "worst"))
    assert rows == [("calm", 1, 2030, 1), ("calm", 2, 2031, 1), ("boom", 1, 2030, 1), ("boom", 2, 2031, 3)]


def test_what_is_left_idle_is_said(capsys):
    bank = {"capacitor": "bank", "bus": "b", "unit_mvar": 1, "existing_units": 1}
    tables = {"storage": BATTERY, "gensets": GENSET | {"genset": "diesel"}, "generators": GENERATOR, "capacitors": bank}
    study = saved(tiny(loads={"q_mvar": 0.5}, substations={"max_q_ratio": 0.2}, profiles=steps(price=[1, 1]), **tables))
    assert run(["assess", str(study), "--out", "found"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ('idle: "e"', 'off: "diesel"', 'off: "g"', 'off: "bank"'))
    assert found(study) == [("grid", "reactive_power", 0.5, 0.2, YEAR)]


def test_an_outage_is_left_out_but_a_derated_substation_is_not():
    study = tiny(substations={"profile": "up"}, profiles=steps(price=[1] * 3, up=[0, 0.05, 1]))
    assert found(study) == [("grid", "capacity", 1, 0.5, YEAR / 3)]
    assert "is not assessed while that is out, for up to 2920 h" in feederplan.assess(study)["notes"][0]


def test_an_island_has_only_the_limits_of_its_network():
    study = tiny(branches={"max_mva": 0.5}, gensets=GENSET | {"bus": "a"}, **ISLAND)
    assert found(study) == [("ab", "overload", 1, 0.5, YEAR)]
    assert '"rock"' in feederplan.assess(study)["notes"][-1]


def test_a_load_of_constant_impedance_is_a_voltage_divider():
    """At constant power, this line would have no solution."""
    study = tiny(branches={"r_ohm": 26}, loads={"p_exponent": 2})
    assert found(study) == [("b", "undervoltage", 1 / 1.26, 0.95, YEAR)]


@pytest.mark.parametrize("r_ohm", [8, 20], ids=["on the droop", "saturated"])
def test_a_droop_that_is_too_steep_for_plain_iteration_settles(r_ohm):
    droop = {"curtailable": False, "q_control": "q-u", "min_q_ratio": -0.5, "max_q_ratio": 0.5}
    study = tiny(
        branches={"r_ohm": r_ohm, "x_ohm": 15, "max_mva": 0.1},
        loads={"p_mw": 0},
        generators=GENERATOR | droop,
        substations={"max_export_mw": 9},
    )

    def current(vm_pu):
        return (1 + 0.5j * min((vm_pu**2 - 1) / (1.05**2 - 1), 1)) / vm_pu

    vm_pu = brentq(lambda vm_pu: abs(vm_pu - (r_ohm + 15j) / 100 * current(vm_pu)) - 1, 1, 1.3)
    expected = [("overload", abs(current(vm_pu))), ("overvoltage", vm_pu)]
    assert found(study, columns=("kind", "worst")) == expected[: 1 if r_ohm == 8 else 2]


def test_a_stopped_assessment_has_no_table_and_resumes(monkeypatch):
    def first_year_only(study, plan, stage, tick):
        if stage:
            raise Stopped("Stopped.")
        return violations.assess_stage(study, plan, stage)

    study = saved(tiny({"years": 3}, branches={"max_mva": 0.5}))
    with monkeypatch.context() as patch:
        patch.setattr(assessment, "assess_stage", first_year_only)
        assert run(["assess", str(study), "--out", "found"]) == 75
    assert not Path("found/violations.csv").exists() and "was stopped" in Path("found/report.html").read_text()
    assert run(["resume", "found"]) == 0
    assert [row["year"] for row in table()] == ["1", "2", "3"]
    assert run(["assess", str(study), "--out", "found"]) == 2


def test_the_report_in_a_browser(opened):  # noqa: F811
    branches = [line("ab", 2), line("bc", 0, branch=MARKUP, max_mva=0.9), line("cd", 0, branch="=1+1", max_mva=2)]
    study = tiny(
        {"years": 2, "start_year": 2030}, buses=buses("abcd"), branches=branches, loads={"bus": "d"}, **FUTURES
    )
    feederplan.assess(study, out="found")
    assert "'=1+1" in {row["element"] for row in table()}
    Path("found/report.html").unlink()
    page = opened("found")
    assert "2030" in page.inner_text(".cards") and page.title() == "Assessment of study"
    failures = page.inner_text("#failures")
    assert f"2030\tcalm from 2030, boom from 2030\t{MARKUP}\toverloaded branch" in failures
    assert "2031\tboom from 2031\t=1+1\toverloaded branch" in failures

    assert len(drawn(page, "map", "overloaded branch")) == 1 and drawn(page, "map", "undervoltage") == []
    page.select_option("#future", label="boom")
    assert len(drawn(page, "map", "overloaded branch")) == 2 and len(drawn(page, "map", "undervoltage")) == 3
    assert drawn(page, "counts", "overloaded branch") == [1, 2]
    assert "2031" in page.inner_text("#shown-year")
    page.fill("#year", "0")
    assert drawn(page, "map", "undervoltage") == []


def test_a_plan_that_feeds_a_tap_changer_from_behind_is_refused():
    regulator = line("bc", tap_bus="b", tap_step=0.01, min_tap=-1, max_tap=1)
    branches = [line("ab", switchable=True), regulator, line("ca", closed=False, switchable=True)]
    plan = [{"year": 1, "asset": name, "units": 0, "closed": name == "ca"} for name in ("ab", "ca")]
    with pytest.raises(feederplan.InputError, match='tap changer of branch "bc"'):
        feederplan.assess(tiny(**ring(branches=branches)), plan)


@pytest.mark.parametrize(
    ("command", "named"),
    [
        (["assess"], ["voltage", "horizon", "growth"]),
        (["hosting"], ["voltage"]),
        (["hosting", "--year", "2"], ["voltage", "growth"]),
    ],
)
def test_the_placeholders_that_bear_on_the_flows_are_named(command, named, capsys):
    places = {
        "voltage": ("network.min_vm_pu", 0.9),
        "horizon": ("years", 2),
        "growth": ("growth.all_loads", 0),
        "price": ("profiles.price", 50),
    }
    rows = [{"placeholder": f"made-up {name}", "place": at, "value": value} for name, (at, value) in places.items()]
    study = saved(tiny({"years": 2, "network.min_vm_pu": 0.9}, placeholders=rows))
    assert run([*command, str(study), "--out", "found"]) == 0
    for text in (capsys.readouterr().out, Path("found/report.html").read_text()):
        assert [name for name in places if f"made-up {name}" in text] == named


@pytest.mark.filterwarnings("ignore:scenarios, hours")
@pytest.mark.parametrize(("hours", "is_reduction"), [(YEAR, True), (2, False)])
def test_the_hours_of_a_reduced_year_come_with_a_caution(hours, is_reduction, capsys):
    study = tiny(branches={"max_mva": 0.5}, scenarios={"hours": hours}, profiles=steps(price=[1, 1]))
    assert run(["assess", str(saved(study)), "--out", "found"]) == 0
    for text in (capsys.readouterr().out, Path("found/report.html").read_text()):
        assert ("can be far too low" in text) == is_reduction
