"""What a reader sees first: any warning, the key figures, and what to build."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from planning.devices.upgrade import Upgrade
from planning.report.rendering import amount
from planning.report.run_view import RunView, TableRow
from planning.results.caveats import warning_of
from planning.results.plan_table import open_switches
from planning.results.result import RunResult
from planning.results.tables import records
from planning.words import counted, percent, sized

_OPTIMAL_GAP = 1e-8  # a smaller relative gap is the solver's round-off


class Card(NamedTuple):
    """One key figure."""

    name: str
    figure: str
    remark: str


class BuildRow(NamedTuple):
    """All that is built of one technology in one stage."""

    year: int
    futures: str
    what: str
    where: str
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
    cards: list[Card]
    has_plan: bool
    several_futures: bool
    builds: list[BuildRow]
    switchings: list[SwitchingRow]


def headline_of(view: RunView) -> Headline:
    result = view.result
    cards = [_cost_card(result), _saving_card(result), _optimality_card(result), _ac_check_card(result)]
    return Headline(
        warning=warning_of(result),
        cards=[card for card in cards if card is not None],
        has_plan="plan" in result.tables,
        several_futures=len(view.futures) > 1,
        builds=list(_builds(view)),
        switchings=[SwitchingRow(*change) for change in open_switches(result.plan)],
    )


def worst_shortfalls(result: RunResult) -> list[TableRow]:
    """For each need that the plan does not meet, the row of the table "shortfalls" in which it is missed by most."""
    rising = sorted(records(result.tables.get("shortfalls", {})), key=lambda row: row["worst"])
    last_of_each = {row["shortfall"]: row for row in rising}
    return list(last_of_each.values())


def _cost_card(result: RunResult) -> Card:
    figure = amount(result.total_cost)
    if result.total_cost is not None:
        figure += f" {result.currency}"
    if "futures" in result.tables:
        return Card("Total cost", figure, "discounted over all years, as a mean over the futures")
    return Card("Total cost", figure, "discounted over all years")


def _saving_card(result: RunResult) -> Card | None:
    if result.total_cost is not None and result.cost_without_builds is not None:
        saving = result.cost_without_builds - result.total_cost
        return Card(
            "Saving" if saving >= 0 else "Extra cost",
            f"{amount(abs(saving))} {result.currency}",
            f"building nothing would cost {amount(result.cost_without_builds)}, including any load that is shed",
        )
    if result.costs:
        return Card("Saving", "not defined", "building nothing breaks a limit, or this run is part of a trade-off")
    return None


def _optimality_card(result: RunResult) -> Card:
    if result.rel_gap is None:
        if result.method == "evaluate":
            return Card("Optimality", "not known", "this plan was given, and not optimised")
        return Card("Optimality", "not known", "the run did not prove how far a plan is from the best")
    figure = "optimal" if result.rel_gap < _OPTIMAL_GAP else f"within {percent(result.rel_gap)}"
    minimised = "the cost"
    if result.inputs and result.inputs.settings.risk.cvar_weight and result.objective != result.total_cost:
        minimised = f"the cost with risk, which is {amount(result.objective)},"
    return Card("Optimality", figure, f"proven: no plan brings {minimised} below {amount(result.lower_bound)}")


def _ac_check_card(result: RunResult) -> Card:
    check = result.ac_check
    if not check:
        return Card("AC power flow", "not checked", "")
    return Card(
        "AC power flow",
        counted(check["violations"], "violation") if check["violations"] else "passed",
        f"the model's voltages are right to {check['max_voltage_error_pu']:.4f} pu, "
        f"and its losses to {100 * check['relative_loss_error']:.1f} %",
    )


def _builds(view: RunView) -> Iterator[BuildRow]:
    """Yields a row for each stage and technology, the earliest year first."""
    upgrades = {upgrade.name for upgrade in view.study.rows(Upgrade)}

    def place(row: TableRow) -> str:
        return str(row["asset"]) if row["asset"] in upgrades else f"{row['bus']} ({row['units']})"

    stages = view.timeline.stages
    for stage in sorted(range(len(stages)), key=lambda index: stages[index].year):
        by_technology = defaultdict(list)
        for row in view.rows("plan", stage):
            if row["units"]:  # the other rows only give the state of a switch
                by_technology[row["technology"], row["size_unit"]].append(row)
        for (technology, unit), rows in by_technology.items():
            total_size = sum(row["size"] for row in rows)
            yield BuildRow(
                year=rows[0]["year"],
                futures=view.futures_of(stage),
                what=f"{sized(total_size, unit)} of {technology}",
                where=", ".join(map(place, rows)),
                capex=sum(row["capex"] for row in rows),
            )
