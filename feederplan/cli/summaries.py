"""What the commands print when they end, as lines of text."""

from collections.abc import Iterator

from feederplan.text import aligned
from hpc.analyses.workspace import Workspace
from hpc.analyses.worth import Worth
from hpc.runs.folder import REPORT
from planning.results.plan_table import open_switches
from planning.results.result import RunResult, Status
from planning.task import Method
from planning.words import counted, money, sized

_MOST_ROWS = 60  # of a table on the screen. The files have all
_VALUES_OF_INFORMATION = {
    "value_of_stochastic_solution": "Value of the stochastic solution",
    "value_against_a_kept_plan": "  if the mean future's plan were never adapted",
    "value_of_perfect_information": "Value of perfect information",
}


def of_run(result: RunResult) -> Iterator[str]:
    """The plan, its costs and its AC check."""
    if "plan" in result.tables:
        yield from _builds(result)
        yield from _switches(result)
    yield from _costs(result)
    for over, spread in (result.spread or {}).items():
        if over == "futures" or result.method == Method.EVALUATE:
            figures = ", ".join(f"{name} {money(value, beside=spread['mean'])}" for name, value in spread.items())
            yield f"\nTotal cost over the {over}: {figures}"
    if check := result.ac_check:
        yield (
            f"\nAC check: voltages within {check['max_voltage_error_pu']:.4f} pu, yearly losses within "
            f"{100 * check['relative_loss_error']:.1f} %, {counted(check['violations'], 'violation')}"
        )
    if result.folder:
        yield f"Results: {result.folder}"


def _of_hosting(workspace: Workspace) -> Iterator[str]:
    record = workspace.record
    if alone := record["alone"]:
        variants = [row["variant"] for row in next(iter(alone.values()))]
        rows = [[bus, *(f"{row['total_mw']:.3f}" for row in each), each[-1]["limit"]] for bus, each in alone.items()]
        yield "Each bus alone, MW"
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


OF_ANALYSIS = {"hosting": _of_hosting, "tradeoff": _of_tradeoff, "worth": _of_worth}  # by the name of its command


def _builds(result: RunResult) -> Iterator[str]:
    builds = [row for row in result.plan if row["units"]]
    if not builds:
        yield "\nPlan: build nothing"
        return
    sides = {"future": "<", "year": ">", "asset": "<", "bus": "<", "units": ">"}
    columns = [name for name in sides if name in builds[0]]
    rows = [[*(row[name] for name in columns), sized(row["size"], row["size_unit"])] for row in builds[:_MOST_ROWS]]
    yield "\nPlan"
    yield from aligned([[*columns, "size"], *rows], "".join(sides[name] for name in columns) + ">")
    if len(builds) > len(rows):
        yield f"  and {len(builds) - len(rows)} more rows in plan.csv"


def _switches(result: RunResult) -> Iterator[str]:
    changes: list[list[object]] = [
        [future, year, ", ".join(names)] for future, year, names in open_switches(result.plan)
    ]
    if not changes:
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
