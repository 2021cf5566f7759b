"""Under a real mpiexec."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import feederplan
from hpc.mpi.launch import mpiexec
from tests.commands import run, saved, summary
from tests.planning.repair.test_repair import tempting
from tests.studies import random_study, tiny


@pytest.mark.parametrize("ranks", [2, 3])
def test_any_number_of_ranks_finds_the_same_optimum(ranks):
    study = random_study(11, storage=True, share=True)
    alone = feederplan.solve(study, out="alone")
    assert run("solve", saved(study), "--out", "run", ranks=ranks).returncode == 0
    assert summary("run")["ranks"] == ranks
    assert summary("run")["total_cost"] == pytest.approx(alone.total_cost, rel=1e-5)
    with h5py.File("alone/results.h5") as one, h5py.File("run/results.h5") as other:
        assert other["operation/loads/demand_mw"][:] == pytest.approx(one["operation/loads/demand_mw"][:])


def test_more_ranks_than_subproblems_also_through_a_repair():
    study = tempting("capped export")
    assert run("solve", saved(study), "--out", "run", "--ranks", 3).returncode == 0
    assert summary("run")["total_cost"] == pytest.approx(feederplan.solve(study).total_cost)


def test_python_starts_ranks_of_its_own():
    result = feederplan.solve(tiny(), ranks=2)
    assert (result.ranks, result.folder, result.total_cost) == (2, None, pytest.approx(50 * 8760))


def test_bad_input_is_reported_once():
    done = run("solve", "bus34-small", "--set", "years=0", "--ranks", 2)
    assert (done.returncode, done.stderr.count("out of range"), list(Path().iterdir())) == (2, 1, [])


@pytest.mark.parametrize("failure", ["ZeroDivisionError('on rank one')", "SystemExit('on rank one')"])
def test_a_failure_on_one_rank_ends_all_with_one_message(failure):
    Path("failing.py").write_text(
        "import os\n"
        "from decomposition.second_stage.lp.kernel import Kernel\n"
        "from feederplan.cli.main import main\n"
        f"def fail(*arguments): raise {failure}\n"
        "if os.environ['PMI_RANK'] == '1': Kernel.solve = fail\n"
        "main()\n"
    )
    command = [*mpiexec(3), sys.executable, "failing.py", "solve", "bus34-small"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("Rank 1 failed")) == (1, 1)


def test_separate_copies_are_refused():
    done = run("solve", "bus34-small", env=os.environ | {"SLURM_STEP_NUM_TASKS": "4"})
    assert (done.returncode, list(Path().iterdir())) == (2, [])
    assert "srun --mpi=pmi2" in done.stderr


def test_the_doctor():
    done = run("doctor")
    assert (done.returncode, list(Path().iterdir())) == (0, [])
    assert "2 ranks joined" in done.stdout
    Path("file").touch()
    done = run("doctor", "--ranks", 1, "--out", "file/run")
    assert done.returncode == 1
    assert "FAILED HDF5 and folder" in done.stdout
