"""Charts over the years, the futures and the iterations. A future's path lists its stage in each year."""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np

from planning.data.settings import EMISSION_CAP
from planning.report.chart import (
    BLACK,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ONLY_STATE,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    Layout,
    Trace,
    axis,
    bars,
    cost_colour,
    counting_axis,
    horizontal_bars,
    line,
)
from planning.report.run_view import RunView

_NEGLIGIBLE_MWH = 1e-6  # a term of the energy balance that never exceeds this is round-off, and is left out
_KG_PER_TONNE = 1000
_BOUNDS_PADDING_GAPS = 2  # the chart of the bounds reaches this many final gaps beyond them, to keep that gap visible
_MIN_BOUNDS_PADDING = 0.02  # as a share of the objective, for a run whose gap has closed


class _BalanceTerm(NamedTuple):
    name: str
    column: str  # of the table "years"
    colour: str
    sign: int  # 1 for a term that meets demand, and -1 for one that adds to it


_BALANCE_TERMS = (
    _BalanceTerm("bought", "bought_mwh", BLUE, 1),
    _BalanceTerm("generated", "generated_mwh", ORANGE, 1),
    _BalanceTerm("shed", "shed_mwh", RED, 1),
    _BalanceTerm("sold", "sold_mwh", SKY, -1),
    _BalanceTerm("lost", "lost_mwh", GREY, -1),
    _BalanceTerm("lost in storage", "storage_lost_mwh", GREEN, -1),
)


def schedule(view: RunView) -> Chart:
    """The capex of each year, by technology."""
    built = {row["technology"] for row in view.result.plan if row["units"]}

    def capex(technology: str, stage: int) -> float:
        return float(sum(row["capex"] for row in view.rows("plan", stage) if row["technology"] == technology))

    def traces(path: list[int]) -> list[Trace]:
        return [
            bars(technology, view.years, [capex(technology, stage) for stage in path], colour)
            for technology, colour in view.colours.items()
            if technology in built
        ]

    return _chart_over_years(view, "Build schedule", traces, f"Capex, {view.result.currency}")


def costs(view: RunView) -> Chart:
    def traces(path: list[int]) -> list[Trace]:
        return [
            bars(kind, view.years, _yearly_values(view, path, f"{kind}_cost"), cost_colour(kind))
            for kind in view.result.costs or {}
        ]

    caption = "These costs are not discounted. Investment means the annuities and fixed costs of the units in service."
    return _chart_over_years(view, "Costs by year", traces, f"{view.result.currency} a year", caption)


def energy(view: RunView) -> Chart:
    terms = [term for term in _BALANCE_TERMS if max(view.result.tables["years"][term.column]) > _NEGLIGIBLE_MWH]

    def traces(path: list[int]) -> list[Trace]:
        stacked = []
        for term in terms:
            signed_mwh = [term.sign * mwh for mwh in _yearly_values(view, path, term.column)]
            stacked.append(bars(term.name, view.years, signed_mwh, term.colour))
        demand = line("demand", view.years, _yearly_values(view, path, "demand_mwh"), BLACK)
        curtailed = line("curtailed", view.years, _yearly_values(view, path, "curtailed_mwh"), PINK, "dot")
        return [*stacked, demand, curtailed]

    caption = "The bars above zero, less those below zero, add up to the demand."
    return _chart_over_years(view, "Energy balance", traces, "MWh a year", caption)


def emissions(view: RunView) -> Chart:
    cap_tonnes = view.study.settings.emissions.cap_kg * view.timeline.factor(EMISSION_CAP) / _KG_PER_TONNE  # by stage

    def traces(path: list[int]) -> list[Trace]:
        emitted_tonnes = [kg / _KG_PER_TONNE for kg in _yearly_values(view, path, "emitted_kg")]
        emitted = bars("emitted", view.years, emitted_tonnes, GREY)
        if not isfinite(cap_tonnes[0]):
            return [emitted]
        return [emitted, line("cap", view.years, cap_tonnes[path], RED, "dash")]

    return _chart_over_years(view, "Emissions", traces, "Tonnes a year")


def tree_of_futures(view: RunView) -> Chart:
    """A row for each future, with a line that starts where it branches off its parent."""
    stages = view.timeline.stages
    traces = []
    for row, (name, path) in enumerate(view.timeline.paths.items()):
        years = [stages[stage].year for stage in path if stages[stage].future == name]
        rows = [row] * len(years)
        last_shared_year = years[0] - 1
        if last_shared_year >= 1:
            parent = stages[path[last_shared_year - 1]].future
            years.insert(0, last_shared_year)
            rows.insert(0, view.futures.index(parent))
        probability = view.timeline.probabilities[row]
        trace = line(f"{name}, {probability:.0%}", map(view.calendar, years), rows, COLOURS[row % len(COLOURS)])
        traces.append(trace | {"hoverinfo": "x+name"})

    escaped_names = [trace["name"] for trace in traces]
    future_axis = axis(
        "",
        autorange="reversed",
        zeroline=False,
        tickvals=list(range(len(traces))),
        ticktext=escaped_names,
    )
    layout = {"xaxis": _year_axis(view), "yaxis": future_axis}
    return Chart("The futures", {ONLY_STATE: traces}, layout | _layout_of_rows(len(traces)))


def cost_by_future(view: RunView) -> Chart:
    table = view.result.tables["futures"]
    trace = horizontal_bars("total cost", table["future"], table["total_cost"], BLUE)
    mean_line = {
        "type": "line",
        "x0": view.result.total_cost,
        "x1": view.result.total_cost,
        "yref": "paper",  # so that it runs from the bottom of the chart to the top
        "y0": 0,
        "y1": 1,
        "line": {"dash": "dash", "color": BLACK},
    }
    layout = {
        "xaxis": axis(f"Discounted cost, {view.result.currency}"),
        "yaxis": axis("", type="category", autorange="reversed"),
        "shapes": [mean_line],
        **_layout_of_rows(len(table["future"])),
    }
    return Chart("The cost in each future", {ONLY_STATE: [trace]}, layout, caption="The dashed line is the mean.")


def has_bounds(view: RunView) -> bool:
    """Whether any iteration has a bound to draw. Those of an infeasible run may have none."""
    history = view.result.tables["history"]
    columns = ("objective", "relaxed_objective", "lower_bound")
    return any(np.isfinite(np.array(history[column], dtype=float)).any() for column in columns)


def bounds(view: RunView) -> Chart:
    """How the search converged. The axis is zoomed in on the last iteration's bounds."""
    history = view.result.tables["history"]
    iterations = history["iteration"]
    traces = [
        line("best plan", iterations, history["objective"], ORANGE),
        line("lower bound", iterations, history["lower_bound"], BLUE),
    ]
    if not np.array_equal(history["relaxed_objective"], history["objective"], equal_nan=True):
        traces.insert(0, line("best with fractional units", iterations, history["relaxed_objective"], GREY))
    lower = history["lower_bound"][-1]
    upper = history["objective"][-1]
    padding = max(_BOUNDS_PADDING_GAPS * (upper - lower), _MIN_BOUNDS_PADDING * abs(upper))
    cost_axis = axis(view.result.currency)
    if isfinite(padding) and padding:
        cost_axis["range"] = [lower - padding, upper + padding]
    layout = {"xaxis": counting_axis("Iteration", len(iterations)), "yaxis": cost_axis}
    caption = (
        "The optimum lies between the best plan found so far and the lower bound. "
        "Early iterations may lie off the scale."
    )
    return Chart("Bounds by iteration", {ONLY_STATE: traces}, layout, caption=caption)


def _year_axis(view: RunView) -> Layout:
    return counting_axis("Year", len(view.years), first=view.years[0])


def _layout_of_rows(count: int) -> Layout:
    """Sizes a chart that has one labelled row for each future, and so needs no legend."""
    return {"height": 90 + 30 * count, "showlegend": False}


def _yearly_values(view: RunView, path: list[int], column: str) -> list[float]:
    return [view.rows("years", stage)[0][column] for stage in path]


def _chart_over_years(
    view: RunView, title: str, traces_of_path: Callable[[list[int]], list[Trace]], unit: str, caption: str = ""
) -> Chart:
    """A chart with a state for each future."""
    layout = {"barmode": "relative", "xaxis": _year_axis(view), "yaxis": axis(unit)}
    states = {str(future): traces_of_path(path) for future, path in enumerate(view.timeline.paths.values())}
    return Chart(title, states, layout, ("future",), caption)
