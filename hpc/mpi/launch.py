"""Starts MPI ranks, and makes sure that those which were started have found each other."""

import atexit
import ctypes
import gc
import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from decomposition.errors import Error
from decomposition.runtime.ranks import Ranks, world
from planning.errors import InputError

ON_TERMINAL = "FEEDERPLAN_TERMINAL"  # tells ranks, whose output is a pipe, that it ends on a terminal
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3  # from malloc.h
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def tune_process() -> None:
    """For a process that is ours alone, before it loads NumPy."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(100_000)  # loading and model building make many objects and no garbage
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        # By default glibc hands each large temporary array back to the system, and faults it in again.
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
    atexit.register(gc.freeze)  # so that Python does not search for garbage as it exits


def python_module(name: str, anywhere: bool = False) -> list[str]:
    """The command that runs one of our modules, and none of the same name in the working directory."""
    in_checkout = not anywhere and Path(__file__).parents[2] == Path.cwd()
    return [sys.executable, *["-P"] * (not in_checkout), "-m", name]


def mpiexec(ranks: int) -> list[str]:
    """The launcher that belongs to the MPI in use: the one installed beside Python, else the site's."""
    if chosen := os.environ.get("FEEDERPLAN_MPIEXEC"):
        return [*shlex.split(chosen), "-n", str(ranks)]
    beside = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", f"{os.name}_user")]
    found = shutil.which("mpiexec", path=os.pathsep.join([*beside, os.environ.get("PATH", "")]))
    if found is None:
        raise Error("No mpiexec was found. Run `pip install mpich`, or load your site's MPI module.")
    return [found, "-n", str(ranks)]


def joined_ranks(wanted: int | None = None) -> Ranks:
    """The ranks of this run. Refuses copies that were started together but each believe that they are alone."""
    try:
        ranks = world()
    except (ImportError, RuntimeError) as error:
        raise Error(f"MPI could not be loaded: {error}. Run `pip install mpich`, or load your site's MPI.") from None
    if ranks.size == 1 and (copies := _copies()) > 1 and wanted != 1:
        raise InputError(
            f"{copies} separate copies were started, and MPI has not joined them, so all would do the same work. "
            "Start them with `srun --mpi=pmi2`, or with the mpiexec of the MPI in use. "
            "If they are meant to run apart, give each `--ranks 1` and its own `--out`."
        )
    if ranks.size > 1 and wanted not in (None, ranks.size):
        raise ranks.shared(InputError(f"--ranks {wanted}: the launcher has started {ranks.size}. Leave the flag out."))
    return ranks


def _copies() -> int:
    environment = os.environ
    if "SLURM_PTY_PORT" in environment and "PMI_SIZE" not in environment:
        return 1  # an interactive shell is the only task of its step that runs
    in_step = "SLURM_STEP_ID" in environment or environment.get("SLURM_PROCID", "0") != "0"
    names = (*_SIZES, "SLURM_NTASKS") if in_step else _SIZES
    return next((int(environment[name]) for name in names if environment.get(name, "").isdigit()), 1)
