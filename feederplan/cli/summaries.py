"""What the commands print when they end, as lines of text."""

from collections.abc import Iterator, Sequence

from feederplan.text import aligned
from hpc.analyses.assessment import VIOLATIONS
from hpc.analyses.workspace import Workspace
from hpc.analyses.worth import Worth
from hpc.runs.folder import REPORT
from planning.analyses.assessment.notes import caution_on_hours, shown_year
from planning.analyses.assessment.rows import first_failures
from planning.devices.upgrade import Upgrade
from planning.results import caveats
from planning.results.plan_table import open_switches
from planning.results.result import RunResult, Status
from planning.study.placeholders import placeholders_in_flows, placeholders_in_use
from planning.study.study import Study
from planning.task import Method
from planning.words import calendar_year, counted, money, quantity, sized

_MOST_ROWS = 60  # of a table on the screen. The files have all
_MOST_FAILURES = 15  # that `assess` prints
_VALUES_OF_INFORMATION = {
    "value_of_stochastic_solution": "Value of the stochastic solution",
    "value_against_a_kept_plan": "  if the mean future's plan were never adapted",
    "value_of_perfect_information": "Value of perfect information",
}


def of_run(result: RunResult) -> Iterator[str]:
    """The plan, its costs, what those do not show, and its AC check."""
    study = result.inputs
    assert study
    if "plan" in result.tables:
        yield from _builds(result, study)
        yield from _switches(result, study)
    yield from _costs(result)
    for over, spread in (result.spread or {}).items():
        if over == "futures" or result.method == Method.EVALUATE:
            figures = ", ".join(f"{name} {money(value, beside=spread['mean'])}" for name, value in spread.items())
            yield f"\nTotal cost over the {over}: {figures}"
    if key_figures := [*_investment(result, study), *_caveats(result, study)]:
        yield ""
        yield from key_figures
    if check := result.ac_check:
        violations = counted(check["violations"], "violation")
        if result.leaves_violations:
            violations = "but the plan leaves the limits broken that its status names"
        yield (
            f"\nAC check: voltages within {check['max_voltage_error_pu']:.4f} pu, yearly losses within "
            f"{100 * check['relative_loss_error']:.1f} %, {violations}"
        )
    if result.folder:
        yield f"Results: {result.folder}"


def _placeholder_lines(placeholders: Sequence[str]) -> Iterator[str]:
    yield "Placeholders still in use, which `import` has made up:"
    yield from (f"  {words}" for words in placeholders)


def _of_assessment(workspace: Workspace) -> Iterator[str]:
    """The limits that are broken first, and what was left idle."""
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
        yield from _placeholder_lines(placeholders)
    yield ""
    if is_complete:
        yield f"Table: {workspace.folder / VIOLATIONS}"
    yield f"Report: {workspace.folder / REPORT}"


def _of_hosting(workspace: Workspace) -> Iterator[str]:
    record = workspace.record
    study = workspace.study
    question = record["question"]
    added = "load" if question.get("load") else "generation"
    plan = "" if record.get("plan") is None else ", with the plan in place"
    yield f"The most new {added} that fits in {shown_year(study, question['year'])}{plan}"
    if alone := record["alone"]:
        variants = [row["variant"] for row in next(iter(alone.values()))]
        rows = [[bus, *(f"{row['total_mw']:.3f}" for row in each), each[-1]["limit"]] for bus, each in alone.items()]
        yield "\nEach bus alone, MW"
        yield from aligned([["bus", *variants, "limit"], *rows[:_MOST_ROWS]], "<" + ">" * len(variants) + "<")
        if len(rows) > _MOST_ROWS:
            yield f"  and {len(rows) - _MOST_ROWS} more in the report"
    if together := record["together"]:
        sites = list(together[0]["sites_mw"])
        rows = []
        for row in together:
            sizes = [row["total_mw"], *row["sites_mw"].values()]
            rows.append([row["variant"], *(f"{mw:.3f}" for mw in sizes), row["limit"]])
        yield "\nThe sites together, MW"
        yield from aligned([["", "total", *sites, "limit"], *rows], "<>" + ">" * len(sites) + "<")
        if together[-1]["open"] != together[0]["open"]:
            yield f"  Open: {', '.join(together[-1]['open'])}"
    if placeholders := placeholders_in_flows(study, question["year"]):
        yield ""
        yield from _placeholder_lines(placeholders)
    yield f"\nReport: {workspace.folder / REPORT}"


def _of_tradeoff(workspace: Workspace) -> Iterator[str]:
    from planning.report.front import HEAD, SIDES, cells

    yield ""
    yield from aligned([HEAD, *map(cells, workspace.record["points"])], SIDES)
    yield f"\nReport: {workspace.folder / REPORT}"


def _of_worth(workspace: Workspace) -> Iterator[str]:
    if workspace.record["status"] == Status.STOPPED:
        return
    record = workspace.record["answer"]
    currency = workspace.study.settings.currency
    if "costs" in record:
        values = [[words, *map(money, record[key].values())] for key, words in _VALUES_OF_INFORMATION.items()]
        costs = [[plan, *map(money, by_future)] for plan, by_future in record["costs"].items()]
        yield ""
        yield from aligned([[currency, "value", "at least", "at most"], *values], "<>>>")
        yield ""
        yield from aligned([["plan", *record["futures"]], *costs], "<" + ">" * len(record["futures"]))
        if any(None in by_future for by_future in record["costs"].values()):
            yield "  A dash stands for a plan that breaks a limit there."
    yield f"\nFigures: {Worth().record_in(workspace.folder)}"


OF_ANALYSIS = {
    "assess": _of_assessment,
    "hosting": _of_hosting,
    "tradeoff": _of_tradeoff,
    "worth": _of_worth,
}  # by the name of its command


def _builds(result: RunResult, study: Study) -> Iterator[str]:
    title = "Plan, which leaves some limits broken" if result.leaves_violations else "Plan"
    builds = [row for row in result.plan if row["units"]]
    if not builds:
        yield f"\n{title}: build nothing"
        return
    lengths_km = {upgrade.name: upgrade.conductor(study).length_km for upgrade in study.rows(Upgrade)}
    shown = []
    for row in builds[:_MOST_ROWS]:
        cells = row | {"year": _year(row["year"], study), "size": sized(row["size"], row["size_unit"])}
        if length_km := lengths_km.get(row["asset"]):
            cells["length"] = f"{quantity(length_km)} km"
        shown.append(cells)
    sides = {"future": "<", "year": ">", "asset": "<", "bus": "<", "units": ">", "size": ">", "length": ">"}
    columns = [name for name in sides if any(name in cells for cells in shown)]
    rows = [[cells.get(name, "") for name in columns] for cells in shown]
    yield f"\n{title}"
    yield from aligned([columns, *rows], "".join(sides[name] for name in columns))
    if len(builds) > len(rows):
        yield f"  and {len(builds) - len(rows)} more rows in plan.csv"


def _year(year: int, study: Study) -> str:
    """The year as the files count it, followed by the calendar year if the study has one."""
    start_year = study.settings.start_year
    return f"{year} ({calendar_year(year, start_year)})" if start_year else str(year)


def _switches(result: RunResult, study: Study) -> Iterator[str]:
    changes: list[list[object]] = [
        [future, _year(year, study), ", ".join(names)] for future, year, names in open_switches(result.plan)
    ]
    if not changes or not study.topology.is_reconfigurable:
        return
    table: list[list[object]] = [["future", "from year", "open"], *changes[:_MOST_ROWS]]
    yield "\nSwitches"
    if "future" in result.tables["plan"]:
        yield from aligned(table, "<><")
    else:
        yield from aligned([row[1:] for row in table], "><")


def _costs(result: RunResult) -> Iterator[str]:
    figures: dict[str, float | None] = {**(result.costs or {}), "total": result.total_cost}
    if money(result.objective) != money(result.total_cost):
        figures["objective"] = result.objective
    figures["lower bound"] = result.lower_bound
    known = {name: amount for name, amount in figures.items() if amount is not None}
    largest = max(map(abs, known.values()), default=0.0)
    rows = [(name, money(amount, beside=largest)) for name, amount in known.items()]
    if not rows:
        return
    if result.rel_gap is not None:
        rows.append(("gap", f"{result.rel_gap:.2e}"))
    yield f"\nDiscounted costs, {result.currency}"
    yield from aligned(rows, "<>")


def _investment(result: RunResult, study: Study) -> Iterator[str]:
    """The capex, and the gap beside the investment: a gap that is small for the total may still exceed that."""
    if result.capex:
        yield f"Capex: {money(result.capex)} {result.currency} {caveats.horizon_words(study)}, not discounted"
    if result.abs_gap is not None:
        gap = f"Gap: {money(result.abs_gap, beside=result.objective or 0.0)} {result.currency}"
        if result.costs:
            gap += f", beside a discounted investment of {money(result.costs['investment'])} {result.currency}"
        yield gap


def _caveats(result: RunResult, study: Study) -> Iterator[str]:
    if shed := caveats.shed_load(result, study):
        yield f"Shed load: {shed.figure} {shed.remark}".rstrip()
    if curtailed := caveats.curtailment(result, study):
        yield f"Curtailed: {curtailed.figure} {curtailed.remark}".rstrip()
    if placeholders := placeholders_in_use(study):
        yield from _placeholder_lines(placeholders)
