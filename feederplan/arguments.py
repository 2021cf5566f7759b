"""The commands and their flags. Nothing heavy is imported here, so `--help` answers at once."""

import argparse
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import IO, Any

from feederplan import __version__

METHODS = ("benders", "ph", "monolith")
MEASURES = ("emissions", "unserved", "renewable-share")
Parser = argparse.ArgumentParser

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

    example = "bus34-a --ranks 2 --set finance.discount_rate=0.08"
    command("solve", "runs", "find the best plan", example, _study, _out, _search, _ranks, _gap, _limits)
    command(
        "resume", "runs", "carry a run on from its checkpoint", "runs/bus34-a --ranks 4", _run, _ranks, _gap, _limits
    )
    sub = command(
        "evaluate", "runs", "cost a given plan", "bus34-a --plan runs/bus34-small/plan.csv", _study, _out, _ranks
    )
    sub.add_argument("--plan", required=True, metavar="FILE", help="rows of year, asset and units; a missing row is 0")
    sub.add_argument("--follow", metavar="FUTURE", help="in every future, build as the plan does in this one")
    purpose = "find the value of the stochastic solution and of perfect information"
    command("worth", "uncertainty", purpose, "bus34-futures --ranks 2", _study, _out, _ranks, _gap)
    purpose, example = "find the most generation that fits", "bus33-hosting --power-factor 0.95 --taps"
    command("hosting", "hosting", purpose, example, _study, _out, _ranks, _hosting)
    purpose, example = "trace cost against emissions, shed load or the renewable share", "flex-5bus --against emissions"
    command("tradeoff", "tradeoff", purpose, example, _study, _out, _ranks, _gap, _time_limit, _tradeoff)

    sub = command("check", "studies", "list every fault of a study, else its size", "my-study --json", _study)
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
    command("import", "inputs", "make a study from a pandapower or MATPOWER file", example, _network)
    command(
        "scenarios",
        "inputs",
        "make a study's scenarios from time series",
        "year.csv --study my-study --days 12",
        _series,
    )

    example = "bus34-storage --out storage --ranks 32 --time 2:00:00 --setup 'module load mpich'"
    command(
        "submit",
        "cluster",
        "solve a study, or carry a run on, as Slurm jobs",
        example,
        _study,
        _out,
        _search,
        _ranks,
        _gap,
        _job,
    )
    command("status", "cluster", "show a run's jobs, bounds and last checkpoint", "runs/bus34-a", _run)
    sub = command("doctor", "health", "check that MPI, HiGHS, HDF5 and a folder work", "--ranks 4", _ranks)
    sub.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="the folder to try (default: this one)")
    command(
        "bench",
        "bench",
        "time methods and rank counts side by side",
        "bus34-a --methods benders,plain",
        _study,
        _gap,
        _bench,
    )
    return top


def _study(sub: Parser) -> None:
    sub.add_argument("study", metavar="STUDY", help="a folder, its study.toml, or a bundled case")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a key of study.toml")


def _run(sub: Parser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")


def _out(sub: Parser) -> None:
    sub.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in runs/)")
    sub.add_argument("--force", action="store_true", help="replace a run that is in that folder")


def _search(sub: Parser) -> None:
    sub.add_argument("--method", choices=METHODS, default="benders", help="default: benders")
    sub.add_argument("--fix", metavar="PLAN", help="settle the years and assets that this plan lists, even at 0")


def _ranks(sub: Parser) -> None:
    sub.add_argument("--ranks", type=_number(int, 1), metavar="N", help="start so many MPI ranks")


def _gap(sub: Parser) -> None:
    sub.add_argument("--rel-gap", type=_number(float, 0, 1), metavar="GAP", help="stop at this relative gap")


def _time_limit(sub: Parser) -> None:
    sub.add_argument(
        "--time-limit", type=_number(float, 0), default=inf, metavar="SECONDS", help="stop after this time"
    )


def _limits(sub: Parser) -> None:
    _time_limit(sub)
    sub.add_argument("--max-iterations", type=_number(int, 0), default=inf, metavar="N", help="stop after so many")


def _hosting(sub: Parser) -> None:
    add = sub.add_argument
    add("--buses", type=_list(str), metavar="BUS,BUS", help="to try, each alone (default: all; '' for none)")
    add("--profile", metavar="NAME", help="of the generation at those (default: full output in every step)")
    add(
        "--sites", type=_list(str), metavar="A,B", help="generators to size together (default: those that can be built)"
    )
    add("--year", type=_number(int, 1), default=1, metavar="N", help="whose demand counts (default: 1)")
    add("--power-factor", type=_number(float, 0.1, 1), default=1.0, metavar="PF", help="allow this, leading or lagging")
    add("--taps", action="store_true", help="allow the tap changers to move")
    add("--switching", action="store_true", help="allow other switches to be open")
    add("--curtailment", type=_number(float, 0, 0.9), default=0.0, metavar="SHARE", help="of each site's yearly energy")


def _tradeoff(sub: Parser) -> None:
    add = sub.add_argument
    add("--against", choices=MEASURES, required=True, help="what is limited in each year")
    add("--points", type=_number(int, 2, 999), default=10, metavar="N", help="default: 10")
    add(
        "--to",
        type=_number(float, 0, 1e12),
        metavar="LIMIT",
        help="the strictest, in kg, MWh or as a share (default: found)",
    )


def _network(sub: Parser) -> None:
    add = sub.add_argument
    add("source", type=Path, metavar="SOURCE", help="pandapower .json, or MATPOWER .m or .mat")
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder, which must be new")
    for flag in ("pv", "wind", "storage", "transformers"):
        add(f"--{flag}", type=_list(str), action="extend", default=[], metavar="BUS,BUS", help="add candidates here")
    add("--costs", type=Path, metavar="FILE", help="the candidates' costs: an edited costs.csv of an earlier import")
    add("--leave-out", type=_list(str), action="extend", default=[], metavar="KIND", help="elements to do without")
    add("--switches", action="store_true", help="let plans open closed branches too, and so move the open points")


def _series(sub: Parser) -> None:
    add = sub.add_argument
    add("series", type=Path, metavar="SERIES", help="CSV or Excel: a time column, and one column for each profile")
    add("--study", type=Path, required=True, metavar="DIR", help="the study whose scenarios are replaced")
    method = sub.add_mutually_exclusive_group(required=True).add_argument
    method("--days", type=_number(int, 1), metavar="N", help="pick so many weighted real days")
    method("--blocks", type=_number(int, 1), metavar="N", help="cut the year into so many blocks, by demand")
    method("--full-year", action="store_true", help="make every day a scenario, to check a plan against")
    add(
        "--levels",
        type=_number(int, 1),
        metavar="N",
        help="with --blocks: levels of demand and of each generator profile",
    )
    add("--out", type=Path, metavar="DIR", help="leave the study as it is, and make a new one here")
    add("--step-hours", type=_number(float, 1 / 60, 24), default=1.0, metavar="H", help="default: 1")
    add("--timezone", metavar="ZONE", help="of times without an offset, such as Europe/Berlin")
    add("--seed", type=_number(int, 0), default=0, metavar="N", help="default: 0")


def _job(sub: Parser) -> None:
    add = sub.add_argument
    add("--nodes", type=_number(int, 1), metavar="N", help="spread the ranks over so many nodes")
    add("--time", default="1:00:00", help="the wall time of each job, as Slurm writes it (default: 1:00:00)")
    add("--partition", metavar="NAME")
    add("--account", metavar="NAME")
    add("--max-jobs", type=_number(int, 1), default=10, metavar="N", help="the most jobs in a row (default: 10)")
    add("--warning", type=_number(int, 1, 65535), metavar="SECONDS", help="stop this long before the wall time")
    add("--sbatch", action="append", default=[], metavar="OPTION", help="one more directive: --sbatch=--qos=long")
    add("--setup", action="append", default=[], metavar="LINE", help="a line of shell code to run first")
    add("--launcher", metavar="COMMAND", help="shell code that starts the ranks, such as 'srun --mpi=pmi2'")
    ending = sub.add_mutually_exclusive_group()
    ending.add_argument("--dry-run", action="store_true", help="write and print the script, and submit nothing")
    ending.add_argument("--wait", action="store_true", help="wait for the last job, and exit with the run's code")


def _bench(sub: Parser) -> None:
    add = sub.add_argument
    add("--methods", type=_list(str), default=["benders", "plain"], metavar="A,B", help="default: benders,plain")
    add("--ranks", type=_list(_number(int, 1)), default=[1], metavar="N,M", help="rank counts (default: 1)")
    add("--scenarios", type=_list(_number(int, 1)), default=[], metavar="N,M", help="sizes to cut the study to")
    add("--project", type=_list(_number(int, 2)), default=[], metavar="N,M", help="rank counts to project the time to")
    add("--repeats", type=_number(int, 1), default=1, metavar="N", help="runs of each; the median counts")
    add("--time-limit", type=_number(float, 1), default=3600, metavar="SECONDS", help="of each run (default: 3600)")
    add("--out", type=Path, metavar="DIR", help="where the figures go (default: a new folder in runs/)")
    add("--force", action="store_true", help="replace a benchmark that is in that folder")


def _list(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: list(dict.fromkeys(kind(part.strip()) for part in text.split(",")))


def _number(kind: type, low: float, high: float = inf) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        span = f"of {low:g} or more" if high == inf else f"from {low:g} to {high:g}"
        raise argparse.ArgumentTypeError(f'"{text}" is not a {"whole " * (kind is int)}number {span}')

    return parse
