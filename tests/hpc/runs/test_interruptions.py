import errno
import os
import random
import shutil
import signal
import time
from pathlib import Path

import h5py
import pytest

import feederplan
from decomposition.runtime import checkpoint
from tests.commands import ranks_of, run, saved, start, summary, until
from tests.hpc.runs.faults import torture
from tests.studies import random_study

SHORT = {"years": 6}
CURRENT = Path("run/checkpoint.h5")
PREVIOUS = Path("run/checkpoint-previous.h5")


@pytest.fixture
def stopped():
    study = random_study(4, storage=True)
    assert feederplan.solve(study, out="run", max_iterations=3).status == "stopped"
    return feederplan.solve(study)


def test_kills(tmp_path):
    assert torture(tmp_path, kills=3, seed=2)["kills"] == 3


@pytest.mark.parametrize("every", [1, 4])
def test_stopping_costs_at_most_two_iterations(every):
    study = feederplan.read_study("bus34-small", settings=SHORT)
    unbroken = feederplan.solve(study)
    result = feederplan.solve(study, out="run", max_iterations=every)
    while result.status == "stopped":
        assert result.iterations % every == 0
        result = feederplan.resume("run", max_iterations=every)
    assert result.iterations <= unbroken.iterations + 2
    assert result.total_cost == pytest.approx(unbroken.total_cost, rel=1e-4)


def test_a_moved_folder_resumes_alone_and_keeps_its_gap_and_its_fixed_builds():
    study = saved(feederplan.read_study("bus34-small", settings=SHORT))
    Path("fix.csv").write_text("year,asset,units\n1,pv11,3\n")
    assert (
        run("solve", study, "--out", "run", "--rel-gap", 0.01, "--fix", "fix.csv", "--time-limit", 0).returncode == 75
    )
    assert summary("run")["total_cost"] is None
    shutil.rmtree(study)
    Path("run").rename("moved")
    loose = feederplan.resume("moved")
    tight = feederplan.resume("moved", rel_gap=1e-6)
    assert 1e-6 < loose.rel_gap <= 0.01
    assert tight.rel_gap <= 1e-6
    assert tight.plan[0] | {"asset": "pv11", "units": 3} == tight.plan[0]


@pytest.mark.parametrize(
    ("number", "ranks", "target", "method"),
    [
        (signal.SIGINT, 1, "command", "benders"),
        (signal.SIGINT, 2, "command", "benders"),
        (signal.SIGUSR1, 2, "last rank", "benders"),
        (signal.SIGTERM, 2, "command", "monolith"),
    ],
)
def test_a_signal_stops_a_long_pass_or_solve(number, ranks, target, method):
    study = ["bus34-storage", "--set", "years=2"] if method == "monolith" else ["bus34-storage"]
    process = start("solve", *study, "--out", "run", "--ranks", ranks, "--method", method)
    next(line for line in process.stderr if line.split()[:1] == ["iteration" if method == "monolith" else "1"])
    time.sleep(5 if method == "monolith" else 0.3)
    os.kill(process.pid if target == "command" else ranks_of(process)[-1], number)
    log = process.communicate(timeout=30)[1]
    assert (process.returncode, summary("run")["status"]) == (75, "stopped")
    assert f"Stopped by {number.name}" in log
    assert len(checkpoint.load(Path("run")).checkpoint.state.history) == summary("run")["iterations"]
    assert Path("run/plan.csv").exists() == (method == "benders")


def test_a_folder_in_use_is_refused_but_can_be_looked_at():
    process = start("solve", "bus34-storage", "--out", "run")
    until(CURRENT.exists)
    process.send_signal(signal.SIGSTOP)  # so that it cannot end in the meantime
    second = run("solve", "bus34-small", "--out", "run", "--force")
    status = run("status", "run")
    process.kill()
    process.communicate()
    assert (second.returncode, status.returncode) == (2, 0)
    assert "in use" in second.stderr
    assert "running" in status.stdout


def test_a_cut_off_checkpoint_falls_back_to_the_previous_one(stopped):
    CURRENT.write_bytes(CURRENT.read_bytes()[:3000])
    with pytest.warns(UserWarning, match="Falling back to the previous checkpoint"):
        assert feederplan.resume("run").total_cost == pytest.approx(stopped.total_cost, rel=1e-5)


def test_no_flipped_bit_goes_unnoticed(stopped):
    sound = CURRENT.read_bytes()
    rng = random.Random(1)
    truth = repr(checkpoint.load(Path("run")).checkpoint)
    PREVIOUS.unlink()
    for _ in range(150):
        damaged = bytearray(sound)
        damaged[rng.randrange(len(sound))] ^= 1 << rng.randrange(8)
        CURRENT.write_bytes(damaged)
        try:
            assert repr(checkpoint.load(Path("run")).checkpoint) == truth  # the bit was padding
        except feederplan.FeederplanError as error:
            assert "is damaged" in str(error)


def test_a_newer_format_is_refused_by_name(stopped):
    with h5py.File(CURRENT, "a") as file:
        file.attrs["format"] = 99
    with pytest.raises(feederplan.InputError, match="format 99 is newer"):
        feederplan.resume("run")


def test_a_full_disk_leaves_the_old_checkpoint_whole(stopped, monkeypatch):
    before = CURRENT.read_bytes()
    write = Path.write_bytes

    def full(path, data):
        if "checkpoint" not in path.name:
            return write(path, data)
        write(path, data[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.warns(UserWarning, match="No space left on device"):
        assert feederplan.resume("run").status == "converged"
    assert CURRENT.read_bytes() == before
    assert not list(Path("run").glob("*.partial"))
