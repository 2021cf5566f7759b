"""Kills runs at seeded random moments and resumes them: python -m tests.hpc.runs.faults [KILLS [SEED]]."""

import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from decomposition.runtime import checkpoint
from tests.commands import ranks_of, start, summary

STUDY = "bus34-small"
LOW = 12_265_275
HIGH = 12_265_288
ROUNDING = 1e-6  # of a cost that is converted to per unit and back


def torture(folder, kills, seed, longest_wait=1.5):
    """Returns how many kills there were of each kind, and how many runs it took."""
    rng = random.Random(seed)
    tally = Counter()
    while tally["kills"] < kills:
        tally["runs"] += 1
        out = folder / f"run{tally['runs']}"
        command = ["solve", STUDY, "--out", out]
        lower = -float("inf")
        upper = float("inf")
        while True:
            process = start(*command, "--ranks", rng.randint(1, 3))
            next(line for line in process.stderr if line.startswith("iteration"))  # the first checkpoint is there
            kind = _kill(process, out, rng, longest_wait) if tally["kills"] < kills else None
            log = process.communicate(timeout=120)[1]
            loaded = checkpoint.load(out)
            state = loaded.checkpoint.state
            assert not loaded.warning
            assert lower <= state.lower <= HIGH and LOW <= state.upper <= upper
            command = ["resume", out]
            lower = state.lower - ROUNDING
            upper = state.upper + ROUNDING
            if process.returncode == 0:
                break
            assert kind, log
            tally.update(["kills", kind])
        assert summary(out)["status"] == "converged"
        assert LOW <= summary(out)["total_cost"] <= HIGH / (1 - 1e-4)
    return tally


def _kill(process, out, rng, longest_wait):
    writing = out / "checkpoint.h5.partial"
    time.sleep(rng.uniform(0, longest_wait))
    victims = ranks_of(process)
    kind = "all ranks"
    if rng.random() < 0.4:
        stale = writing.exists()
        while not (stale or writing.exists()) and process.poll() is None:
            pass
    elif len(victims) > 1 and rng.random() < 0.7:
        victims = [rng.choice(victims)]
        kind = "one rank"
    was_writing = writing.exists()
    for pid in victims:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    return "during a write" if was_writing and kind == "all ranks" else kind


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        given = [int(argument) for argument in sys.argv[1:]]
        print(dict(torture(Path(scratch), *given, *[50, 1][len(given) :])))
