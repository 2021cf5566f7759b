"""Where a feeder's buses are drawn, and the traces that its maps are made of.

The names and texts that are given to these traces must have been escaped by `label`.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import cos, radians
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.report.chart import BLACK, GREY, Layout, Trace, label, numbers
from planning.study.study import Study
from planning.study.tree import Line, Tree

MAX_EXTENT_DEGREES = 2  # coordinates that span more are no longitude and latitude of one distribution network

_MAX_NAMED_BUSES = 45  # outside a page, nothing keeps names apart, so a figure with more buses has none
_MAX_NAME_LENGTH = 5  # longer names lose the start that they share
_TALL_MAP_FROM = 40  # buses
_SMALL_MARKERS_FROM = 80  # buses; large markers would hide the lines of such a network


class Drawing:
    """The positions of a study's buses: their own coordinates if all have some, and otherwise a schematic.

    Where there is no room for all names, those of the `notable` buses come first.
    """

    def __init__(self, study: Study, notable: Collection[str] = ()) -> None:
        self._notable = set(notable)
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
            height = 520 if len(self.x) < _TALL_MAP_FROM else 760
        else:
            y_axis["range"] = [self.y.min() - 0.6, self.y.max() + 0.6]
            height = int(np.clip(150 + 55 * np.ptp(self.y), 260, 640))  # it grows with the number of rows
        names, notes = self._bus_names()
        style = {"showarrow": False, "yshift": 14, "xshift": 9, "font": {"size": 11}}
        fixed_names = [name | style for name in names] if len(names) <= _MAX_NAMED_BUSES else []
        return {
            "xaxis": {"visible": False},
            "yaxis": y_axis,
            "annotations": fixed_names + notes,
            "meta": {"names": names, "notes": notes},  # from which map_labels.js makes a page's annotations
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 10, "b": 22},
        }

    def _bus_names(self) -> tuple[list[Layout], list[Layout]]:
        """The place and the text of each name, the most important first, and any note on how they are shortened."""
        tree = self._tree
        names = [bus.name for bus in tree.buses]
        start = _shared_start(names)
        children = Counter(line.parent for line in tree.lines)

        def importance(bus: int) -> tuple[bool, bool, bool]:
            is_end_or_junction = children[bus] != 1
            return bus in tree.roots, names[bus] in self._notable, is_end_or_junction

        x = numbers(self.x)
        y = numbers(self.y)
        order = sorted(range(len(names)), key=importance, reverse=True)
        labels = [{"x": x[bus], "y": y[bus], "text": label(names[bus].removeprefix(start))} for bus in order]
        if not start:
            return labels, []
        corner = {"xref": "paper", "yref": "paper", "x": 0, "y": 0, "yanchor": "top", "showarrow": False}
        text = label(f'The labels leave out "{start.rstrip()}".')
        return labels, [corner | {"text": text, "font": {"size": 12, "color": GREY}}]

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

    def line_markers(self, name: str, lines: Sequence[Line], hover_texts: Iterable[str], marker: Trace) -> Trace:
        """A marker in the middle of each line."""
        x = [(self.x[line.parent] + self.x[line.child]) / 2 for line in lines]
        y = [(self.y[line.parent] + self.y[line.child]) / 2 for line in lines]
        return _markers(name, x, y, hover_texts, marker)

    def line_hover_texts(self, lines: Sequence[Line], hover_texts: Iterable[str]) -> Trace:
        """Plotly shows a hover text only at a point, so this puts an invisible one in the middle of each line."""
        return self.line_markers("branches", lines, hover_texts, {"opacity": 0}) | {"showlegend": False}

    def line_labels(self, labelled: Sequence[tuple[Line, str]], colour: str) -> Trace:
        """An invisible trace, whose texts a page writes beside the lines wherever they find room."""
        trace = self.line_markers("labels", [line for line, _ in labelled], [], {"opacity": 0})
        texts = [text for _, text in labelled]
        return trace | {
            "meta": "labels",
            "text": texts,
            "textfont": {"color": colour},
            "hoverinfo": "skip",
            "showlegend": False,
        }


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


def in_degrees(x: Sequence[float] | Floats, y: Sequence[float] | Floats) -> bool:
    """Whether coordinates can be the longitudes and latitudes of one distribution network."""
    return bool(np.abs(x).max() <= 180 and np.abs(y).max() <= 90 and max(np.ptp(x), np.ptp(y)) < MAX_EXTENT_DEGREES)


def _shared_start(names: Sequence[str]) -> str:
    """The words that most names start with, such as "MV1.101 Bus ", if the names are long and stay distinct without."""
    starts = Counter(name[: name.rfind(" ") + 1] for name in names)
    start, count = starts.most_common(1)[0]
    is_worth_it = max(map(len, names)) > _MAX_NAME_LENGTH and 2 * count > len(names)
    stay_distinct = len({name.removeprefix(start) for name in names}) == len(names)
    return start if is_worth_it and stay_distinct else ""


def _has_coordinates(tree: Tree) -> bool:
    """Whether every bus has coordinates, and they are not all the same."""
    positions = {(bus.x, bus.y) for bus in tree.buses}
    return len(positions) > 1 and all(None not in position for position in positions)


def _geographic_positions(tree: Tree) -> tuple[Floats, Floats]:
    """The buses' coordinates around their centre. Longitudes are scaled to the length of a degree of latitude."""
    x, y = np.array([(bus.x, bus.y) for bus in tree.buses], dtype=float).T
    x_scale = cos(radians(y.mean())) if in_degrees(x, y) else 1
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
