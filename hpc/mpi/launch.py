"""Starts MPI ranks, and makes sure that those which a launcher has started have found each other."""

import atexit
import ctypes
import gc
import os
import shlex
import shutil
import sys
import sysconfig
from importlib import import_module
from pathlib import Path

from decomposition.errors import Error
from decomposition.runtime.ranks import Ranks, world
from planning.errors import InputError

ON_TERMINAL = "FEEDERPLAN_TERMINAL"  # this variable tells ranks, whose output is a pipe, that it ends on a terminal

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # loading and model building make many objects, and no garbage

# By default, glibc hands each large temporary array back to the system, and takes page faults to get it again.
_M_TRIM_THRESHOLD = -1  # the numbers of mallopt's parameters, from malloc.h
_M_MMAP_THRESHOLD = -3
_KEPT_FREE_BYTES = 128 << 20
_LARGEST_HEAP_BLOCK_BYTES = 32 << 20


def tune_process() -> None:
    """Tunes a process that is ours alone, before it loads NumPy. The public functions never call this."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)
    atexit.register(gc.freeze)  # so that Python does not search for garbage as it exits


def import_scipy_lazily() -> None:
    """Imports SciPy past Pyomo's import hook, in a process that is ours alone, before anything else imports it.

    The hook would load scipy.stats and scipy.spatial too, which nothing here uses, and which take longer to load than a
    small study takes to solve. Pyomo still loads them if it comes to need them.
    """
    import_module("numpy")
    import_module("pyomo.common.dependencies")
    finders = list(sys.meta_path)
    sys.meta_path[:] = [finder for finder in finders if not finder.__module__.startswith("pyomo")]
    try:
        import_module("scipy")
    finally:
        sys.meta_path[:] = finders


def python_module(name: str, anywhere: bool = False) -> list[str]:
    """The command that runs one of our modules, and not one of the same name in the working directory.

    In a checkout the working directory is the source, so it stays on the path, unless the command is to run `anywhere`.
    """
    is_in_checkout = Path(__file__).parents[2] == Path.cwd()
    if is_in_checkout and not anywhere:
        return [sys.executable, "-m", name]
    return [sys.executable, "-P", "-m", name]


def mpiexec(ranks: int) -> list[str]:
    """The launcher that belongs to the MPI in use: the one installed beside Python, or else the site's."""
    if chosen := os.environ.get("FEEDERPLAN_MPIEXEC"):
        return [*shlex.split(chosen), "-n", str(ranks)]
    beside_python = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", f"{os.name}_user")]
    found = shutil.which("mpiexec", path=os.pathsep.join([*beside_python, os.environ.get("PATH", "")]))
    if found is None:
        raise Error("No mpiexec was found. Run `pip install mpich`, or load your site's MPI module.")
    return [found, "-n", str(ranks)]


def joined_ranks(wanted: int | None = None) -> Ranks:
    """The ranks of this run. It refuses copies that were started together, but each believe that they are alone."""
    try:
        ranks = world()
    except (ImportError, RuntimeError) as error:
        raise Error(f"MPI could not be loaded: {error}. Run `pip install mpich`, or load your site's MPI.") from None
    copies = _copies_launched()
    if ranks.size == 1 and copies > 1 and wanted != 1:
        raise InputError(
            f"{copies} separate copies were started, and MPI has not joined them, so all would do the same work. "
            "Start them with `srun --mpi=pmi2`, or with the mpiexec of the MPI in use. "
            "If they are meant to run apart, give each `--ranks 1` and its own `--out`."
        )
    if ranks.size > 1 and wanted not in (None, ranks.size):
        raise ranks.shared(InputError(f"--ranks {wanted}: the launcher has started {ranks.size}. Leave the flag out."))
    return ranks


def _copies_launched() -> int:
    """How many processes the launcher has started, by its environment variables."""
    environment = os.environ
    if "SLURM_PTY_PORT" in environment and "PMI_SIZE" not in environment:
        return 1  # an interactive shell is the only task of its step that runs
    names = list(_SIZE_VARIABLES)
    is_in_job_step = "SLURM_STEP_ID" in environment or environment.get("SLURM_PROCID", "0") != "0"
    if is_in_job_step:
        names.append("SLURM_NTASKS")
    for name in names:
        if environment.get(name, "").isdigit():
            return int(environment[name])
    return 1
