"""The flags of the commands, in groups. Each function adds one group to a command's parser."""

import argparse
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any

from feederplan.ranges import COUNT, RANGES, NumberRange

METHODS = ("benders", "ph", "monolith")
MEASURES = ("emissions", "unserved", "renewable-share")
Parser = argparse.ArgumentParser


def study(sub: Parser) -> None:
    sub.add_argument("study", metavar="STUDY", help="a folder, its study.toml, or a bundled case")
    sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a key of study.toml")


def run(sub: Parser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="the folder that the command wrote to")


def out(sub: Parser) -> None:
    sub.add_argument("--out", type=Path, metavar="DIR", help="the folder to write to (default: a new one in runs/)")
    sub.add_argument("--force", action="store_true", help="replace what this command has written there before")


def search(sub: Parser) -> None:
    sub.add_argument("--method", choices=METHODS, default="benders", help="default: benders")
    sub.add_argument("--fix", metavar="PLAN", help="a CSV file of builds that are settled; the others stay free")


def ranks(sub: Parser) -> None:
    sub.add_argument("--ranks", type=_number(RANGES["ranks"]), metavar="N", help="start this many MPI processes")


def gap(sub: Parser) -> None:
    sub.add_argument("--rel-gap", type=_number(RANGES["rel_gap"]), metavar="GAP", help="stop at this relative gap")


def time_limit(sub: Parser) -> None:
    sub.add_argument(
        "--time-limit", type=_number(RANGES["time_limit"]), default=inf, metavar="SECONDS", help="stop after this time"
    )


def max_iterations(sub: Parser) -> None:
    sub.add_argument(
        "--max-iterations",
        type=_number(RANGES["max_iterations"]),
        default=inf,
        metavar="N",
        help="stop after this many iterations",
    )


def plan(sub: Parser) -> None:
    sub.add_argument("--plan", required=True, metavar="FILE", help="rows of year, asset and units; a missing row is 0")
    sub.add_argument("--follow", metavar="FUTURE", help="in every future, build as the plan does in this one")


def given_plan(sub: Parser) -> None:
    sub.add_argument("--plan", metavar="FILE", help="a plan whose builds are in place (default: nothing is built)")


def export(sub: Parser) -> None:
    add = sub.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="ends in .xlsx, .geojson, or .json for pandapower")
    add("--year", type=_number(RANGES["year"]), metavar="N", help="the year of the network or map (default: the last)")
    add("--future", metavar="NAME", help="the future of the network or map (default: the first)")
    add("--force", action="store_true", help="replace the file if it exists")


def check(sub: Parser) -> None:
    sub.add_argument("--json", action="store_true", help="print the figures of an AC power flow at the table loads")


def new(sub: Parser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="the folder to make")
    sub.add_argument("--from", dest="source", required=True, metavar="CASE", help="a bundled case, or any study")


def report(sub: Parser) -> None:
    sub.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="further runs are compared with the first")
    sub.add_argument("--out", type=Path, metavar="FILE", help="default: report.html in the first folder")
    sub.add_argument("--scenario", action="append", default=[], metavar="NAME", help="show this scenario's dispatch")


def doctor(sub: Parser) -> None:
    sub.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="the folder to try (default: this one)")


def hosting(sub: Parser) -> None:
    add = sub.add_argument
    add(
        "--buses",
        type=_list(str),
        metavar="BUS,BUS",
        help="the buses to try, one at a time (default: all; '' for none)",
    )
    add("--profile", metavar="NAME", help="the profile of the generation at those buses (default: constant)")
    add(
        "--sites", type=_list(str), metavar="A,B", help="generators to size together (default: those that can be built)"
    )
    add(
        "--year", type=_number(RANGES["year"]), default=1, metavar="N", help="the year whose demand counts (default: 1)"
    )
    add(
        "--power-factor",
        type=_number(RANGES["power_factor"]),
        default=1.0,
        metavar="PF",
        help="the lowest power factor allowed",
    )
    add("--load", action="store_true", help="size new load at each bus, and not new generation")
    add("--taps", action="store_true", help="allow the tap changers to move")
    add("--switching", action="store_true", help="allow other switches to be open")
    add(
        "--curtailment",
        type=_number(RANGES["curtailment"]),
        default=0.0,
        metavar="SHARE",
        help="the share of its yearly energy that a site may lose",
    )


def tradeoff(sub: Parser) -> None:
    add = sub.add_argument
    add("--against", choices=MEASURES, required=True, help="what is limited in each year")
    add(
        "--points",
        type=_number(RANGES["points"]),
        default=10,
        metavar="N",
        help="the number of limits to solve for (default: 10)",
    )
    add(
        "--to",
        type=_number(RANGES["to"]),
        metavar="LIMIT",
        help="the strictest limit, in kg, MWh or as a share (default: found)",
    )


def network(sub: Parser) -> None:
    add = sub.add_argument
    add("source", type=Path, metavar="SOURCE", help="pandapower .json, or MATPOWER .m or .mat")
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder, which must be new")
    kinds = {"pv": "PV", "wind": "wind turbines", "storage": "batteries", "transformers": "more transformers"}
    for flag, kind in kinds.items():
        add(
            f"--{flag}",
            type=_list(str),
            action="extend",
            default=[],
            metavar="BUS,BUS",
            help=f"buses at which {kind} may be built",
        )
    add("--costs", type=Path, metavar="FILE", help="the candidates' costs: an edited costs.csv of an earlier import")
    add(
        "--leave-out",
        type=_list(str),
        action="extend",
        default=[],
        metavar="KIND",
        help="a kind of element that cannot be imported, and may be dropped",
    )
    add("--switches", action="store_true", help="let plans open closed branches too, and so move the open points")
    add("--reinforce", action="store_true", help="make the network operator's study, with cables and transformers")
    add("--catalogue", type=Path, metavar="FILE", help="with --reinforce: an edited catalogue.csv of an earlier import")


def series(sub: Parser) -> None:
    add = sub.add_argument
    add("series", type=Path, metavar="SERIES", help="CSV or Excel: a time column, and one column for each profile")
    add("--study", type=Path, required=True, metavar="DIR", help="the study whose scenarios are replaced")
    method = sub.add_mutually_exclusive_group(required=True).add_argument
    method("--days", type=_number(RANGES["days"]), metavar="N", help="pick this many weighted real days")
    method(
        "--blocks", type=_number(RANGES["blocks"]), metavar="N", help="cut the year into this many blocks, by demand"
    )
    method("--full-year", action="store_true", help="make every day a scenario, to check a plan against")
    add(
        "--levels",
        type=_number(RANGES["levels"]),
        metavar="N",
        help="with --blocks: levels of demand and of each generator profile",
    )
    add("--out", type=Path, metavar="DIR", help="leave the study as it is, and make a new one here")
    add(
        "--step-hours",
        type=_number(RANGES["step_hours"]),
        default=1.0,
        metavar="H",
        help="the length of a step (default: 1)",
    )
    add("--worst-cases", action="store_true", help="add snapshots of the most load and feed-in, which must hold")
    add("--timezone", metavar="ZONE", help="the zone of times without an offset, such as Europe/Berlin")
    add("--seed", type=_number(RANGES["seed"]), default=0, metavar="N", help="the seed for picking days (default: 0)")


def job(sub: Parser) -> None:
    add = sub.add_argument
    add("--nodes", type=_number(COUNT), metavar="N", help="spread the ranks over this many nodes")
    add("--time", default="1:00:00", help="the wall time of each job, as Slurm writes it (default: 1:00:00)")
    add("--partition", metavar="NAME")
    add("--account", metavar="NAME")
    add("--max-jobs", type=_number(COUNT), default=10, metavar="N", help="the most jobs in a row (default: 10)")
    add(
        "--warning",
        type=_number(NumberRange(int, 1, 65535)),
        metavar="SECONDS",
        help="stop this long before the wall time",
    )
    add("--sbatch", action="append", default=[], metavar="OPTION", help="one more directive: --sbatch=--qos=long")
    add("--setup", action="append", default=[], metavar="LINE", help="a line of shell code to run first")
    add("--launcher", metavar="COMMAND", help="shell code that starts the ranks, such as 'srun --mpi=pmi2'")
    ending = sub.add_mutually_exclusive_group()
    ending.add_argument("--dry-run", action="store_true", help="write and print the script, and submit nothing")
    ending.add_argument("--wait", action="store_true", help="wait for the last job, and exit with the run's code")


def bench(sub: Parser) -> None:
    add = sub.add_argument
    add("--methods", type=_list(str), default=["benders", "plain"], metavar="A,B", help="default: benders,plain")
    add("--ranks", type=_list(_number(COUNT)), default=[1], metavar="N,M", help="rank counts (default: 1)")
    add("--scenarios", type=_list(_number(COUNT)), default=[], metavar="N,M", help="sizes to cut the study to")
    add(
        "--project",
        type=_list(_number(NumberRange(int, 2))),
        default=[],
        metavar="N,M",
        help="rank counts to project the time to",
    )
    add("--repeats", type=_number(COUNT), default=1, metavar="N", help="runs of each; the median counts")
    add(
        "--time-limit",
        type=_number(NumberRange(float, 1)),
        default=3600,
        metavar="SECONDS",
        help="the most seconds for each run (default: 3600)",
    )
    add("--out", type=Path, metavar="DIR", help="where the figures go (default: a new folder in runs/)")
    add("--force", action="store_true", help="replace a benchmark that is in that folder")


def _list(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """A parser of values with commas between them. A value that is repeated counts once."""

    def parse(text: str) -> list[Any]:
        return list(dict.fromkeys(kind(part.strip()) for part in text.split(",")))

    return parse


def _number(allowed: NumberRange) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            number = allowed.kind(text)
        except ValueError:
            number = None
        if number not in allowed:
            raise argparse.ArgumentTypeError(f'"{text}" is not {allowed}')
        return number

    return parse
