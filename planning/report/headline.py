"""What a reader sees first: the verdict, the cost, and what to build."""

from collections.abc import Iterator
from typing import Any

from planning.report import markup
from planning.report.run_view import RunView
from planning.results.plan_table import open_switches
from planning.results.result import RunResult, Status
from planning.results.tables import records

_WARNINGS = {
    Status.INFEASIBLE: "There is no plan that meets the limits.",
    Status.STOPPED: "This run was stopped before its end.",
    Status.UNVERIFIED: "This plan is unverified. Do not build on it.",
    Status.STALLED: "This run has stalled: a cheaper plan may exist.",
}


def amount(value: float | None) -> str:
    return "not known" if value is None else f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0:.2f}"


def warning(result: RunResult, name: str = "") -> str:
    if result.status not in _WARNINGS:
        return ""
    return markup.tag("p", f"{name}{': ' * bool(name)}{_WARNINGS[result.status]} {result.message}", "warning")


def builds(view: RunView) -> str:
    if "plan" not in view.result.tables:
        return ""
    rows = list(view.builds())
    several = len(view.futures) > 1
    head = ["Year", *["In the futures"] * several, "What", "At buses (units)", f"Capex, {view.result.currency}"]
    cells = [[r["year"], *[r["futures"]] * several, r["what"], r["where"], amount(r["capex"])] for r in rows]
    sides = ">" + "<" * (len(head) - 2) + ">"
    listing = markup.table(head, cells, sides) if rows else markup.tag("p", "Nothing.")
    if changes := [
        [year, *[future] * several, ", ".join(names)] for future, year, names in open_switches(view.result.plan)
    ]:
        listing += markup.table(
            ["From year", *["Future"] * several, "Open switches"], changes, ">" + "<" * (1 + several)
        )
    return markup.tag("h2", "What to build") + listing


def shortfalls(view: RunView) -> str:
    worst: dict[str, dict[str, Any]] = {}
    for row in sorted(records(view.result.tables.get("shortfalls", {})), key=lambda row: row["worst"]):
        worst[row["shortfall"]] = row
    cells = [[name, f"{row['worst']:.4g}", row["year"]] for name, row in worst.items()]
    return (
        markup.tag("h2", "Where it falls short") + markup.table(["What", "At worst", "In year"], cells, "<>>")
        if cells
        else ""
    )


def figures(result: RunResult) -> Iterator[tuple[str, str, str]]:
    cost = result.total_cost
    nothing = result.cost_without_builds
    money = result.currency
    over = "discounted, and the mean over the futures" if "futures" in result.tables else "discounted, over all years"
    yield "Total cost", amount(cost) + f" {money}" * (cost is not None), over
    if cost is not None and nothing is not None:
        against = f"against {amount(nothing)} for building nothing, with any shed load at its price"
        yield "Saving" if nothing >= cost else "Extra cost", f"{amount(abs(nothing - cost))} {money}", against
    elif result.costs:
        yield "Saving", "not defined", "building nothing breaks a limit, or this is a point of a curve"
    if result.rel_gap is not None:
        gap = "optimal" if result.rel_gap < 1e-8 else f"within {100 * result.rel_gap:.2g} %"
        yield "Proven", gap, f"no plan has an objective under {amount(result.lower_bound)}"
    else:
        yield "Proven", "no bound", "the plan was given" if result.method == "evaluate" else "none was reached"
    if check := result.ac_check:
        errors = f"voltages within {check['max_voltage_error_pu']:.4f} pu, "
        errors += f"losses within {100 * check['relative_loss_error']:.1f} %"
        yield "AC power flow", f"{check['violations']:,} violations" if check["violations"] else "passed", errors
    else:
        yield "AC power flow", "not checked", ""
