"""What a reader sees first: any warning, the key figures, and what to build."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from planning.report.run import cards
from planning.report.run.builds import Build, builds_of, in_brief, specification
from planning.report.run.saving import saving_card
from planning.report.run_view import RunView, TableRow
from planning.results import caveats
from planning.results.plan_table import open_switches
from planning.results.result import RunResult
from planning.results.tables import records
from planning.study.placeholders import placeholders_in_use
from planning.words import quantity


class BuildRow(NamedTuple):
    """An upgrade, or all that is built of one technology in one stage for the same reason."""

    year: int
    futures: str
    what: str
    detail: str  # shown below `what`
    where: str
    place_detail: str  # shown below `where`
    length: str
    relieves: str
    evidence: str  # shown below `relieves`
    capex: float


class SwitchingRow(NamedTuple):
    """The switches that are open from a year on."""

    future: str
    year: int
    open_switches: list[str]


@dataclass(frozen=True)
class Headline:
    """The top of a run's report, which is also its summary in a notebook."""

    warning: str  # empty for a run that ended well
    placeholders: list[str]
    cards: list[cards.Card]
    has_plan: bool
    several_futures: bool
    builds: list[BuildRow]
    switchings: list[SwitchingRow]


def headline_of(view: RunView) -> Headline:
    result = view.result
    builds = builds_of(view)
    several_futures = len(view.futures) > 1
    possible_cards = [
        cards.capex_card(result, in_brief(builds), several_futures),
        cards.cost_card(result),
        saving_card(view),
        cards.gap_card(result),
        cards.energy_card("Shed load", caveats.shed_load(result, view.study)),
        cards.energy_card("Curtailed generation", caveats.curtailment(result, view.study)),
        cards.ac_check_card(result),
    ]
    return Headline(
        warning=caveats.warning_of(result),
        placeholders=placeholders_in_use(view.study),
        cards=[card for card in possible_cards if card is not None],
        has_plan="plan" in result.tables,
        several_futures=several_futures,
        builds=list(_build_rows(view, builds)),
        switchings=[
            SwitchingRow(future, view.calendar(year), names)
            for future, year, names in open_switches(result.plan)
            if view.study.topology.is_reconfigurable
        ],
    )


def worst_shortfalls(result: RunResult) -> list[TableRow]:
    """For each need that the plan does not meet, the row of the table "shortfalls" in which it is missed by most."""
    rising = sorted(records(result.tables.get("shortfalls", {})), key=lambda row: row["worst"])
    last_of_each = {row["shortfall"]: row for row in rising}
    return list(last_of_each.values())


def _split_remark(words: str) -> tuple[str, str]:
    """Splits off the remark in brackets that ends a text, if there is one."""
    found = re.fullmatch(r"(.*) \((.*)\)", words, re.DOTALL)
    return (found[1], found[2]) if found else (words, "")


def _build_rows(view: RunView, builds: Sequence[Build]) -> Iterator[BuildRow]:
    groups = defaultdict(list)
    for build in builds:
        kind = build.asset if build.conductor else (build.technology, build.size_unit, build.relieves)
        groups[build.stage, kind].append(build)

    for group in groups.values():
        first = group[0]
        limit, evidence = _split_remark(first.relieves)
        row = BuildRow(
            year=view.calendar(first.year),
            futures=view.futures_of(first.stage),
            what=in_brief(group),
            detail="",
            where=", ".join(f"{build.bus} ({build.units})" for build in group),
            place_detail="",
            length="" if first.length_km is None else quantity(first.length_km),
            relieves=limit,
            evidence=evidence,
            capex=sum(build.capex for build in group),
        )
        if branch := first.conductor:
            row = row._replace(
                what=first.asset,
                detail=specification(branch),
                where=branch.name if branch.name in view.study.branches else "a new branch",
                place_detail=f"{branch.from_bus} to {branch.to_bus}",
            )
        yield row
