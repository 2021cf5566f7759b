import os
import subprocess
from pathlib import Path

import pytest

import feederplan
from hpc.slurm import chain
from hpc.slurm.script import wall_seconds
from tests.commands import FEEDERPLAN, real_slurm, run, saved, start, summary, until
from tests.studies import random_study, tiny

HOSTILE = "a b'\"$(touch pwned)`touch pwned`%j\n#SBATCH --qos=stolen"


def with_sbatch(script):
    Path("bin").mkdir()
    if script:
        Path("bin/sbatch").write_text(f"#!/bin/sh\n{script}\n")
        Path("bin/sbatch").chmod(0o755)
    return os.environ | {"PATH": str(Path("bin").absolute())}


@pytest.mark.long
@real_slurm
def test_a_job_on_two_ranks_converges_whatever_its_names():
    study = saved(tiny({"name": HOSTILE}))
    done = run("submit", study, "--out", HOSTILE, "--ranks", 2, "--launcher", "srun --mpi=pmi2", "--wait")
    assert (done.returncode, summary(HOSTILE)["status"], summary(HOSTILE)["ranks"]) == (0, "converged", 2)
    assert "Memory estimate" in done.stderr
    assert not list(Path().rglob("pwned"))


@pytest.mark.long
@real_slurm
def test_a_job_that_is_warned_finishes_in_a_later_one():
    process = start("submit", "bus34-b", "--out", "run", "--ranks", 2, "--wait")
    until(lambda: any("relaxed" in log.read_text() for log in Path("run").glob("slurm-*.out")))
    subprocess.run(["scancel", "--batch", "--signal=USR1", *chain.jobs(Path("run"))], check=True)
    process.communicate(timeout=200)
    assert [job["code"] for job in chain.jobs(Path("run")).values()] == [75, 0]
    assert (process.returncode, summary("run")["total_cost"]) == (0, pytest.approx(11_802_392, rel=1e-4))
    assert "exit code 75" in run("status", "run").stdout


@pytest.mark.long
@real_slurm
def test_bare_srun_is_refused():
    done = subprocess.run(["srun", "-n2", *FEEDERPLAN, "solve", "bus34-small"], capture_output=True, text=True)
    assert (done.returncode, list(Path().iterdir())) == (2, [])
    assert "--mpi=pmi2" in done.stderr


@pytest.mark.parametrize(
    ("code", "warned", "number", "advanced", "verdict"),
    [
        (75, True, 1, True, "Job 7 carries on"),
        (75, True, 1, False, "no progress"),
        (75, True, 3, True, "the last of 3 jobs"),
        (75, False, 1, True, "not stopped by its wall time"),
        (1, True, 1, True, "It failed"),
    ],
)
def test_only_a_warned_job_that_has_advanced_is_followed(monkeypatch, code, warned, number, advanced, verdict):
    monkeypatch.setenv("PATH", with_sbatch("echo $((5 + $3))")["PATH"])
    feederplan.solve(random_study(4, storage=True), out="run", max_iterations=1)
    job = chain.submit(Path("run"))
    feederplan.resume("run", max_iterations=int(advanced))
    assert verdict in chain.end(Path("run"), job, code, warned, number, 3)
    assert len(chain.jobs(Path("run"))) == 1 + ("carries on" in verdict)


@pytest.mark.parametrize(("script", "words"), [("", "was not found"), ("echo bad account >&2; exit 1", "bad account")])
def test_a_missing_or_failing_sbatch(script, words):
    done = run("submit", "bus34-small", env=with_sbatch(script))
    assert done.returncode == 1
    assert words in done.stderr


def test_the_script_takes_the_users_lines_and_no_others():
    flags = ["--sbatch=--qos=long", "--setup", "module load mpi", "--partition", "big", "--time", "2-00"]
    script = run("submit", saved(tiny({"name": HOSTILE})), "--out", HOSTILE, "--dry-run", *flags).stdout
    lines = script.splitlines()
    assert {"#SBATCH --qos=long", "module load mpi", "#SBATCH --partition=big", "#SBATCH --time=2-00"} <= set(lines)
    assert "--qos=stolen" not in script
    assert script == Path(HOSTILE, "job.sh").read_text()
    refused = run("submit", "bus34-small", "--account", HOSTILE, "--time", "soon", "--sbatch", "a\nb")
    assert (refused.returncode, refused.stderr.splitlines()[0]) == (2, "Error: the input has 3 faults.")


def test_a_users_own_files_are_not_replaced():
    for name in ("job.sh", "report.html"):
        Path(name[:3]).mkdir()
        Path(name[:3], name).write_text("mine")
        assert run("submit", "bus34-small", "--dry-run", "--out", name[:3]).returncode == 2
        assert Path(name[:3], name).read_text() == "mine"


def test_times_as_slurm_reads_them():
    times = {"90": 5400, "1:30": 90, "1:00:01": 3601, "1-2": 93_600, "1-0:5": 86_700, "0-0:0:9": 9, "1h": None}
    assert {text: wall_seconds(text) for text in times} == times
