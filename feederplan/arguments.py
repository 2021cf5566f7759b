"""The commands and their flags. Nothing heavy is imported here, so `--help` answers at once."""

import argparse
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import IO, Any

from feederplan import __version__

METHODS = ("benders", "monolith")
Parser = argparse.ArgumentParser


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
        sub.set_defaults(command=(module, f"{name}_command"), on_all_ranks=module == "runs")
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

    sub = command("check", "studies", "list every fault of a study, else its size", "my-study --json", _study)
    sub.add_argument("--json", action="store_true", help="print the figures of an AC power flow at the table loads")
    command("cases", "studies", "list the bundled studies", "")
    sub = command("new", "studies", "copy a study out, self-contained, to edit", "my-study --from bus34-small")
    sub.add_argument("folder", type=Path, metavar="DIR", help="the folder to make")
    sub.add_argument("--from", dest="source", required=True, metavar="CASE", help="a bundled case, or any study")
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


def _limits(sub: Parser) -> None:
    sub.add_argument(
        "--time-limit", type=_number(float, 0), default=inf, metavar="SECONDS", help="stop after this time"
    )
    sub.add_argument("--max-iterations", type=_number(int, 0), default=inf, metavar="N", help="stop after so many")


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
