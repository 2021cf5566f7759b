"""Runs that earlier versions have stored. Never write these again: add a folder for each new format."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import feederplan
from cases.stored import stored_study
from cases.writer import study_files, write_folder
from decomposition.runtime import checkpoint
from hpc.mpi.launch import mpiexec
from hpc.slurm import chain
from tests.commands import real_slurm, summary, until
from tests.planning.devices.flexibility.rows import COMMUTERS
from tests.planning.repair.test_repair import tempting
from tests.studies import steps, tiny

STORED = Path(__file__).with_name("stored")
OPTIMUM = 2_643_825.51  # by the monolith, whose tangents put the losses a little too low
WITH_EXACT_LOSSES = 2_644_416.41
DAY_LONG_OPTIMUM = 685_902.82  # by the version that stored the checkpoint, to a gap of 0.06 %


def assert_keeps_cuts(resumed, stored):
    """The cuts have been converted to per unit and back, which may change their last digit."""
    np.testing.assert_allclose(resumed.cuts.coefficients[: len(stored.cuts)], stored.cuts.coefficients, rtol=1e-14)


@pytest.mark.parametrize("name", ["format-1-benders", "format-1-ph"])
def test_a_stored_checkpoint_resumes_with_all_that_it_knew(name, capsys):
    shutil.copytree(STORED / name, "run")
    result = feederplan.resume("run", progress=True)
    log = capsys.readouterr().err
    assert "after 5 iterations" in log and "afresh" not in log
    assert (result.status, result.objective) == ("converged", pytest.approx(WITH_EXACT_LOSSES, rel=1e-4))


def test_a_checkpoint_of_the_lp_solver_keeps_its_cuts_and_has_its_plan_costed_again():
    """Its search had ended at a plan whose dispatch invents losses at the upper voltage limit."""
    shutil.copytree(STORED / "format-1-voltage-rise", "run")
    stored = checkpoint.load(Path("run")).checkpoint.state
    result = feederplan.resume("run")
    resumed = checkpoint.load(Path("run")).checkpoint.state
    assert_keeps_cuts(resumed, stored)
    assert (result.status, result.ac_check["violations"]) == ("converged", 0)
    assert result.objective == pytest.approx(feederplan.solve(tempting("voltage rise")).objective, rel=1e-4)
    assert stored.upper < result.lower_bound


def test_a_checkpoint_of_a_study_with_an_outage_keeps_only_its_plan(capsys):
    """Its search had ended at 75,883, with a genset whose output vanished in the outage."""
    shutil.copytree(STORED / "format-1-outage", "run")
    result = feederplan.resume("run", progress=True)
    assert "only the checkpoint's best plan is kept" in capsys.readouterr().err
    assert (result.status, result.total_cost, result.plan) == ("converged", pytest.approx(111_883, rel=1e-4), [])
    feederplan.resume("run", progress=True)
    assert "best plan is kept" not in capsys.readouterr().err


def test_a_stored_result_opens_whole():
    shutil.copytree(STORED / "format-1-result", "run")
    result = feederplan.load_result("run")
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-4)
    assert set(result.tables) == {"plan", "history", "years", "assets", "branches", "buses", "futures", "scenarios"}
    assert result.figure("dispatch").data
    assert feederplan.report("run").exists()


def test_a_word_that_format_1_took_for_the_default_is_refused_only_where_users_can_mend_it():
    files = study_files(tiny(fleets=COMMUTERS | {"charging": "two-way"}, profiles=steps(price=[50] * 24)))
    files["fleets.csv"] = files["fleets.csv"].replace("two-way", "V2G")
    write_folder(Path("study"), files)
    assert [stored_study(source).tables["fleets"][0].charging for source in (files, Path("study"))] == ["smart"] * 2
    with pytest.raises(feederplan.InputError, match='"V2G" is not known'):
        feederplan.read_study("study")


def test_a_checkpoint_of_day_long_scenarios_keeps_a_cut_for_each_day():
    shutil.copytree(STORED / "format-1-day-long", "run")
    stored = checkpoint.load(Path("run")).checkpoint.state
    assert set(stored.cuts.cut_group) == {0, 1}
    result = feederplan.resume("run")
    resumed = checkpoint.load(Path("run")).checkpoint.state
    assert_keeps_cuts(resumed, stored)
    assert result.status == "converged"
    assert result.objective == pytest.approx(DAY_LONG_OPTIMUM, rel=1e-3)


def test_a_stored_hosting_survey_opens_whole():
    shutil.copytree(STORED / "format-1-hosting", "survey")
    before = {path.name: path.read_bytes() for path in Path("survey").glob("*.csv")}
    stored = json.loads(Path("survey/hosting.json").read_text())
    assert "3.124" in feederplan.report("survey").read_text()
    resumed = feederplan.resume("survey", time_limit=0)
    assert {key: resumed[key] for key in stored} == stored
    assert {path.name: path.read_bytes() for path in Path("survey").glob("*.csv")} == before


def test_a_stored_curve_opens_whole():
    shutil.copytree(STORED / "format-1-tradeoff", "curve")
    stored = json.loads(Path("curve/tradeoff.json").read_text())
    assert "489,801" in feederplan.report("curve").read_text()
    assert feederplan.load_result("curve/point-002").total_cost == stored["points"][1]["total_cost"]
    assert feederplan.resume("curve", time_limit=0) == stored


def test_a_stored_curve_gets_its_missing_point_from_the_cuts_of_the_others():
    shutil.copytree(STORED / "format-1-tradeoff", "curve", ignore=shutil.ignore_patterns("point-002"))
    stored = json.loads(Path("curve/tradeoff.json").read_text())
    points = feederplan.resume("curve")["points"]
    assert points[::2] == stored["points"][::2]
    assert points[1]["total_cost"] == pytest.approx(stored["points"][1]["total_cost"], rel=1e-3)


def test_a_stored_curve_without_its_strictest_point_finds_its_far_end_again():
    """With the exact losses, the stored far end could be reached only by shedding load."""
    shutil.copytree(STORED / "format-1-tradeoff", "curve", ignore=shutil.ignore_patterns("point-*"))
    resumed = feederplan.resume("curve")["points"][-1]
    fresh = feederplan.tradeoff("curve/study", "emissions", points=3)["points"][-1]
    assert resumed["total_cost"] == pytest.approx(fresh["total_cost"], rel=1e-3)


@pytest.mark.parametrize("launcher", ["bash", pytest.param("sbatch", marks=[real_slurm, pytest.mark.long])])
def test_a_job_script_that_was_queued_still_runs(launcher):
    """The stored script has placeholders for the three paths that it was written with."""
    folder = shutil.copytree(STORED / "format-1-job", Path("job").absolute())
    script = (folder / "job.sh").read_text()
    for placeholder, path in {"@FOLDER@": folder, "@MPIEXEC@": mpiexec(2)[0], "@PYTHON@": sys.executable}.items():
        script = script.replace(placeholder, shlex.quote(str(path)))
    (folder / "job.sh").write_text(script)
    subprocess.run([launcher, "job.sh", "1"], cwd=folder, stdin=subprocess.DEVNULL, check=True, timeout=120)
    (job,) = until(lambda: [job for job in chain.jobs(folder).values() if "code" in job], seconds=120)
    assert job["code"] == 0
    assert (summary(folder)["status"], summary(folder)["ranks"]) == ("converged", 2)
