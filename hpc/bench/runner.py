"""Runs the trials of a benchmark, and turns their measurements into rows. A trial is one timed run."""

import json
import os
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

from cases.writer import study_files, write_folder
from decomposition.errors import Error
from hpc.bench.trial import MEASUREMENTS
from hpc.mpi.launch import mpiexec, python_module
from planning.study.study import Study

PHASES = ("build", "master", "subproblems", "waiting", "checkpoints", "ac_check", "results")

_SUMMARY_KEYS = ("status", "objective", "lower_bound", "rel_gap", "iterations")
_PROJECTION_COUNTS = ("chunks", "collectives", "bytes")  # what a projection needs, if the method counts it
_GRACE_SECONDS = 5  # after the time limit, for a trial to stop by itself before it is killed
_ERROR_TAIL = 1500  # the characters shown of a failed trial's output; the cause is usually at the end

Row = dict[str, Any]  # a record of `bench.json`


@dataclass(frozen=True)
class Benchmark:
    """Every combination of a study, a method and a number of ranks, each run `repeats` times."""

    studies: Sequence[Study]
    methods: Sequence[str]  # keys of `VARIANTS`
    ranks: Sequence[int]
    rel_gap: float
    repeats: int
    time_limit: float  # of each trial, in seconds

    def run(self, folder: Path) -> Iterator[Row]:
        """Yields a row after each trial. The repeats are interleaved, so a machine whose speed drifts favours none."""
        for study in self.studies:
            with TemporaryDirectory(dir=folder, prefix=".trials-") as scratch:
                write_folder(Path(scratch, "study"), study_files(study))
                for repeat, method, ranks in product(range(self.repeats), self.methods, self.ranks):
                    description = {
                        "study": study.name,
                        "buses": len(study.tree.buses),
                        "scenarios": len(study.hours),
                        "subproblems": study.subproblems,
                        "method": method,
                        "ranks": ranks,
                        "repeat": repeat + 1,
                        "oversubscribed": ranks > cores(),
                    }
                    yield description | self._run_trial(Path(scratch), method, ranks)

    def _run_trial(self, scratch: Path, method: str, ranks: int) -> Row:
        with TemporaryDirectory(dir=scratch) as out:
            launcher = mpiexec(ranks) if ranks > 1 else []
            arguments = [scratch / "study", method, self.rel_gap, self.time_limit, out]
            command = [*launcher, *python_module("hpc.bench.trial"), *map(str, arguments)]
            start = time.perf_counter()
            try:
                process = subprocess.run(
                    command,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    timeout=self.time_limit + _GRACE_SECONDS,
                )
            except subprocess.TimeoutExpired:
                return {"status": "stopped", "wall_seconds": self.time_limit}
            wall_seconds = time.perf_counter() - start

            path = Path(out, MEASUREMENTS)
            if not path.exists():
                output = process.stderr.strip()[-_ERROR_TAIL:]
                raise Error(f"The run of {method} on {ranks} rank(s) failed:\n{output}")
            return _figures(json.loads(path.read_text()), wall_seconds)


def _figures(measurements: dict[str, Any], wall_seconds: float) -> Row:
    """Combines what the ranks of a trial have measured. The time of a phase is the mean over the ranks."""
    clocks = measurements["ranks"]
    first_rank_counts = clocks[0]["counts"]
    phases = {f"{phase}_seconds": mean(clock["seconds"].get(phase, 0.0) for clock in clocks) for phase in PHASES}
    return {
        **{key: measurements["summary"][key] for key in _SUMMARY_KEYS},
        "wall_seconds": wall_seconds,
        **phases,
        "other_seconds": wall_seconds - sum(phases.values()),
        "lp_solves": sum(clock["counts"].get("lp_solves", 0) for clock in clocks),
        **{name: first_rank_counts[name] for name in _PROJECTION_COUNTS if name in first_rank_counts},
        "unshared_seconds": 1e-6 * first_rank_counts.get("unshared_microseconds", 0),
        "peak_mb": max(clock["peak_mb"] for clock in clocks),
    }


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
