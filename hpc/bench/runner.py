"""Runs the trials of a benchmark, and turns their measurements into rows."""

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
from hpc.bench.trial import MEASURED
from hpc.mpi.launch import mpiexec, python_module
from planning.study.study import Study

PHASES = ("build", "master", "subproblems", "waiting", "checkpoints", "ac_check", "results")
_FOR_PROJECTION = ("chunks", "collectives", "bytes")
_GRACE_SECONDS = 5

Row = dict[str, Any]


@dataclass(frozen=True)
class Benchmark:
    studies: Sequence[Study]
    methods: Sequence[str]
    ranks: Sequence[int]
    rel_gap: float
    repeats: int
    time_limit: float

    def run(self, folder: Path) -> Iterator[Row]:
        """Repeats are interleaved, so that a machine whose speed drifts favours no method."""
        for study in self.studies:
            with TemporaryDirectory(dir=folder, prefix=".trials-") as scratch:
                write_folder(Path(scratch, "study"), study_files(study))
                for repeat, method, ranks in product(range(self.repeats), self.methods, self.ranks):
                    size = {
                        "buses": len(study.tree.buses),
                        "scenarios": len(study.hours),
                        "subproblems": study.subproblems,
                    }
                    named = {"study": study.name, **size, "method": method, "ranks": ranks, "repeat": repeat + 1}
                    yield named | {"oversubscribed": ranks > cores()} | self._trial(Path(scratch), method, ranks)

    def _trial(self, scratch: Path, method: str, ranks: int) -> Row:
        with TemporaryDirectory(dir=scratch) as out:
            arguments = [scratch / "study", method, self.rel_gap, self.time_limit, out]
            command = [*(mpiexec(ranks) if ranks > 1 else []), *python_module("hpc.bench.trial"), *map(str, arguments)]
            start = time.perf_counter()
            try:
                done = subprocess.run(
                    command,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    timeout=self.time_limit + _GRACE_SECONDS,
                )
            except subprocess.TimeoutExpired:
                return {"status": "stopped", "wall_seconds": self.time_limit}
            wall = time.perf_counter() - start
            if not Path(out, MEASURED).exists():
                raise Error(f"The run of {method} on {ranks} rank(s) failed:\n{done.stderr.strip()[-1500:]}")
            measured = json.loads(Path(out, MEASURED).read_text())
        summary = measured["summary"]
        clocks = measured["ranks"]
        phases = {f"{phase}_seconds": mean(clock["seconds"].get(phase, 0.0) for clock in clocks) for phase in PHASES}
        return {
            **{name: summary[name] for name in ("status", "objective", "lower_bound", "rel_gap", "iterations")},
            "wall_seconds": wall,
            **phases,
            "other_seconds": wall - sum(phases.values()),
            "lp_solves": sum(clock["counts"].get("lp_solves", 0) for clock in clocks),
            **{name: clocks[0]["counts"][name] for name in _FOR_PROJECTION if name in clocks[0]["counts"]},
            "unshared_seconds": 1e-6 * clocks[0]["counts"].get("unshared_microseconds", 0),
            "peak_mb": max(clock["peak_mb"] for clock in clocks),
        }


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
