"""The commands `hosting`, `tradeoff` and `worth`, and how these and `assess` are started and carried on.

Their slow imports wait until signals are caught.
"""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from feederplan.cli.ranks import on_ranks
from feederplan.text import show

if TYPE_CHECKING:
    from hpc.analyses.base import Analysis
    from hpc.analyses.records import Record
    from hpc.runs.run import Invocation
    from planning.study.study import Study


def hosting_command(args: Namespace) -> int:
    def work(invocation: "Invocation") -> int:
        from hpc.analyses.hosting import Hosting
        from planning.analyses.hosting.survey import Question

        question = Question(
            year=args.year,
            buses=_without_blanks(args.buses),
            profile=args.profile.casefold() if args.profile else None,
            sites=_without_blanks(args.sites),
            power_factor=args.power_factor,
            taps=args.taps,
            switching=args.switching,
            curtailment=args.curtailment,
            load=args.load,
        )
        return start(invocation, Hosting(), lambda study: Hosting.first_record(study, question, args.plan), args)

    return on_ranks(args, work)


def tradeoff_command(args: Namespace) -> int:
    def work(invocation: "Invocation") -> int:
        from hpc.analyses.tradeoff import Tradeoff

        def first_record(study: "Study") -> "Record":
            return Tradeoff.first_record(study, args.against, args.points, args.to, args.rel_gap)

        return start(invocation, Tradeoff(), first_record, args)

    return on_ranks(args, work)


def worth_command(args: Namespace) -> int:
    def work(invocation: "Invocation") -> int:
        from hpc.analyses.worth import Worth

        return start(invocation, Worth(), lambda study: Worth.first_record(study, args.rel_gap), args)

    return on_ranks(args, work)


def carry_on(invocation: "Invocation", analysis: "Analysis", folder: Path) -> int:
    """Takes an analysis to its end or to a stop, prints what it has found, and returns the exit code."""
    from feederplan.cli import summaries
    from hpc.analyses import runner
    from planning.results.result import EXIT_CODES, Status

    workspace = runner.carry_on(invocation, analysis, folder)
    record = workspace.record
    status = Status(record["status"])
    if invocation.ranks.is_first:
        show(*summaries.OF_ANALYSIS[analysis.NAME](workspace))
        ending = f"\nStatus: {status}, after {invocation.limits.elapsed:.1f} s. {record.get('message', '')}"
        invocation.listener.note(ending.rstrip())
    return EXIT_CODES[status]


def start(
    invocation: "Invocation", analysis: "Analysis", first_record: Callable[["Study"], "Record"], args: Namespace
) -> int:
    """Begins an analysis in the folder that the command names, carries it on, and returns the exit code."""
    from feederplan.cli.commands.studies import study_of
    from hpc.analyses import runner
    from hpc.runs.folder import fresh_folder

    def prepare() -> Path:
        study = study_of(args)
        record = first_record(study)
        folder: Path = args.out or fresh_folder(f"{analysis.NAME}-{study.name}")
        runner.prepare(analysis, record, study, folder, args.force)
        invocation.listener.note(f"{study.name}: {study.size}\nFolder: {folder}")
        return folder

    return carry_on(invocation, analysis, invocation.ranks.first(prepare))


def _without_blanks(names: list[str] | None) -> list[str] | None:
    return None if names is None else [name for name in names if name]
