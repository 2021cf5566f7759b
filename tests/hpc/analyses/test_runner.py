"""`hosting`, `tradeoff` and `worth` are locked, stopped and resumed alike."""

import json
import signal
from functools import partial
from pathlib import Path

import pytest

import feederplan
from decomposition.errors import Stopped
from feederplan.cli.main import run
from hpc.analyses import runner
from hpc.analyses.workspace import Workspace
from hpc.runs.folder import locked
from planning.analyses.hosting.survey import Survey
from tests import commands
from tests.studies import tiny

ANALYSES = {
    "hosting": feederplan.hosting,
    "tradeoff": partial(feederplan.tradeoff, against="renewable-share", points=3),
    "worth": feederplan.worth,
}


@pytest.fixture
def study():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 0.2, "max_units": 4, "capex_per_unit": 2e5, "lifetime_years": 2}
    futures = [
        {"future": "flat", "probability": 0.5},
        {"future": "rising", "probability": 0.5, "parent": "flat", "branch_year": 2},
    ]
    return tiny({"years": 2}, generators=pv, futures=futures, trends=[{"year": 2, "future": "rising", "price": 1.2}])


def stop_at_call(monkeypatch, number):
    """Returns the list of the steps that are taken. The one with this number is stopped instead."""
    taken = []

    def counting(original, *arguments):
        taken.append(arguments[1])
        if len(taken) == number:
            raise Stopped("Stopped by the test.")
        return original(*arguments)

    for owner, name in ((Survey, "alone"), (Workspace, "run")):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, original=original: counting(original, *arguments))
    return taken


@pytest.mark.parametrize("name", ANALYSES)
def test_a_stop_keeps_the_finished_steps_and_changes_no_answer(name, study, monkeypatch):
    uninterrupted = ANALYSES[name](study)
    taken = stop_at_call(monkeypatch, 2)
    stopped = ANALYSES[name](study, out="out")
    assert stopped["status"] == "stopped"
    assert stopped["message"].endswith("carries on.")
    written = {path: path.stat().st_mtime_ns for path in Path("out").glob("*/results.h5")}

    Path("out").rename("moved")
    assert feederplan.resume("moved") == uninterrupted
    Path("moved").rename("out")
    if name == "tradeoff":  # it loads its finished runs
        assert written
        assert written == {path: path.stat().st_mtime_ns for path in written}
    else:
        assert taken.count(taken[0]) == 1


@pytest.mark.parametrize("name", ANALYSES)
def test_a_folder_in_use_is_refused_even_by_force(name, study, monkeypatch, capsys):
    monkeypatch.setattr("hpc.runs.folder._LOCK_SECONDS", 0)
    assert ANALYSES[name](study, out="out", time_limit=0)["status"] == "stopped"
    with locked(runner.ANALYSES[name].home(Path("out"))):
        with pytest.raises(feederplan.InputError, match="in use"):
            ANALYSES[name](study, out="out", force=True)
        with pytest.raises(feederplan.InputError, match="in use"):
            feederplan.resume("out")
        assert run(["status", "out"]) == 0
        assert capsys.readouterr().out.split() == ["command", name, "state", "running"]
    with pytest.raises(feederplan.InputError, match="keeps the question"):
        feederplan.resume("out", rel_gap=0.1)


def test_worth_shares_a_folder_with_a_stopped_run_and_carries_on_when_it_is_repeated(study, monkeypatch):
    feederplan.solve(study, out="run", max_iterations=1)
    before = {path.name for path in Path("run").iterdir()}
    taken = stop_at_call(monkeypatch, 2)
    feederplan.worth(study, out="run")
    assert not Path("run/worth.json").exists()
    with pytest.raises(feederplan.InputError, match="another study or gap"):
        feederplan.worth(study, out="run", rel_gap=0.5)
    feederplan.worth(study, out="run", time_limit=0)
    assert taken.count(taken[0]) == 1

    assert feederplan.worth(study, out="run", ranks=2)["status"] == "converged"
    assert {path.name for path in Path("run").iterdir()} == before | {"worth.json"}
    assert commands.summary("run")["status"] == "stopped"


def test_a_point_whose_files_were_not_all_written_is_finished(study):
    curve = ANALYSES["tradeoff"](study, out="curve")
    for name in ("summary.json", "plan.csv"):
        Path("curve/point-002", name).unlink()
    assert feederplan.resume("curve") == curve
    assert Path("curve/point-002/plan.csv").exists()


def test_a_damaged_record_is_named(study):
    ANALYSES["tradeoff"](study, out="curve", time_limit=0)
    Path("curve/tradeoff.json").write_text('{"format": 1}')
    with pytest.raises(feederplan.InputError, match=r"tradeoff\.json: the file is damaged"):
        feederplan.resume("curve")


def test_a_signal_stops_a_survey_on_two_ranks_in_good_order():
    flags = ["--sites", "", "--power-factor", "0.95", "--ranks", 2, "--out", "survey"]
    process = commands.start("hosting", "bus33-hosting", *flags)
    commands.until(Path("survey/study/study.toml").exists)
    process.send_signal(signal.SIGTERM)
    log = process.communicate(timeout=60)[1]
    assert process.returncode == 75
    assert "Stopped by SIGTERM" in log
    record = json.loads(Path("survey/hosting.json").read_text())
    assert record["status"] == "stopped"
    assert not Path("survey/hosting.csv").exists()
    assert "Stopped by SIGTERM" in Path("survey/report.html").read_text()
