"""The commands, each with its purpose, an example and its flags. Nothing heavy is imported, so `--help` is quick."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

from feederplan import __version__
from feederplan.cli import flags
from feederplan.cli.flags import Parser


@dataclass(frozen=True)
class Command:
    """Its code is the function NAME_command in `module`, which is in `commands/` and is imported only if it runs."""

    name: str
    module: str
    purpose: str
    example: str
    flags: tuple[Callable[[Parser], None], ...] = ()
    on_all_ranks: bool = False  # otherwise, under a launcher, the first rank runs it alone


_SOLVING = (flags.study, flags.out, flags.search, flags.ranks, flags.gap)

COMMANDS = (
    Command(
        "solve",
        module="runs",
        purpose="find the best plan",
        example="bus34-a --ranks 2 --set finance.discount_rate=0.08",
        flags=(*_SOLVING, flags.time_limit, flags.max_iterations),
        on_all_ranks=True,
    ),
    Command(
        "resume",
        module="runs",
        purpose="carry on what was stopped, from its folder",
        example="runs/bus34-a --ranks 4",
        flags=(flags.run, flags.ranks, flags.gap, flags.time_limit, flags.max_iterations),
        on_all_ranks=True,
    ),
    Command(
        "evaluate",
        module="runs",
        purpose="find the cost of a given plan",
        example="bus34-a --plan runs/bus34-small/plan.csv",
        flags=(flags.study, flags.out, flags.ranks, flags.plan),
        on_all_ranks=True,
    ),
    Command(
        "assess",
        module="assessment",
        purpose="find what is overloaded, and when, if nothing is curtailed or shed",
        example="my-study --plan runs/my-study/plan.csv --out assessed",
        flags=(flags.study, flags.out, flags.given_plan),
    ),
    Command(
        "worth",
        module="analyses",
        purpose="find what it is worth to plan for all futures, and to know the future",
        example="bus34-futures --ranks 2",
        flags=(flags.study, flags.out, flags.ranks, flags.gap, flags.time_limit),
        on_all_ranks=True,
    ),
    Command(
        "hosting",
        module="analyses",
        purpose="find the most generation, or load, that fits",
        example="bus33-hosting --power-factor 0.95 --taps",
        flags=(flags.study, flags.out, flags.ranks, flags.hosting, flags.given_plan, flags.time_limit),
        on_all_ranks=True,
    ),
    Command(
        "tradeoff",
        module="analyses",
        purpose="trace cost against emissions, shed load or the renewable share",
        example="flex-5bus --against emissions",
        flags=(flags.study, flags.out, flags.ranks, flags.gap, flags.time_limit, flags.tradeoff),
        on_all_ranks=True,
    ),
    Command(
        "check",
        module="studies",
        purpose="list every fault of a study, or else give its size",
        example="my-study --json",
        flags=(flags.study, flags.check),
    ),
    Command("cases", module="studies", purpose="list the bundled studies", example=""),
    Command(
        "new",
        module="studies",
        purpose="copy a study into a new folder, to edit it",
        example="my-study --from bus34-small",
        flags=(flags.new,),
    ),
    Command(
        "report",
        module="reports",
        purpose="write the HTML report of a folder that a command has made",
        example="runs/bus34-a runs/bus34-b",
        flags=(flags.report,),
    ),
    Command(
        "export",
        module="exports",
        purpose="write a run's plan as Excel or GeoJSON, or its network for pandapower",
        example="runs/my-study --out plan.xlsx",
        flags=(flags.run, flags.export),
    ),
    Command(
        "import",
        module="inputs",
        purpose="make a study from a pandapower or MATPOWER file",
        example="grid.json --out my-study --pv 12,27 --storage 12",
        flags=(flags.network,),
    ),
    Command(
        "scenarios",
        module="inputs",
        purpose="make a study's scenarios from time series",
        example="year.csv --study my-study --days 12",
        flags=(flags.series,),
    ),
    Command(
        "submit",
        module="cluster",
        purpose="solve a study, or carry a run on, as Slurm jobs",
        example="bus34-storage --out storage --ranks 32 --time 2:00:00 --setup 'module load mpich'",
        flags=(*_SOLVING, flags.job),
    ),
    Command(
        "status",
        module="cluster",
        purpose="show a run's jobs, bounds and last checkpoint",
        example="runs/bus34-a",
        flags=(flags.run,),
    ),
    Command(
        "doctor",
        module="health",
        purpose="check that MPI, HiGHS, HDF5 and a folder work",
        example="--ranks 4",
        flags=(flags.ranks, flags.doctor),
        on_all_ranks=True,
    ),
    Command(
        "bench",
        module="bench",
        purpose="time methods and rank counts side by side",
        example="bus34-a --methods benders,plain",
        flags=(flags.study, flags.gap, flags.bench),
    ),
)


class _SilentParser(Parser):
    """Prints neither help nor errors, so that several ranks do not all say the same."""

    def _print_message(self, message: str, file: IO[str] | None = None) -> None:  # type: ignore[override]
        pass


def parser(speaks: bool = True) -> Parser:
    kind = Parser if speaks else _SilentParser
    top = kind(
        prog="feederplan",
        description="Plans the renewables, storage, cables and transformers of a distribution grid, under uncertainty.",
        epilog="Example: feederplan solve bus34-a --ranks 2",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"feederplan {__version__}")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        subparser = subparsers.add_parser(
            command.name,
            help=command.purpose,
            description=f"{command.purpose[0].upper()}{command.purpose[1:]}.",
            epilog=f"Example:\n  feederplan {command.name} {command.example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        subparser.set_defaults(command=command)
        for add_flags in command.flags:
            add_flags(subparser)
    return top
