"""Tries each thing that a run depends on."""

import socket
from collections.abc import Callable, Iterator
from pathlib import Path
from shutil import disk_usage, rmtree
from tempfile import mkdtemp

from decomposition.errors import Error
from decomposition.runtime.ranks import Ranks


def examine(ranks: Ranks, folder: Path) -> Iterator[tuple[str, bool, str]]:
    """What was tried, whether it works, and the detail. Called by all ranks together."""
    trials: dict[str, Callable[[], str]] = {
        "MPI": lambda: _mpi(ranks),
        "HiGHS": lambda: ranks.each(_highs)[0],
        "Power flow": lambda: ranks.each(_power_flow)[0],
        "HDF5 and folder": lambda: _folder(ranks, folder),
    }
    for name, trial in trials.items():
        try:
            yield name, True, trial()
        except (Error, ImportError, OSError) as error:
            yield name, False, str(error).splitlines()[-1]


def _mpi(ranks: Ranks) -> str:
    if ranks.comm is None:
        return "not tried, since this is one process"
    from mpi4py import MPI

    numbers, hosts = zip(*ranks.all_of((ranks.rank, socket.gethostname())), strict=True)
    if numbers != tuple(range(ranks.size)):
        raise Error(f"The ranks answered as {numbers}.")
    vendor, version = MPI.get_vendor()
    return f"{ranks.size} ranks joined on {len(set(hosts))} host(s), by {vendor} {'.'.join(map(str, version))}"


def _highs() -> str:
    import numpy as np

    from decomposition import highs
    from decomposition.callback import SolverCallback
    from decomposition.problem.linear import LinearProgram

    cost = np.array([-5.0, -4.0])
    weights = np.array([[6.0, 4.0]])
    knapsack = LinearProgram(
        cost, np.zeros(2), np.full(2, 2.0), np.ones(2, dtype=bool), weights, np.zeros(1), np.array([11.0])
    )
    solver = highs.load(knapsack)
    if (bound := highs.solve(solver, knapsack, SolverCallback()).bound) != -9:
        raise Error(f"It gives {bound} for a problem whose optimum is -9.")
    return f"version {solver.version()} solves an integer program"


def _power_flow() -> str:
    from cases.reader import read_study
    from planning.ac.power_flow import base_case

    if base_case(read_study("bus34"))["loss_mw"] is None:
        raise Error("It finds no flow for the 34-bus feeder.")
    return "power-grid-model solves the 34-bus feeder"


def _folder(ranks: Ranks, folder: Path) -> str:
    from decomposition.cuts.kinds import Cuts
    from decomposition.runtime import checkpoint
    from decomposition.state import SolverState
    from hpc.runs.folder import claimed, in_use

    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())

    def write() -> tuple[Path, bool]:
        try:
            scratch = Path(mkdtemp(prefix=".doctor-", dir=existing))
            with claimed(scratch, new=True):
                checkpoint.save(scratch, checkpoint.Checkpoint(SolverState(Cuts.none(0)), {}))
                return scratch, in_use(scratch)
        except OSError as error:
            raise Error(f"{existing} cannot be written: {error.strerror}.") from None

    scratch, locks = ranks.first(write)
    try:
        ranks.first(lambda: checkpoint.load(scratch).path)
    finally:
        ranks.first(lambda: rmtree(scratch))
    caveat = "" if locks else "; it has no locks, so a second run on one folder would go unnoticed"
    return f"{existing} keeps a checkpoint, and has {disk_usage(existing).free / 1e9:.0f} GB free{caveat}"
