"""Runs a command on all its ranks. Signals are caught before the slow imports, so that an early one is not fatal."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING, NoReturn

from decomposition.errors import Error
from decomposition.runtime.ranks import launched_rank
from hpc.mpi import launch, signals

if TYPE_CHECKING:
    from hpc.runs.run import Invocation


def on_ranks(args: Namespace, work: Callable[["Invocation"], int]) -> int:
    """Returns the exit code that `work` gives. If `--ranks` asks for more than there are, it starts them first."""
    ranks = launch.joined_ranks(args.ranks)
    if (args.ranks or 1) > ranks.size:
        _relaunch(args)
    with signals.caught(ignore_afterwards=True) as received, ranks.together():
        launch.import_scipy_lazily()
        from feederplan.progress import Console
        from hpc.runs.run import Invocation
        from hpc.runs.supervisor import RunLimits

        limits = RunLimits(
            seconds=getattr(args, "time_limit", inf),
            iterations=getattr(args, "max_iterations", inf),
            signals=received,
            started=args.started,
        )
        code = work(Invocation(ranks, limits, Console()))
        ranks.all_of(None)  # a launcher may end all ranks as soon as one exits, even while the first is printing
        return code


def _relaunch(args: Namespace) -> NoReturn:
    """Replaces this process by mpiexec, which then gets its signals and gives its exit code."""
    if launched_rank() is not None:
        raise Error(f"--ranks {args.ranks}: the launcher has started one rank. Use it or the flag, not both.")
    command = [*launch.mpiexec(args.ranks), *launch.python_module("feederplan"), *args.argv]
    environment = dict(os.environ)
    if sys.stderr.isatty():
        environment[launch.ON_TERMINAL] = "1"
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # mpiexec would swallow the input of a shell loop
    try:
        os.execvpe(command[0], command, environment)
    except OSError as error:
        raise Error(f"{command[0]} could not be started: {error.strerror}.") from None
