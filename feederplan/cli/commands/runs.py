"""The commands `solve`, `evaluate` and `resume`. Their slow imports wait until signals are caught."""

import os
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from feederplan.cli.commands.analyses import carry_on
from feederplan.cli.ranks import on_ranks
from feederplan.text import show

if TYPE_CHECKING:
    from hpc.runs.run import Invocation
    from planning.results.result import RunResult
    from planning.task import Task


def solve_command(args: Namespace) -> int:
    def task() -> "Task":
        from feederplan.cli.commands.studies import study_of
        from feederplan.tasks import solving

        return solving(study_of(args), args.method, args.rel_gap, args.fix)

    return on_ranks(args, lambda invocation: _start(invocation, task, args))


def evaluate_command(args: Namespace) -> int:
    def task() -> "Task":
        from feederplan.cli.commands.studies import study_of
        from feederplan.tasks import evaluating

        return evaluating(study_of(args), args.plan, args.follow)

    return on_ranks(args, lambda invocation: _start(invocation, task, args))


def resume_command(args: Namespace) -> int:
    def resume(invocation: "Invocation") -> int:
        from hpc.analyses.runner import analysis_to_resume
        from hpc.runs.spawn import KIND_TO_RESUME

        kind = os.environ.get(KIND_TO_RESUME)
        analysis = invocation.ranks.first(lambda: analysis_to_resume(args.folder, args.rel_gap, kind))
        if analysis:
            return carry_on(invocation, analysis, args.folder)
        return _finish(invocation, invocation.resume(args.folder, args.rel_gap))

    return on_ranks(args, resume)


def _start(invocation: "Invocation", make_task: Callable[[], "Task"], args: Namespace) -> int:
    from hpc.runs.folder import fresh_folder

    task = invocation.ranks.first(make_task)
    folder = args.out or invocation.ranks.first(lambda: fresh_folder(task.study.name))
    return _finish(invocation, invocation.start(task, folder, args.force))


def _finish(invocation: "Invocation", result: "RunResult") -> int:
    from feederplan.cli import summaries
    from planning.results.result import EXIT_CODES

    if invocation.ranks.is_first:
        show(*summaries.of_run(result))
        invocation.listener.note(f"\nStatus: {result.status}, after {result.seconds:.1f} s. {result.message}")
    return EXIT_CODES[result.status]
