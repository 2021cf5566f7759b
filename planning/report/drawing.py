"""Where a feeder's buses are drawn, and the traces that its maps are made of.

The names and texts that are given to these traces must have been escaped by `label`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import cos, radians
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.report.chart import BLACK, Layout, Trace, label, numbers
from planning.study.study import Study
from planning.study.tree import Line, Tree

_MAX_NAMED_BUSES = 45  # on a schematic with more buses, their names would overlap
_MAX_NAME_LENGTH = 5  # and so would longer names
_SMALL_MARKERS_FROM = 80  # buses; large markers would hide the lines of such a network
_MAX_EXTENT_DEGREES = 2  # coordinates that span more are no longitude and latitude of one distribution network


class Drawing:
    """The positions of a study's buses: their own coordinates if all have some, and otherwise a schematic."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._tree = study.tree
        self._geographic = _has_coordinates(study.tree)
        self.x, self.y = _geographic_positions(study.tree) if self._geographic else _schematic_positions(study.tree)
        self.bus_size = 10 if len(study.tree.buses) < _SMALL_MARKERS_FROM else 7  # in pixels

    @property
    def layout(self) -> Layout:
        y_axis: Layout = {"visible": False}
        if self._geographic:
            y_axis["scaleanchor"] = "x"  # one scale for both axes
            height = 520
        else:
            y_axis["range"] = [self.y.min() - 0.6, self.y.max() + 0.6]
            height = int(np.clip(150 + 55 * np.ptp(self.y), 260, 640))  # it grows with the number of rows
        return {
            "xaxis": {"visible": False},
            "yaxis": y_axis,
            "annotations": self._bus_names(),
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        }

    def _bus_names(self) -> list[Layout]:
        """The name beside each bus, if there is room for them."""
        names = [bus.name for bus in self._tree.buses]
        if self._geographic or len(names) > _MAX_NAMED_BUSES or max(map(len, names)) > _MAX_NAME_LENGTH:
            return []
        style = {"showarrow": False, "yshift": 22, "xshift": 9, "font": {"size": 11}}
        return [{"x": self.x[i], "y": self.y[i], "text": label(name), **style} for i, name in enumerate(names)]

    def bus_markers(self, name: str, buses: Sequence[int], hover_texts: Iterable[str], marker: Trace) -> Trace:
        return _markers(name, self.x[list(buses)], self.y[list(buses)], hover_texts, marker)

    def coloured_buses(
        self, buses: Sequence[int], values: Sequence[float], hover_texts: Iterable[str], title: str, **options: Any
    ) -> Trace:
        """Buses that are coloured by a value, with a colour bar. The options are those of a Plotly marker."""
        marker = {
            "color": numbers(values),
            "size": self.bus_size,
            "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12, "len": 0.8},
            "colorscale": "Cividis",
            **options,
        }
        return self.bus_markers("buses", buses, hover_texts, marker) | {"showlegend": False}

    def source_markers(self) -> Trace:
        tree = self._tree
        name = "substation" if self._study.tables.get("substations") else "voltage held"
        hover_texts = [f"Bus {label(tree.buses[root].name)}" for root in tree.roots]
        marker = {"symbol": "triangle-up", "size": self.bus_size + 4, "color": BLACK}
        return self.bus_markers(name, tree.roots, hover_texts, marker)

    def lines(self, name: str, lines: Sequence[Line], colour: str, width: float, dash: str = "solid") -> Trace:
        return segments(name, lines, self.x, self.y, colour, width, dash)

    def line_hover_texts(self, lines: Sequence[Line], hover_texts: Iterable[str]) -> Trace:
        """Plotly shows a hover text only at a point, so this puts an invisible one in the middle of each line."""
        x = [(self.x[line.parent] + self.x[line.child]) / 2 for line in lines]
        y = [(self.y[line.parent] + self.y[line.child]) / 2 for line in lines]
        return _markers("branches", x, y, hover_texts, {"opacity": 0}) | {"showlegend": False}


def segments(
    name: str, lines: Sequence[Line], x: Floats, y: Floats, colour: str, width: float, dash: str = "solid"
) -> Trace:
    """One trace with a straight segment for each line, between the points (x, y) of its two buses."""

    def ends(by_bus: Floats) -> list[float | None]:
        """A None after each segment keeps Plotly from joining it to the next."""
        return numbers(value for line in lines for value in (by_bus[line.parent], by_bus[line.child], None))

    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": ends(x),
        "y": ends(y),
        "line": {"color": colour, "width": width, "dash": dash},
        "hoverinfo": "skip",
    }


def _markers(name: str, x: Iterable[Any], y: Iterable[Any], hover_texts: Iterable[str], marker: Trace) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": numbers(x),
        "y": numbers(y),
        "marker": marker,
        "hovertext": list(hover_texts),
        "hoverinfo": "text",
    }


def _has_coordinates(tree: Tree) -> bool:
    """Whether every bus has coordinates, and they are not all the same."""
    positions = {(bus.x, bus.y) for bus in tree.buses}
    return len(positions) > 1 and all(None not in position for position in positions)


def _geographic_positions(tree: Tree) -> tuple[Floats, Floats]:
    """The buses' coordinates around their centre. Longitudes are scaled to the length of a degree of latitude."""
    x, y = np.array([(bus.x, bus.y) for bus in tree.buses], dtype=float).T
    in_degrees = np.abs(x).max() <= 180 and np.abs(y).max() <= 90 and max(np.ptp(x), np.ptp(y)) < _MAX_EXTENT_DEGREES
    x_scale = cos(radians(y.mean())) if in_degrees else 1
    return (x - x.mean()) * x_scale, y - y.mean()


def _schematic_positions(tree: Tree) -> tuple[Floats, Floats]:
    """A drawing in which x counts the lines from the source, and each end of the feeder has a row of its own.

    A depth-first walk follows the longest path first, so that this runs straight on. The laterals follow in the rows
    below it, the one farthest from the source first, and so no lines cross.
    """
    longest_path = np.zeros(len(tree.buses))  # from each bus outwards, in lines
    children = defaultdict(list)
    for line in reversed(tree.lines):
        longest_path[line.parent] = max(longest_path[line.parent], longest_path[line.child] + 1)
        children[line.parent].append(line.child)

    x = np.zeros(len(tree.buses))
    y = np.zeros(len(tree.buses))
    stack = [(root, 0) for root in reversed(tree.roots)]
    row = 0
    while stack:
        bus, depth = stack.pop()
        x[bus] = depth
        y[bus] = -row
        shortest_first = sorted(children[bus], key=lambda child: longest_path[child])
        stack += [(child, depth + 1) for child in shortest_first]
        if not children[bus]:
            row += 1
    return x, y
