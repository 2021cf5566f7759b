"""Charts over the years, the futures and the iterations."""

from collections.abc import Callable
from math import isfinite
from typing import Any

from planning.data.settings import EMISSION_CAP
from planning.report.chart import (
    BLUE,
    COLOURS,
    COST_COLOURS,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    Chart,
    Trace,
    axis,
    bars,
    counting_axis,
    label,
    line,
)
from planning.report.run_view import RunView

_BALANCE = {"bought": (BLUE, 1), "generated": (ORANGE, 1), "shed": (RED, 1), "sold": (SKY, -1), "lost": (GREY, -1)}
_BALANCE |= {"storage_lost": (GREEN, -1)}


def schedule(view: RunView) -> Chart:
    def traces(path: list[int]) -> list[Trace]:
        capex = {
            k: [sum(r["capex"] for r in view.rows("plan", i) if r["technology"] == k) for i in path]
            for k in view.colours
        }
        return [bars(kind, view.years, capex[kind], colour) for kind, colour in view.colours.items()]

    return _by_future(view, "Build schedule", traces, f"Capex, {view.result.currency}")


def costs(view: RunView) -> Chart:
    def traces(path: list[int]) -> list[Trace]:
        kinds = zip(view.result.costs or {}, COST_COLOURS, strict=False)
        return [bars(kind, view.years, _column(view, path, f"{kind}_cost"), colour) for kind, colour in kinds]

    caption = "Not discounted. Investment is the annuities and fixed costs of the units in service."
    return _by_future(view, "Costs by year", traces, f"{view.result.currency} a year", caption)


def energy(view: RunView) -> Chart:
    shown = {name: style for name, style in _BALANCE.items() if max(view.result.tables["years"][f"{name}_mwh"]) > 1e-6}

    def traces(path: list[int]) -> list[Trace]:
        stacked = [
            bars(
                name.replace("storage_lost", "lost in storage"),
                view.years,
                (sign * v for v in _column(view, path, f"{name}_mwh")),
                colour,
            )
            for name, (colour, sign) in shown.items()
        ]
        demand = line("demand", view.years, _column(view, path, "demand_mwh"), "#222")
        return [*stacked, demand, line("curtailed", view.years, _column(view, path, "curtailed_mwh"), PINK, "dot")]

    return _by_future(
        view, "Energy balance", traces, "MWh a year", "The bars above zero, less those below, make the demand."
    )


def emissions(view: RunView) -> Chart:
    cap = view.study.settings.emissions.cap_kg * view.timeline.factor(EMISSION_CAP) / 1000

    def traces(path: list[int]) -> list[Trace]:
        emitted = bars("emitted", view.years, (kg / 1000 for kg in _column(view, path, "emitted_kg")), GREY)
        return [emitted, line("cap", view.years, cap[path], RED, "dash")] if isfinite(cap[0]) else [emitted]

    return _by_future(view, "Emissions", traces, "Tonnes a year")


def tree(view: RunView) -> Chart:
    traces = []
    stages = view.timeline.stages
    for row, ((name, path), probability) in enumerate(
        zip(view.timeline.paths.items(), view.timeline.probabilities, strict=True)
    ):
        own = [stages[i].year for i in path if stages[i].future == name]
        start = [(own[0] - 1, view.futures.index(stages[path[own[0] - 2]].future))] if own[0] > 1 else []
        x, y = zip(*start, *((year, row) for year in own), strict=True)
        traces.append(line(f"{name}, {probability:.0%}", x, y, COLOURS[row % len(COLOURS)]) | {"hoverinfo": "x+name"})
    ticks = {"tickvals": list(range(len(traces))), "ticktext": [trace["name"] for trace in traces]}
    layout = {
        "xaxis": counting_axis("Year", len(view.years)),
        "yaxis": axis("", autorange="reversed", zeroline=False, **ticks),
    }
    return Chart("The futures", {"": traces}, layout | _rows_of(len(traces)))


def spread(view: RunView) -> Chart:
    table = view.result.tables["futures"]
    trace = bars("total cost", [], [], BLUE) | {
        "x": table["total_cost"],
        "y": [label(name) for name in table["future"]],
    }
    mean = {
        "type": "line",
        "x0": view.result.total_cost,
        "x1": view.result.total_cost,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
    }
    layout: dict[str, Any] = {
        "xaxis": axis(f"Discounted cost, {view.result.currency}"),
        "yaxis": axis("", type="category", autorange="reversed"),
    }
    layout |= {"shapes": [mean | {"line": {"dash": "dash", "color": "#222"}}], **_rows_of(len(table["future"]))}
    return Chart(
        "The cost in each future", {"": [trace | {"orientation": "h"}]}, layout, caption="The dashed line is the mean."
    )


def bounds(view: RunView) -> Chart:
    history = view.result.tables["history"]
    columns = {
        "best plan": ("objective", ORANGE),
        "best relaxed point": ("relaxed_objective", GREY),
        "lower bound": ("lower_bound", BLUE),
    }
    traces = [line(name, history["iteration"], history[column], colour) for name, (column, colour) in columns.items()]
    low = history["lower_bound"][-1]
    high = history["objective"][-1]
    reach = max(2 * (high - low), 0.02 * abs(high))
    window = {"range": [low - reach, high + reach]} if isfinite(reach) and reach else {}
    layout = {
        "xaxis": counting_axis("Iteration", len(history["iteration"])),
        "yaxis": axis(view.result.currency, **window),
    }
    return Chart("Bounds by iteration", {"": traces}, layout, caption="Early iterations may lie off the scale.")


def _rows_of(count: int) -> dict[str, Any]:
    return {"height": 90 + 30 * count, "showlegend": False}


def _column(view: RunView, path: list[int], name: str) -> list[float]:
    return [view.rows("years", stage)[0][name] for stage in path]


def _by_future(
    view: RunView, title: str, traces: Callable[[list[int]], list[Trace]], unit: str, caption: str = ""
) -> Chart:
    layout = {"barmode": "relative", "xaxis": counting_axis("Year", len(view.years)), "yaxis": axis(unit)}
    states = {str(i): traces(path) for i, path in enumerate(view.timeline.paths.values())}
    return Chart(title, states, layout, ("future",), caption)
