"""Lets a lone Python process have a run done by ranks of its own."""

import subprocess
import tempfile
import time
from math import inf
from pathlib import Path

from decomposition.errors import Error
from hpc.mpi.launch import mpiexec, python_module
from hpc.runs.reports import load_result
from hpc.runs.supervisor import RunLimits
from planning.errors import InputError
from planning.results.result import EXIT_CODES, RunResult


def resume_on_new_ranks(
    folder: Path, ranks: int, rel_gap: float | None, limits: RunLimits, progress: bool
) -> RunResult:
    flags = {"--rel-gap": rel_gap, "--time-limit": limits.seconds, "--max-iterations": limits.iterations}
    command = [*mpiexec(ranks), *python_module("feederplan"), "resume", str(folder.absolute())]
    command += [f"{flag}={value}" for flag, value in flags.items() if value not in (None, inf)]
    with tempfile.TemporaryFile("w+") as log:
        # In a session of their own the ranks get each signal once, from here, and not from the terminal too.
        quiet = subprocess.DEVNULL
        passed_on = False
        child = subprocess.Popen(
            command, stdin=quiet, stdout=quiet, stderr=None if progress else log, start_new_session=True
        )
        while child.poll() is None:
            if limits.signals and not passed_on:
                child.terminate()
                passed_on = True
            time.sleep(0.02)
        log.seek(0)
        said = log.read().strip()
    if child.returncode in EXIT_CODES.values():
        return load_result(folder)
    kind = InputError if child.returncode == 2 else Error
    raise kind(said[-2000:] or f"The ranks ended with exit code {child.returncode}.")
