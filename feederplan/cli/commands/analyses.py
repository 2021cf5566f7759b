"""The commands `hosting`, `tradeoff` and `worth`, and how these and `assess` are started and carried on.

Their slow imports wait until signals are caught.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from feederplan.cli.ranks import on_ranks
from feederplan.text import aligned, show

if TYPE_CHECKING:
    from hpc.analyses.base import Analysis
    from hpc.analyses.records import Record
    from hpc.analyses.workspace import Workspace
    from hpc.runs.run import Invocation
    from planning.study.study import Study

_MOST_FAILURES = 15  # that `assess` prints. Its files have all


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
        summary_of = summaries.OF_ANALYSIS | {"assess": _assessment_summary}
        show(*summary_of[analysis.NAME](workspace))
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


def _assessment_summary(workspace: "Workspace") -> Iterator[str]:
    """The limits that are broken first, and what was left idle."""
    from feederplan.cli.summaries import placeholder_lines
    from hpc.analyses.assessment import VIOLATIONS
    from hpc.runs.folder import REPORT
    from planning.analyses.assessment.notes import caution_on_hours, shown_year
    from planning.analyses.assessment.rows import first_failures
    from planning.results.result import Status
    from planning.study.placeholders import placeholders_in_flows
    from planning.words import quantity

    record = workspace.record
    study = workspace.study
    is_complete = record["status"] != Status.STOPPED
    grid = "With nothing built" if record["plan"] is None else "With the plan in place"
    if failures := first_failures(record["violations"]):
        rows = [
            [shown_year(study, first.year), first.element, first.kind, first.worst_figure, quantity(first.most_hours)]
            for first in failures[:_MOST_FAILURES]
        ]
        yield f"\n{grid}, and nothing curtailed or shed, these limits are broken"
        yield from aligned([["from", "element", "kind", "worst", "most hours a year"], *rows], "<<<>>")
        if len(failures) > len(rows):
            yield f"  and {len(failures) - len(rows):,} more"
        if caution := caution_on_hours(study):
            yield caution
    elif is_complete:
        yield f"\n{grid}, and nothing curtailed or shed, no limit is broken."
    if record["notes"]:
        yield ""
        yield from record["notes"]
    if placeholders := placeholders_in_flows(study):
        yield ""
        yield from placeholder_lines(placeholders)
    yield ""
    if is_complete:
        yield f"Table: {workspace.folder / VIOLATIONS}"
    yield f"Report: {workspace.folder / REPORT}"


def _without_blanks(names: list[str] | None) -> list[str] | None:
    return None if names is None else [name for name in names if name]
