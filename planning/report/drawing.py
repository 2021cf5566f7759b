"""Where a feeder's buses are drawn, and the marks that its maps are made of."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import cos, radians
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.report.chart import Trace, label, numbers
from planning.study.study import Study
from planning.study.tree import Line, Tree

_NAMED_UP_TO = 45  # buses


class Drawing:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._tree = study.tree
        buses = study.tree.buses
        self._surveyed = all(None not in (bus.x, bus.y) for bus in buses) and len({(b.x, b.y) for b in buses}) > 1
        self.x, self.y = _surveyed(study.tree) if self._surveyed else _drawn(study.tree)
        self.size = 10 if len(buses) < 80 else 7  # of a bus

    @property
    def layout(self) -> dict[str, Any]:
        x = self.x
        y = self.y
        buses = self._tree.buses
        named = not self._surveyed and len(x) <= _NAMED_UP_TO and max(len(bus.name) for bus in buses) <= 5
        style = {"showarrow": False, "yshift": 22, "xshift": 9, "font": {"size": 11}}
        square = {"scaleanchor": "x"} if self._surveyed else {"range": [y.min() - 0.6, y.max() + 0.6]}
        return {
            "xaxis": {"visible": False},
            "yaxis": {"visible": False, **square},
            "annotations": [
                {"x": x[i], "y": y[i], "text": label(b.name), **style} for i, b in enumerate(buses) if named
            ],
            "height": 520 if self._surveyed else int(np.clip(150 + 55 * np.ptp(y), 260, 640)),
            "margin": dict.fromkeys("lrtb", 10),
        }

    def points(self, name: str, at: Sequence[int], texts: Iterable[str], marker: Trace) -> Trace:
        places = {"x": numbers(self.x[list(at)]), "y": numbers(self.y[list(at)]), "hovertext": list(texts)}
        return {"type": "scatter", "mode": "markers", "name": name, "marker": marker, "hoverinfo": "text", **places}

    def coloured(
        self, at: Sequence[int], values: Sequence[float], tips: Iterable[str], title: str, **scale: Any
    ) -> Trace:
        key = {"title": {"text": title, "side": "right"}, "thickness": 12, "len": 0.8}
        marker = {"color": numbers(values), "size": self.size, "colorbar": key, "colorscale": "Cividis", **scale}
        return self.points("buses", at, tips, marker) | {"showlegend": False}

    def lines(self, name: str, lines: Sequence[Line], colour: str, width: float, dash: str = "solid") -> Trace:
        return segments(name, lines, self.x, self.y, colour, width, dash)

    def roots(self) -> Trace:
        tree = self._tree
        name = "substation" if self._study.tables.get("substations") else "voltage held"
        marker = {"symbol": "triangle-up", "size": self.size + 4, "color": "#222"}
        return self.points(name, tree.roots, (f"Bus {label(tree.buses[i].name)}" for i in tree.roots), marker)


def segments(
    name: str, lines: Sequence[Line], x: Floats, y: Floats, colour: str, width: float, dash: str = "solid"
) -> Trace:
    xs, ys = (
        numbers(v for line in lines for v in (values[line.parent], values[line.child], None)) for values in (x, y)
    )
    style = {"mode": "lines", "line": {"color": colour, "width": width, "dash": dash}, "hoverinfo": "skip"}
    return {"type": "scatter", "name": name, "x": xs, "y": ys, **style}


def _surveyed(tree: Tree) -> tuple[Floats, Floats]:
    x, y = np.array([(bus.x, bus.y) for bus in tree.buses], dtype=float).T
    in_degrees = np.abs(x).max() <= 180 and np.abs(y).max() <= 90 and max(np.ptp(x), np.ptp(y)) < 2
    return (x - x.mean()) * (cos(radians(y.mean())) if in_degrees else 1), y - y.mean()


def _drawn(tree: Tree) -> tuple[Floats, Floats]:
    """The longest path runs straight on. Each other starts a row below, the outermost first, so that none cross."""
    x, y, length = np.zeros((3, len(tree.buses)))
    children = defaultdict(list)
    for line in reversed(tree.lines):
        length[line.parent] = max(length[line.parent], length[line.child] + 1)
        children[line.parent].append(line.child)
    waiting = [(root, 0) for root in reversed(tree.roots)]
    row = 0
    while waiting:
        bus, depth = waiting.pop()
        x[bus] = depth
        y[bus] = -row
        waiting += [(child, depth + 1) for child in sorted(children[bus], key=lambda child: length[child])]
        row += not children[bus]
    return x, y
