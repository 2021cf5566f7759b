"""Charts of the network in one year: its map, and the voltage along it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import cos, isnan, radians

import numpy as np

from decomposition.arrays import Floats
from planning.grid import Line, Tree
from planning.report.chart import BLUE, ORANGE, RED, Chart, Trace, axis, label, numbers
from planning.report.run_view import RunView

# The highest loading of each class, its name and its line. Widths tell them apart without colour.
_LOADINGS = ((60, "under 60 %", "#b5b5b5", 1.5), (90, "60 to 90 %", ORANGE, 3.5), (np.inf, "over 90 %", RED, 6))
_SYMBOLS = ("square-open", "diamond-open", "circle-open", "hexagon-open", "star-open")
_NAMED_UP_TO = 45  # buses
_MOST_VALUES = 60_000  # buses times stages


def shown_years(view: RunView) -> list[int]:
    """All years, unless the page would grow too large."""
    count = len(view.years) * _MOST_VALUES // (len(view.study.tree.buses) * len(view.timeline.stages))
    return sorted({round(year) for year in np.linspace(1, len(view.years), max(2, min(count, len(view.years))))})


def shown_stages(view: RunView) -> list[int]:
    """The last year of the first future comes first."""
    return list(
        dict.fromkeys(path[year - 1] for path in view.timeline.paths.values() for year in shown_years(view)[::-1])
    )


def feeder_map(view: RunView) -> Chart:
    tree, buses = view.study.tree, view.result.tables["buses"]
    surveyed = (
        all(bus.x is not None and bus.y is not None for bus in tree.buses) and len({(b.x, b.y) for b in tree.buses}) > 1
    )
    x, y = _surveyed(tree) if surveyed else _drawn(tree)
    scale = {"cmin": np.nanmin(buses["min_vm_pu"]), "cmax": np.nanmax(buses["min_vm_pu"]), "colorscale": "Cividis"}
    key = {"title": {"text": "Lowest voltage, pu", "side": "right"}, "thickness": 12, "len": 0.8}
    named = not surveyed and len(x) <= _NAMED_UP_TO and max(len(bus.name) for bus in tree.buses) <= 5
    size = 10 if len(x) < 80 else 7

    def points(name: str, at: Sequence[int], texts: Iterable[str], marker: Trace) -> Trace:
        places = {"x": numbers(x[list(at)]), "y": numbers(y[list(at)]), "hovertext": list(texts), "hoverinfo": "text"}
        return {"type": "scatter", "mode": "markers", "name": name, "marker": marker, **places}

    def traces(stage: int) -> list[Trace]:
        loading = [row["peak_loading_percent"] for row in view.rows("branches", stage)]
        classes = np.searchsorted([most for most, *_ in _LOADINGS], np.nan_to_num(loading))
        found = [
            _segments(
                f"loaded {name}",
                [line for line, c in zip(tree.lines, classes, strict=True) if c == i],
                x,
                y,
                colour,
                width,
            )
            for i, (_, name, colour, width) in enumerate(_LOADINGS)
        ]
        tips = [
            f"{label(ln.branch.name)}: {'no rating' if isnan(v) else f'{v:.0f} %'}"
            for ln, v in zip(tree.lines, loading, strict=True)
        ]
        middles = {name: numbers((v[ln.near] + v[ln.far]) / 2 for ln in tree.lines) for name, v in (("x", x), ("y", y))}
        found.append(points("branches", [], tips, {"opacity": 0}) | middles | {"showlegend": False})
        for i, (kind, colour) in enumerate(view.colours.items()):
            sites = defaultdict(list)
            for row in view.rows("assets", stage):
                if row["technology"] == kind and row["new_units"]:
                    sites[tree.index[row["bus"]]].append(f"{label(row['asset'])}: {row['new_units']} new units")
            marker = {
                "symbol": _SYMBOLS[i % len(_SYMBOLS)],
                "size": size + 9 + 2 * i,
                "color": colour,
                "line": {"width": 2.5},
            }
            found.append(points(f"new {label(kind)}", list(sites), map("<br>".join, sites.values()), marker))
        rows = view.rows("buses", stage)
        tips = [f"Bus {label(row['bus'])}: {row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f} pu" for row in rows]
        marker = {"color": numbers(row["min_vm_pu"] for row in rows), "size": size, "colorbar": key, **scale}
        found.append(points("buses", range(len(x)), tips, marker) | {"showlegend": False})
        marker = {"symbol": "triangle-up", "size": size + 4, "color": "#222"}
        return [
            *found,
            points(
                "substation" if view.study.tables.get("substations") else "voltage held",
                tree.roots,
                (f"Bus {label(tree.buses[i].name)}" for i in tree.roots),
                marker,
            ),
        ]

    names = [
        {
            "x": x[i],
            "y": y[i],
            "text": label(bus.name),
            "showarrow": False,
            "yshift": 22,
            "xshift": 9,
            "font": {"size": 11},
        }
        for i, bus in enumerate(tree.buses if named else ())
    ]
    square = {"scaleanchor": "x"} if surveyed else {"range": [y.min() - 0.6, y.max() + 0.6]}
    layout = {"xaxis": {"visible": False}, "yaxis": {"visible": False, **square}, "annotations": names}
    layout |= {
        "height": 520 if surveyed else int(np.clip(150 + 55 * np.ptp(y), 260, 640)),
        "margin": dict.fromkeys("lrtb", 10),
    }
    caption = "Peak loading and voltage are those of the AC power flow, over all scenarios of the year."
    return Chart("The feeder", {str(stage): traces(stage) for stage in shown_stages(view)}, layout, ("stage",), caption)


def voltages(view: RunView) -> Chart:
    tree, buses, network = view.study.tree, view.result.tables["buses"], view.study.settings.network
    depth = np.zeros(len(tree.buses))
    for line in tree.lines:
        depth[line.far] = depth[line.near] + 1
    band = np.array([bus.band(network) for bus in tree.buses]).T

    def traces(stage: int) -> list[Trace]:
        low, high = (np.array([row[name] for row in view.rows("buses", stage)]) for name in ("min_vm_pu", "max_vm_pu"))
        tips = [
            label(tree.buses[i].name) if i is not None else "" for ln in tree.lines for i in (ln.near, ln.far, None)
        ]
        found = [
            _segments(n, tree.lines, depth, v, c, 2) for n, v, c in (("highest", high, ORANGE), ("lowest", low, BLUE))
        ]
        limits = [
            _segments("limits", tree.lines, depth, v, "#999", 1) | {"showlegend": bool(i)} for i, v in enumerate(band)
        ]
        return [*(trace | {"hovertext": tips, "hoverinfo": "text+y"} for trace in found), *limits]

    span = [
        np.nanmin([*buses["min_vm_pu"], band[0].min()]) - 0.005,
        np.nanmax([*buses["max_vm_pu"], band[1].max()]) + 0.005,
    ]
    layout = {
        "xaxis": axis("Branches from the substation", dtick=1 + depth.max() // 20),
        "yaxis": axis("Voltage, pu", range=span),
    }
    return Chart(
        "Voltage along the feeder", {str(stage): traces(stage) for stage in shown_stages(view)}, layout, ("stage",)
    )


def _segments(name: str, lines: Sequence[Line], x: Floats, y: Floats, colour: str, width: float) -> Trace:
    xs, ys = (numbers(v for line in lines for v in (values[line.near], values[line.far], None)) for values in (x, y))
    style = {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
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
        length[line.near] = max(length[line.near], length[line.far] + 1)
        children[line.near].append(line.far)
    waiting, row = [(root, 0) for root in reversed(tree.roots)], 0
    while waiting:
        bus, depth = waiting.pop()
        x[bus], y[bus] = depth, -row
        waiting += [(child, depth + 1) for child in sorted(children[bus], key=lambda child: length[child])]
        row += not children[bus]
    return x, y
