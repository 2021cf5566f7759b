"""Tries each thing that a run depends on.

Each trial imports what it needs by itself, so that a broken library fails that trial and not the others. A trial
returns a description of what it found, or raises an error.
"""

import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from shutil import disk_usage, rmtree
from tempfile import mkdtemp
from typing import NamedTuple

from decomposition.errors import Error
from decomposition.runtime.ranks import Ranks


class Diagnosis(NamedTuple):
    """The outcome of one trial."""

    subject: str
    works: bool
    detail: str


def examine(ranks: Ranks, folder: Path) -> Iterator[Diagnosis]:
    """Try MPI, the solvers, and the folder that a run would write to. All ranks must call this together."""
    trials: dict[str, Callable[[], str]] = {
        "MPI": lambda: _try_mpi(ranks),
        "HiGHS": lambda: ranks.each(_try_highs)[0],
        "Power flow": lambda: ranks.each(_try_power_flow)[0],
        "HDF5 and folder": lambda: _try_folder(ranks, folder),
    }
    for subject, trial in trials.items():
        try:
            yield Diagnosis(subject, works=True, detail=trial())
        except (Error, ImportError, OSError) as error:
            yield Diagnosis(subject, works=False, detail=str(error).splitlines()[-1])


def _try_mpi(ranks: Ranks) -> str:
    if ranks.comm is None:
        return "not tried, since this is one process"
    from mpi4py import MPI

    answers = ranks.all_of((ranks.rank, socket.gethostname()))
    numbers = tuple(number for number, _ in answers)
    if numbers != tuple(range(ranks.size)):
        raise Error(f"The ranks answered as {numbers}.")
    hosts = {host for _, host in answers}
    vendor, version = MPI.get_vendor()
    return f"{ranks.size} ranks joined on {len(hosts)} host(s), by {vendor} {'.'.join(map(str, version))}"


def _try_highs() -> str:
    import numpy as np

    from decomposition import highs
    from decomposition.callback import SolverCallback
    from decomposition.problem.linear import LinearProgram

    # Minimise -5 x - 4 y, subject to 0 <= 6 x + 4 y <= 11, for integers x and y from 0 to 2. The optimum is x = y = 1.
    cost = np.array([-5.0, -4.0])
    lower = np.zeros(2)
    upper = np.full(2, 2.0)
    is_integer = np.ones(2, dtype=bool)
    matrix = np.array([[6.0, 4.0]])
    row_lower = np.zeros(1)
    row_upper = np.array([11.0])
    knapsack = LinearProgram(cost, lower, upper, is_integer, matrix, row_lower, row_upper)
    solver = highs.load(knapsack)
    bound = highs.solve(solver, knapsack, SolverCallback()).bound
    if bound != -9:
        raise Error(f"It gives {bound} for a problem whose optimum is -9.")
    return f"version {solver.version()} solves an integer program"


def _try_power_flow() -> str:
    from cases.reader import read_study
    from planning.ac.power_flow import base_case

    if base_case(read_study("bus34"))["loss_mw"] is None:
        raise Error("It finds no flow for the 34-bus feeder.")
    return "power-grid-model solves the 34-bus feeder"


def _try_folder(ranks: Ranks, folder: Path) -> str:
    """Write a checkpoint and read it back, in a scratch folder under `folder` or its nearest parent that exists."""
    from decomposition.cuts.kinds import Cuts
    from decomposition.runtime import checkpoint
    from decomposition.state import SolverState
    from hpc.runs.folder import claimed, in_use

    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())

    def write() -> tuple[Path, bool]:
        """Return the scratch folder, and whether its lock could be seen while it was held."""
        try:
            scratch = Path(mkdtemp(prefix=".doctor-", dir=existing))
            with claimed(scratch, new=True):
                checkpoint.save(scratch, checkpoint.Checkpoint(SolverState(Cuts.none(0)), {}))
                return scratch, in_use(scratch)
        except OSError as error:
            raise Error(f"{existing} cannot be written: {error.strerror}.") from None

    scratch, has_locks = ranks.first(write)
    try:
        ranks.first(lambda: checkpoint.load(scratch).path)
    finally:
        ranks.first(lambda: rmtree(scratch))
    caveat = "" if has_locks else "; it has no locks, so a second run on one folder would go unnoticed"
    return f"{existing} keeps a checkpoint, and has {disk_usage(existing).free / 1e9:.0f} GB free{caveat}"
