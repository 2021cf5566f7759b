"""The commands, each with its purpose, an example and its flags. Nothing heavy loads, so `--help` is quick."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import IO

from feederplan import __version__
from feederplan.cli import flags
from feederplan.cli.flags import Parser

_ON_ALL_RANKS = ("runs", "health", "uncertainty", "hosting", "tradeoff")


class _Quiet(Parser):
    """For every rank but the first."""

    def _print_message(self, message: str, file: IO[str] | None = None) -> None:  # type: ignore[override]
        pass


def parser(speaks: bool = True) -> Parser:
    top = (Parser if speaks else _Quiet)(
        prog="feederplan",
        description="Plans the renewables, storage and transformers of a distribution grid, under uncertainty.",
        epilog="Example: feederplan solve bus34-a --ranks 2",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"feederplan {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, purpose: str, example: str, *groups: Callable[[Parser], None]) -> Parser:
        sub = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"Example:\n  feederplan {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.set_defaults(command=(module, f"{name}_command"), on_all_ranks=module in _ON_ALL_RANKS)
        for add in groups:
            add(sub)
        return sub

    solving = (flags.study, flags.out, flags.search, flags.ranks, flags.gap)
    example = "bus34-a --ranks 2 --set finance.discount_rate=0.08"
    command("solve", "runs", "find the best plan", example, *solving, flags.limits)
    command(
        "resume",
        "runs",
        "carry a run on from its checkpoint",
        "runs/bus34-a --ranks 4",
        flags.run,
        flags.ranks,
        flags.gap,
        flags.limits,
    )
    sub = command(
        "evaluate",
        "runs",
        "cost a given plan",
        "bus34-a --plan runs/bus34-small/plan.csv",
        flags.study,
        flags.out,
        flags.ranks,
    )
    sub.add_argument("--plan", required=True, metavar="FILE", help="rows of year, asset and units; a missing row is 0")
    sub.add_argument("--follow", metavar="FUTURE", help="in every future, build as the plan does in this one")
    purpose = "find the value of the stochastic solution and of perfect information"
    command("worth", "uncertainty", purpose, "bus34-futures --ranks 2", flags.study, flags.out, flags.ranks, flags.gap)
    purpose = "find the most generation that fits"
    example = "bus33-hosting --power-factor 0.95 --taps"
    command("hosting", "hosting", purpose, example, flags.study, flags.out, flags.ranks, flags.hosting)
    purpose = "trace cost against emissions, shed load or the renewable share"
    example = "flex-5bus --against emissions"
    command(
        "tradeoff",
        "tradeoff",
        purpose,
        example,
        flags.study,
        flags.out,
        flags.ranks,
        flags.gap,
        flags.time_limit,
        flags.tradeoff,
    )

    sub = command("check", "studies", "list every fault of a study, else its size", "my-study --json", flags.study)
    sub.add_argument("--json", action="store_true", help="print the figures of an AC power flow at the table loads")
    command("cases", "studies", "list the bundled studies", "")
    sub = command("new", "studies", "copy a study out, self-contained, to edit", "my-study --from bus34-small")
    sub.add_argument("folder", type=Path, metavar="DIR", help="the folder to make")
    sub.add_argument("--from", dest="source", required=True, metavar="CASE", help="a bundled case, or any study")
    sub = command(
        "report", "reports", "write the HTML report of a folder that a command has made", "runs/bus34-a runs/bus34-b"
    )
    sub.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="further runs are compared with the first")
    sub.add_argument("--out", type=Path, metavar="FILE", help="default: report.html in the first folder")
    sub.add_argument("--scenario", action="append", default=[], metavar="NAME", help="include this one's dispatch")

    example = "grid.json --out my-study --pv 12,27 --storage 12"
    command("import", "inputs", "make a study from a pandapower or MATPOWER file", example, flags.network)
    command(
        "scenarios",
        "inputs",
        "make a study's scenarios from time series",
        "year.csv --study my-study --days 12",
        flags.series,
    )

    example = "bus34-storage --out storage --ranks 32 --time 2:00:00 --setup 'module load mpich'"
    command("submit", "cluster", "solve a study, or carry a run on, as Slurm jobs", example, *solving, flags.job)
    command("status", "cluster", "show a run's jobs, bounds and last checkpoint", "runs/bus34-a", flags.run)
    sub = command("doctor", "health", "check that MPI, HiGHS, HDF5 and a folder work", "--ranks 4", flags.ranks)
    sub.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="the folder to try (default: this one)")
    command(
        "bench",
        "bench",
        "time methods and rank counts side by side",
        "bus34-a --methods benders,plain",
        flags.study,
        flags.gap,
        flags.bench,
    )
    return top
