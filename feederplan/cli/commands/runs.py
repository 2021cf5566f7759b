"""solve, resume and evaluate. Signals are caught before the slow imports, so an early one is not fatal."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from math import inf
from typing import TYPE_CHECKING

from decomposition.errors import Error
from decomposition.runtime.ranks import launched_rank
from hpc.mpi import launch, signals
from planning.errors import InputError

if TYPE_CHECKING:
    from hpc.runs.run import Call
    from planning.results.result import RunResult
    from planning.task import Task


def solve_command(args: Namespace) -> int:
    def task() -> "Task":
        from feederplan.cli.commands.studies import study_of
        from feederplan.tasks import solving

        return solving(study_of(args), args.method, args.rel_gap, args.fix)

    return on_ranks(args, lambda call: _start(call, task, args))


def evaluate_command(args: Namespace) -> int:
    def task() -> "Task":
        from feederplan.cli.commands.studies import study_of
        from feederplan.tasks import evaluating

        return evaluating(study_of(args), args.plan, args.follow)

    return on_ranks(args, lambda call: _start(call, task, args))


def resume_command(args: Namespace) -> int:
    def resumed(call: "Call") -> int:
        from feederplan.cli.commands.tradeoff import traced
        from hpc.runs.records import TRADEOFF

        if not (args.folder / TRADEOFF).exists():
            return _shown(call, call.resume(args.folder, args.rel_gap))
        if args.rel_gap is not None:
            raise call.ranks.shared(InputError("--rel-gap: a trade-off curve keeps its gap. Leave the flag out."))
        return traced(call, args.folder)

    return on_ranks(args, resumed)


def on_ranks(args: Namespace, work: Callable[["Call"], int]) -> int:
    ranks = launch.joined_ranks(args.ranks)
    if (args.ranks or 1) > ranks.size:
        _relaunch(args)
    with signals.caught(for_good=True) as received, ranks.together():
        from feederplan.console import Console
        from hpc.runs.run import Call
        from hpc.runs.supervisor import RunLimits

        limits = RunLimits(
            getattr(args, "time_limit", inf), getattr(args, "max_iterations", inf), received, args.started
        )
        return work(Call(ranks, limits, Console()))


def _relaunch(args: Namespace) -> None:
    """Replaces this process by mpiexec, which then gets its signals and gives its exit code."""
    if launched_rank() is not None:
        raise Error(f"--ranks {args.ranks}: the launcher has started one rank. Use it or the flag, not both.")
    command = [*launch.mpiexec(args.ranks), *launch.python_module("feederplan"), *args.argv]
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # mpiexec would swallow the input of a shell loop
    try:
        os.execvpe(command[0], command, os.environ | ({launch.ON_TERMINAL: "1"} if sys.stderr.isatty() else {}))
    except OSError as error:
        raise Error(f"{command[0]} could not be started: {error.strerror}.") from None


def _start(call: "Call", make_task: Callable[[], "Task"], args: Namespace) -> int:
    from hpc.runs.folder import fresh_folder

    task = call.ranks.first(make_task)
    folder = args.out or call.ranks.first(lambda: fresh_folder(task.study.name))
    return _shown(call, call.start(task, folder, args.force))


def _shown(call: "Call", result: "RunResult") -> int:
    from feederplan.console import describe
    from planning.results.result import EXIT_CODES

    if call.ranks.is_first:
        print(describe(result), flush=True)
        call.listener.note(f"\nStatus: {result.status}, after {result.seconds:.1f} s. {result.message}")
    call.ranks.all_of(None)  # a launcher may end all ranks as soon as one exits with a code
    return EXIT_CODES[result.status]
