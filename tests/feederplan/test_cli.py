import csv
import json
import os
import pty
import subprocess
from pathlib import Path

import h5py
import pytest

import feederplan
from tests.commands import FEEDERPLAN, run, saved, summary
from tests.studies import random_study, tiny


def test_a_solve_from_end_to_end():
    study = saved(random_study(4, storage=True))
    done = run("solve", study, "--out", "run", "--set", "name=Süd 1", "--set", "years=2")
    assert done.returncode == 0
    assert done.stderr.startswith("Süd 1: ")
    assert "Status: converged" in done.stderr
    assert "Discounted costs, EUR" in done.stdout

    figures = summary("run")
    assert (figures["format"], figures["status"], figures["method"], figures["ranks"]) == (1, "converged", "benders", 1)
    assert sum(figures["costs"].values()) == pytest.approx(figures["total_cost"])
    assert figures == feederplan.load_result("run").summary
    assert Path("run/plan.csv").read_text().startswith("year,asset,units,")
    with h5py.File("run/results.h5") as file, Path("run/by_year.csv").open() as years:
        assert file.attrs["format"] == 1
        assert len(file["tables/history/iteration"]) == figures["iterations"]
        bought = file["operation/substations/p_mw"]
        assert bought.attrs["unit"] == "MW"
        energy = bought[:].clip(0).mean(axis=2).sum(axis=2) @ file["scenarios/hours"][:]
        assert energy == pytest.approx([float(row["bought_mwh"]) for row in csv.DictReader(years)], rel=1e-5)

    assert run("evaluate", study, "--plan", "run/plan.csv", "--set", "years=2").returncode == 0
    assert summary("runs/study")["total_cost"] == pytest.approx(figures["total_cost"])


def test_a_run_replaces_another_only_by_force():
    study = saved(tiny())
    feederplan.solve(study, out="run")
    Path("run/notes.txt").write_text("mine")
    before = Path("run/summary.json").read_bytes()
    refused = run("solve", study, "--out", "run", "--set", "years=2")
    assert (refused.returncode, Path("run/summary.json").read_bytes()) == (2, before)
    assert "--force" in refused.stderr
    assert run("solve", study, "--out", "run", "--set", "years=2", "--force").returncode == 0
    assert summary("run")["total_cost"] == pytest.approx(2 * 50 * 8760)
    assert Path("run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "bus34-smal"], 'Did you mean "bus34-small"?'),
        (["solve", "bus34-small", "--set", "discount_rate=0"], 'Did you mean "finance.discount_rate"?'),
        (["solve", "bus34-small", "--set", "years"], "write KEY=VALUE"),
        (["solve", "bus34-small", "--ranks", "0"], "not a whole number of 1 or more"),
        (["solve", "bus34-small", "--fix", "absent.csv", "--out", "run"], "absent.csv: the file cannot be read"),
        (["resume", "absent"], "there is no checkpoint.h5"),
        (["bench", "bus34-small", "--methods", "plane"], 'Did you mean "plain"?'),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(arguments, words):
    done = run(*arguments)
    assert (done.returncode, list(Path().iterdir())) == (2, [])
    assert words in done.stderr


def test_an_infeasible_plan_exits_with_3():
    Path("plan.csv").write_text("year,asset,units\n1,pv11,86\n")
    done = run("evaluate", "bus34-small", "--plan", "plan.csv", "--out", "run")
    assert (done.returncode, summary("run")["status"], summary("run")["total_cost"]) == (3, "infeasible", None)
    assert "max_units" in done.stderr


def test_cases_new_and_check():
    assert [line.split()[0] for line in run("cases").stdout.splitlines()] == feederplan.list_cases()
    assert run("new", "mine", "--from", "bus34-b").returncode == 0
    assert "15,360 subproblems" in run("check", "mine").stdout
    assert json.loads(run("check", "mine", "--json").stdout)["load_mw"] == pytest.approx(4.6365)


def test_a_long_pass_shows_a_bar_on_a_terminal():
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*FEEDERPLAN, "solve", "mv97", "--set=years=80", "--max-iterations=2"], stdout=subprocess.DEVNULL, stderr=theirs
    )
    os.close(theirs)
    shown = b""
    while b"%|" not in shown:
        shown += os.read(ours, 1000)
    process.terminate()
    assert b"/960" in shown + os.read(ours, 1000)
    assert process.wait(60) == 75


def test_bench_compares_with_the_plain_loop():
    study = saved(random_study(2, model="block-losses"))
    done = run("bench", study, "--methods", "benders,plain", "--out", "bench")
    assert "All runs enclose the same optimum." in done.stdout
    ours, plain = json.loads(Path("bench/bench.json").read_text())["rows"]
    assert plain["times_slower"] == pytest.approx(plain["wall_seconds"] / ours["wall_seconds"])
    assert plain["objective"] == pytest.approx(ours["objective"], rel=1e-5)
    assert plain["lp_solves"] > ours["lp_solves"]
