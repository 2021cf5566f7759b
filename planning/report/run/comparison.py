"""The table and the chart that compare several runs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from planning.report.chart import ONLY_STATE, Chart, axis, bars, cost_colour, label
from planning.report.rendering import amount
from planning.results.caveats import warning_of
from planning.results.result import RunResult
from planning.words import percent


class ComparedRun(NamedTuple):
    """One run's row of the table, and its warning if it has one."""

    name: str
    warning: str
    status: str
    built: str
    total_cost: str
    gap: str


def compared_run(name: str, result: RunResult) -> ComparedRun:
    return ComparedRun(
        name=name,
        warning=warning_of(result),
        status=result.status,
        built=_built_in_first_future(result),
        total_cost=f"{amount(result.total_cost)} {result.currency}",
        gap="" if result.rel_gap is None else percent(result.rel_gap),
    )


def cost_chart(runs: Mapping[str, RunResult]) -> Chart:
    """A stacked bar for each run, by kind of cost."""
    costs_by_run = [result.costs or {} for result in runs.values()]
    kinds = dict.fromkeys(kind for costs in costs_by_run for kind in costs)
    traces = [
        bars(kind, map(label, runs), [costs.get(kind) for costs in costs_by_run], cost_colour(kind)) for kind in kinds
    ]
    currencies = " or ".join(dict.fromkeys(result.currency for result in runs.values()))
    layout = {
        "barmode": "relative",
        "xaxis": axis("Run", type="category"),
        "yaxis": axis(f"Discounted cost, {currencies}"),
    }
    caption = "The rest of this report is about the first run."
    return Chart("Costs compared", {ONLY_STATE: traces}, layout, caption=caption)


def _built_in_first_future(result: RunResult) -> str:
    """The total size of each technology over all years, such as "2 MW of pv, 1.5 MWh of storage"."""
    plan = result.plan
    sizes: dict[str, float] = defaultdict(float)
    for row in plan:
        if row["units"] and row.get("future") == plan[0].get("future"):
            sizes[f"{row['size_unit']} of {row['technology']}"] += row["size"]
    return ", ".join(f"{size:.4g} {what}" for what, size in sizes.items()) or "nothing"
