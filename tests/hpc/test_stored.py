"""Runs that earlier versions have stored. Never write these again: add a folder for each new format."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import feederplan
from decomposition.runtime import checkpoint
from tests.planning.test_repair import tempting

STORED = Path(__file__).with_name("stored")
OPTIMUM = 2_643_825.51  # by the monolith, whose tangents put the losses a little too low
WITH_EXACT_LOSSES = 2_644_416.41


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
    assert np.array_equal(resumed.cuts.coefficients[: len(stored.cuts)], stored.cuts.coefficients)
    assert (result.status, result.ac_check["violations"]) == ("converged", 0)
    assert result.objective == pytest.approx(feederplan.solve(tempting("voltage rise")).objective, rel=1e-4)
    assert stored.upper < result.lower_bound


def test_a_stored_result_opens_whole():
    shutil.copytree(STORED / "format-1-result", "run")
    result = feederplan.load_result("run")
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-4)
    assert set(result.tables) == {"plan", "history", "years", "assets", "branches", "buses", "futures", "scenarios"}
    assert result.figure("dispatch").data
    assert feederplan.report("run").exists()
