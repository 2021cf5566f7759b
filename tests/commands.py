"""Runs the command line as a user does."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import feederplan
from hpc.mpi.launch import mpiexec

FEEDERPLAN = [sys.executable, "-m", "feederplan"]

real_slurm = pytest.mark.skipif("SLURM_CONF" not in os.environ, reason="no Slurm here: see .ci/slurm for starting one")


def launched(ranks):
    return [*(mpiexec(ranks) if ranks > 1 else []), *FEEDERPLAN]


def run(*arguments, ranks=1, **options):
    command = [*launched(ranks), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=240, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def start(*arguments, **options):
    command = [*FEEDERPLAN, *map(str, arguments)]
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def saved(study, folder="study"):
    feederplan.new(folder, study)
    return Path(folder)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return found


def ranks_of(process):
    """The Python processes at or below one that was started here."""
    found = []
    waiting = [process.pid]
    while waiting:
        pid = waiting.pop()
        try:
            waiting += map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
            if "python" in Path(f"/proc/{pid}/exe").resolve().name:
                found.append(pid)
        except OSError:
            continue
    return sorted(found)
