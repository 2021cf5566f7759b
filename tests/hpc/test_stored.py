"""Runs that earlier versions have stored. Never write these again: add a folder for each new format."""

import shutil
from pathlib import Path

import pytest

import feederplan

STORED = Path(__file__).with_name("stored")
OPTIMUM = 2_643_825.51  # by the monolith


@pytest.mark.parametrize("name", ["format-1-benders", "format-1-ph"])
def test_a_stored_checkpoint_resumes_with_all_that_it_knew(name, capsys):
    shutil.copytree(STORED / name, "run")
    result = feederplan.resume("run", progress=True)
    log = capsys.readouterr().err
    assert "after 5 iterations" in log and "afresh" not in log
    assert (result.status, result.objective) == ("converged", pytest.approx(OPTIMUM, rel=1e-4))


def test_a_stored_result_opens_whole():
    shutil.copytree(STORED / "format-1-result", "run")
    result = feederplan.load_result("run")
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-4)
    assert set(result.tables) == {"plan", "history", "years", "assets", "branches", "buses", "futures", "scenarios"}
    assert result.figure("dispatch").data
    assert feederplan.report("run").exists()
