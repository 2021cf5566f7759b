"""The flags of the commands, in groups. Each function adds one group to a command's parser."""

import argparse
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any

METHODS = ("benders", "ph", "monolith")
MEASURES = ("emissions", "unserved", "renewable-share")
Parser = argparse.ArgumentParser


def study(sub: Parser) -> None:
    sub.add_argument("study", metavar="STUDY", help="a folder, its study.toml, or a bundled case")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a key of study.toml")


def run(sub: Parser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")


def out(sub: Parser) -> None:
    sub.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in runs/)")
    sub.add_argument("--force", action="store_true", help="replace a run that is in that folder")


def search(sub: Parser) -> None:
    sub.add_argument("--method", choices=METHODS, default="benders", help="default: benders")
    sub.add_argument("--fix", metavar="PLAN", help="settle the years and assets that this plan lists, even at 0")


def ranks(sub: Parser) -> None:
    sub.add_argument("--ranks", type=_number(int, 1), metavar="N", help="start so many MPI ranks")


def gap(sub: Parser) -> None:
    sub.add_argument("--rel-gap", type=_number(float, 0, 1), metavar="GAP", help="stop at this relative gap")


def time_limit(sub: Parser) -> None:
    sub.add_argument(
        "--time-limit", type=_number(float, 0), default=inf, metavar="SECONDS", help="stop after this time"
    )


def limits(sub: Parser) -> None:
    time_limit(sub)
    sub.add_argument("--max-iterations", type=_number(int, 0), default=inf, metavar="N", help="stop after so many")


def hosting(sub: Parser) -> None:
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


def tradeoff(sub: Parser) -> None:
    add = sub.add_argument
    add("--against", choices=MEASURES, required=True, help="what is limited in each year")
    add("--points", type=_number(int, 2, 999), default=10, metavar="N", help="default: 10")
    add(
        "--to",
        type=_number(float, 0, 1e12),
        metavar="LIMIT",
        help="the strictest, in kg, MWh or as a share (default: found)",
    )


def network(sub: Parser) -> None:
    add = sub.add_argument
    add("source", type=Path, metavar="SOURCE", help="pandapower .json, or MATPOWER .m or .mat")
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder, which must be new")
    for flag in ("pv", "wind", "storage", "transformers"):
        add(f"--{flag}", type=_list(str), action="extend", default=[], metavar="BUS,BUS", help="add candidates here")
    add("--costs", type=Path, metavar="FILE", help="the candidates' costs: an edited costs.csv of an earlier import")
    add("--leave-out", type=_list(str), action="extend", default=[], metavar="KIND", help="elements to do without")
    add("--switches", action="store_true", help="let plans open closed branches too, and so move the open points")


def series(sub: Parser) -> None:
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


def job(sub: Parser) -> None:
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


def bench(sub: Parser) -> None:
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
