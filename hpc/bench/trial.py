"""One timed run of a benchmark, which the runner starts as a process of its own, or as one on each rank:

    python -m hpc.bench.trial STUDY VARIANT REL_GAP TIME_LIMIT FOLDER

It leaves the run's summary and each rank's measurements in a JSON file in FOLDER.
"""

import json
import resource
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

MEASUREMENTS = "measured.json"


def main(study: str, variant: str, rel_gap: str, time_limit: str, folder: str) -> None:
    from hpc.mpi.launch import import_scipy_lazily, joined_ranks, tune_process

    tune_process()  # this has to come before the numerical libraries are imported
    import_scipy_lazily()
    from cases.reader import read_study
    from decomposition.gap import Gap
    from hpc.bench.variants import VARIANTS
    from hpc.runs.run import Invocation
    from hpc.runs.supervisor import Listener, RunLimits
    from planning.task import Method, Task

    ranks = joined_ranks()
    limits = RunLimits(float(time_limit))
    with ranks.together():
        task = Task(ranks.first(lambda: read_study(study)), Method.BENDERS, Gap(float(rel_gap)))
        if variant == "greedy":
            from hpc.bench.greedy import greedy_plan

            task = replace(task, plan=ranks.first(partial(greedy_plan, task.study)))
        if variant == "lshaped":
            from hpc.bench import lshaped

            summary = lshaped.solve(task)
        else:
            task = replace(task, **VARIANTS[variant])
            summary = Invocation(ranks, limits, Listener()).start(task, Path(folder)).summary
        clocks = ranks.all_of({"seconds": ranks.clock.seconds, "counts": ranks.clock.counts, "peak_mb": _peak_mb()})
        if ranks.is_first:
            Path(folder, MEASUREMENTS).write_text(json.dumps({"summary": summary, "ranks": clocks}))


def _peak_mb() -> float:
    """The most memory that this process has held. macOS counts it in bytes, and Linux in kilobytes."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak / 1024


if __name__ == "__main__":
    main(*sys.argv[1:])
