"""tradeoff."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from feederplan.cli.commands.runs import on_ranks
from planning.errors import InputError

if TYPE_CHECKING:
    from hpc.runs.run import Call


def tradeoff_command(args: Namespace) -> int:
    def begun() -> Path:
        from feederplan.cli.commands.studies import study_of
        from hpc.runs import tradeoff
        from hpc.runs.folder import fresh_folder

        if args.against == "renewable-share" and (args.to or 0) > 1:
            raise InputError(f"--to {args.to:g}: a share is at most 1, as in 0.6 for 60 %.")
        study = study_of(args)
        gap = study.settings.solver.rel_gap if args.rel_gap is None else args.rel_gap
        folder: Path = args.out or fresh_folder(f"tradeoff-{study.name}")
        tradeoff.begin(folder, study, args.force, against=args.against, points=args.points, to=args.to, rel_gap=gap)
        return folder

    return on_ranks(args, lambda call: traced(call, call.ranks.first(begun)))


def traced(call: "Call", folder: Path) -> int:
    from feederplan.console import aligned, printable
    from hpc.runs.folder import REPORT
    from hpc.runs.tradeoff import carry_on
    from planning.report.front import HEAD, SIDES, cells
    from planning.results.result import EXIT_CODES

    record = carry_on(call, folder)
    if call.ranks.is_first:
        table = aligned([HEAD, *map(cells, record["points"])], SIDES)
        print(printable("\n".join(["", *table, "", f"Report: {folder / REPORT}"])), flush=True)
        call.listener.note(f"\nStatus: {record['status']}, after {call.limits.elapsed:.1f} s. {record['message']}")
    call.ranks.all_of(None)
    return EXIT_CODES[record["status"]]
