"""The chart of the voltage along the feeders in one year."""

import numpy as np

from decomposition.arrays import Floats
from planning.report.chart import BLUE, LIGHT_GREY, ORANGE, Chart, Trace, axis, label
from planning.report.drawing import segments
from planning.report.run_view import RunView
from planning.study.tree import Tree

_VOLTAGE_PADDING_PU = 0.005  # keeps the lines off the edge of the chart
_TICK_EACH_DEPTH_BELOW = 12  # buses; on so short an axis, Plotly would put ticks between the integers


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
