"""The table and the chart that compare several runs."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from planning.report.chart import ONLY_STATE, Chart, axis, bars, cost_colour, label
from planning.report.rendering import amount
from planning.results.caveats import warning_of
from planning.results.result import RunResult
from planning.words import percent, quantity, sized

_MWH_DECIMALS = 3  # less than a kWh is the solver's round-off


class ComparedRun(NamedTuple):
    """One run's row of the table, and its warning if it has one."""

    name: str
    warning: str
    status: str
    built: str
    total_cost: str
    gap: str
    capex: str
    shed: str
    curtailed: str


def compared_run(name: str, result: RunResult) -> ComparedRun:
    return ComparedRun(
        name=name,
        warning=warning_of(result),
        status=result.status,
        built=_built_in_first_future(result),
        total_cost=f"{amount(result.total_cost)} {result.currency}",
        gap=_gap(result),
        capex=amount(result.capex),
        shed=_energy(result.shed_mwh),
        curtailed=_energy(result.curtailed_mwh),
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
    """Each technology over all years, such as "2 MW of pv, 3 units of cable". Ratings in MVA do not add up."""
    plan = result.plan
    sizes: dict[tuple[str, str], float] = defaultdict(float)  # by technology and unit
    for row in plan:
        if not row["units"] or row.get("future") != plan[0].get("future"):
            continue
        if row["size_unit"] == "MVA":
            sizes[row["technology"], "units"] += row["units"]
        else:
            sizes[row["technology"], row["size_unit"]] += row["size"]
    return ", ".join(f"{sized(size, unit)} of {technology}" for (technology, unit), size in sizes.items()) or "nothing"


def _energy(mwh: float | None) -> str:
    return "not known" if mwh is None else f"{quantity(round(mwh, _MWH_DECIMALS))} MWh"


def _gap(result: RunResult) -> str:
    if result.rel_gap is None or result.abs_gap is None:
        return ""
    return f"{amount(result.abs_gap, beside=result.objective or 0.0)} ({percent(result.rel_gap)})"
