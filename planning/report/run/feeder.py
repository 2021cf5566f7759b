"""Charts of the network in one year: its map, and the voltage along it."""

from collections import defaultdict
from itertools import compress
from math import isnan
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.report.chart import BLUE, GREY, LIGHT_GREY, ORANGE, RED, Chart, Trace, axis, label
from planning.report.drawing import Drawing, segments
from planning.report.run_view import RunView
from planning.study.tree import Tree
from planning.words import counted


class _LoadingClass(NamedTuple):
    max_percent: float
    name: str
    colour: str
    width: float  # tells the classes apart without colour


_LOADING_CLASSES = (
    _LoadingClass(60, "loaded under 60 %, or no rating", "#b5b5b5", 1.5),
    _LoadingClass(90, "loaded 60 to 90 %", ORANGE, 3.5),
    _LoadingClass(np.inf, "loaded over 90 %", RED, 6),
)
_SYMBOLS = ("square-open", "diamond-open", "circle-open", "hexagon-open", "star-open")  # for the technologies
_VOLTAGE_PADDING_PU = 0.005  # keeps the lines off the edge of the chart
_TICK_EACH_DEPTH_BELOW = 12  # buses; on so short an axis, Plotly would put ticks between the integers


def feeder_map(view: RunView) -> Chart:
    """The map of each stage: the branches' loading, the new assets, and the buses' lowest voltage."""
    drawing = Drawing(view.study)
    lowest_vm_pu = view.result.tables["buses"]["min_vm_pu"]
    colour_range = (np.nanmin(lowest_vm_pu), np.nanmax(lowest_vm_pu))  # the same in all stages
    states = {
        str(stage): [
            *_branch_traces(view, drawing, stage),
            *_new_asset_traces(view, drawing, stage),
            _bus_trace(view, drawing, stage, colour_range),
            drawing.source_markers(),
        ]
        for stage in view.shown_stages
    }
    caption = "The peak loading and the lowest voltage come from the AC power flow, over all scenarios of the year."
    return Chart("The feeder", states, drawing.layout, ("stage",), caption)


def _branch_traces(view: RunView, drawing: Drawing, stage: int) -> list[Trace]:
    """A trace for each class of loading, one for the open switches, and one for the hover texts."""
    tree = view.tree(stage)
    loading = {row["branch"]: row["peak_loading_percent"] for row in view.rows("branches", stage)}
    percents = [loading[line.branch.name] for line in tree.lines]  # NaN where a branch has no rating
    class_of_line = np.searchsorted([style.max_percent for style in _LOADING_CLASSES], np.nan_to_num(percents))
    traces = [
        drawing.lines(style.name, list(compress(tree.lines, class_of_line == i)), style.colour, style.width)
        for i, style in enumerate(_LOADING_CLASSES)
    ]

    existing_switches = [switch for switch in view.study.topology.switches if switch.name in view.study.branches]
    if existing_switches:
        open_lines = [
            tree.line(switch, tree.index[switch.from_bus], tree.index[switch.to_bus])
            for switch in existing_switches
            if not tree.has(switch)
        ]
        traces.append(drawing.lines("open", open_lines, GREY, 1, "dot"))

    hover_texts = []
    for line, percent in zip(tree.lines, percents, strict=True):
        words = "no rating" if isnan(percent) else f"{percent:.0f} %"
        hover_texts.append(f"{label(line.branch.name)}: {words}")
    return [*traces, drawing.line_hover_texts(tree.lines, hover_texts)]


def _new_asset_traces(view: RunView, drawing: Drawing, stage: int) -> list[Trace]:
    """A trace for each technology. Each has a larger marker than the one before, so that they nest at a shared bus."""
    traces = []
    for i, (technology, colour) in enumerate(view.colours.items()):
        assets_by_bus = defaultdict(list)
        for row in view.rows("assets", stage):
            if row["technology"] == technology and row["new_units"]:
                bus = view.study.tree.index[row["bus"]]
                assets_by_bus[bus].append(f"{label(row['asset'])}: {counted(row['new_units'], 'new unit')}")
        marker = {
            "symbol": _SYMBOLS[i % len(_SYMBOLS)],
            "size": drawing.bus_size + 9 + 2 * i,
            "color": colour,
            "line": {"width": 2.5},
        }
        hover_texts = ["<br>".join(assets) for assets in assets_by_bus.values()]
        traces.append(drawing.bus_markers(f"new {label(technology)}", list(assets_by_bus), hover_texts, marker))
    return traces


def _bus_trace(view: RunView, drawing: Drawing, stage: int, colour_range: tuple[float, float]) -> Trace:
    rows = view.rows("buses", stage)
    return drawing.coloured_buses(
        range(len(rows)),
        values=[row["min_vm_pu"] for row in rows],
        hover_texts=[f"Bus {label(row['bus'])}: {row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f} pu" for row in rows],
        title="Lowest voltage, pu",
        cmin=colour_range[0],
        cmax=colour_range[1],
    )


def voltages(view: RunView) -> Chart:
    """The voltage profile of each stage: the buses' highest and lowest voltages, by distance from the source."""
    buses = view.study.tree.buses
    lower_limit, upper_limit = np.array([bus.band(view.study.settings.network) for bus in buses]).T
    states = {str(stage): _voltage_traces(view, stage, lower_limit, upper_limit) for stage in view.shown_stages}

    table = view.result.tables["buses"]
    bottom = np.nanmin([*table["min_vm_pu"], lower_limit.min()]) - _VOLTAGE_PADDING_PU
    top = np.nanmax([*table["max_vm_pu"], upper_limit.max()]) + _VOLTAGE_PADDING_PU
    layout = {
        "xaxis": axis("Branches from the substation", dtick=1 if len(buses) < _TICK_EACH_DEPTH_BELOW else None),
        "yaxis": axis("Voltage, pu", range=[bottom, top]),
    }
    return Chart("Voltage along the feeder", states, layout, ("stage",))


def _voltage_traces(view: RunView, stage: int, lower_limit: Floats, upper_limit: Floats) -> list[Trace]:
    tree = view.tree(stage)
    depth = _depths(tree)
    rows = view.rows("buses", stage)
    lowest = np.array([row["min_vm_pu"] for row in rows])
    highest = np.array([row["max_vm_pu"] for row in rows])
    bus_names = []  # one for each point of `segments`
    for line in tree.lines:
        bus_names += [label(tree.buses[line.parent].name), label(tree.buses[line.child].name), ""]
    hover = {"hovertext": bus_names, "hoverinfo": "text+y"}
    return [
        segments("highest", tree.lines, depth, highest, ORANGE, 2) | hover,
        segments("lowest", tree.lines, depth, lowest, BLUE, 2) | hover,
        segments("limits", tree.lines, depth, lower_limit, LIGHT_GREY, 1) | {"showlegend": False},
        segments("limits", tree.lines, depth, upper_limit, LIGHT_GREY, 1) | {"showlegend": True},
    ]


def _depths(tree: Tree) -> Floats:
    """The number of lines between each bus and its source."""
    depth = np.zeros(len(tree.buses))
    for line in tree.lines:
        depth[line.child] = depth[line.parent] + 1
    return depth
