"""One timed run. It is started as a process of its own: STUDY VARIANT REL_GAP TIME_LIMIT FOLDER."""

import json
import resource
import sys
from dataclasses import replace
from pathlib import Path

MEASURED = "measured.json"


def main(study: str, variant: str, rel_gap: str, time_limit: str, folder: str) -> None:
    from hpc.mpi.launch import joined_ranks, tune_process

    tune_process()
    from cases.reader import read_study
    from decomposition.gap import Gap
    from hpc.bench.variants import VARIANTS
    from hpc.runs.run import Call
    from hpc.runs.supervisor import Listener, RunLimits
    from planning.task import Method, Task

    ranks = joined_ranks()
    limits = RunLimits(float(time_limit))
    with ranks.together():
        task = Task(ranks.first(lambda: read_study(study)), Method.BENDERS, Gap(float(rel_gap)))
        if variant == "lshaped":
            from hpc.bench import lshaped

            summary = lshaped.solve(task)
        else:
            summary = Call(ranks, limits, Listener()).start(replace(task, **VARIANTS[variant]), Path(folder)).summary
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1024)
        clocks = ranks.all_of({"seconds": ranks.clock.seconds, "counts": ranks.clock.counts, "peak_mb": peak})
        if ranks.is_first:
            Path(folder, MEASURED).write_text(json.dumps({"summary": summary, "ranks": clocks}))


if __name__ == "__main__":
    main(*sys.argv[1:])
