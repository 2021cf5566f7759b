"""Charts of the network in one year: its map, and the voltage along it."""

from collections import defaultdict
from itertools import compress
from math import isnan

import numpy as np

from planning.report.chart import BLUE, GREY, ORANGE, RED, Chart, Trace, axis, label, numbers
from planning.report.drawing import Drawing, segments
from planning.report.run_view import RunView

# The highest loading of each class, its name and its line. Widths tell them apart without colour.
_LOADINGS = ((60, "under 60 %", "#b5b5b5", 1.5), (90, "60 to 90 %", ORANGE, 3.5), (np.inf, "over 90 %", RED, 6))
_SYMBOLS = ("square-open", "diamond-open", "circle-open", "hexagon-open", "star-open")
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
    drawing = Drawing(view.study)
    index = view.study.tree.index
    lowest = view.result.tables["buses"]["min_vm_pu"]

    def traces(stage: int) -> list[Trace]:
        found = _branches(view, drawing, stage)
        for i, (kind, colour) in enumerate(view.colours.items()):
            sites = defaultdict(list)
            for row in view.rows("assets", stage):
                if row["technology"] == kind and row["new_units"]:
                    sites[index[row["bus"]]].append(f"{label(row['asset'])}: {row['new_units']} new units")
            marker = {"symbol": _SYMBOLS[i % len(_SYMBOLS)], "size": drawing.size + 9 + 2 * i, "color": colour}
            marker["line"] = {"width": 2.5}
            found.append(drawing.points(f"new {label(kind)}", list(sites), map("<br>".join, sites.values()), marker))
        rows = view.rows("buses", stage)
        scale = {"cmin": np.nanmin(lowest), "cmax": np.nanmax(lowest)}
        tips = [f"Bus {label(row['bus'])}: {row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f} pu" for row in rows]
        buses = drawing.coloured(
            range(len(rows)), [row["min_vm_pu"] for row in rows], tips, "Lowest voltage, pu", **scale
        )
        return [*found, buses, drawing.roots()]

    caption = "Peak loading and voltage are those of the AC power flow, over all scenarios of the year."
    states = {str(stage): traces(stage) for stage in shown_stages(view)}
    return Chart("The feeder", states, drawing.layout, ("stage",), caption)


def _branches(view: RunView, drawing: Drawing, stage: int) -> list[Trace]:
    tree = view.tree(stage)
    loading = {row["branch"]: row["peak_loading_percent"] for row in view.rows("branches", stage)}
    percents = [loading[line.branch.name] for line in tree.lines]
    classes = np.searchsorted([most for most, *_ in _LOADINGS], np.nan_to_num(percents))
    found = [
        drawing.lines(f"loaded {name}", list(compress(tree.lines, classes == i)), colour, width)
        for i, (_, name, colour, width) in enumerate(_LOADINGS)
    ]
    if switches := [branch for branch in view.study.topology.switches if branch.name in view.study.branches]:
        opened = [tree.line(b, tree.index[b.from_bus], tree.index[b.to_bus]) for b in switches if not tree.has(b)]
        found.append(drawing.lines("open", opened, GREY, 1, "dot"))
    tips = [
        f"{label(line.branch.name)}: {'no rating' if isnan(percent) else f'{percent:.0f} %'}"
        for line, percent in zip(tree.lines, percents, strict=True)
    ]
    middles = {
        n: numbers((v[ln.parent] + v[ln.child]) / 2 for ln in tree.lines)
        for n, v in (("x", drawing.x), ("y", drawing.y))
    }
    return [*found, drawing.points("branches", [], tips, {"opacity": 0}) | middles | {"showlegend": False}]


def voltages(view: RunView) -> Chart:
    buses = view.result.tables["buses"]
    network = view.study.settings.network
    band = np.array([bus.band(network) for bus in view.study.tree.buses]).T

    def traces(stage: int) -> list[Trace]:
        tree = view.tree(stage)
        depth = np.zeros(band.shape[1])
        for line in tree.lines:
            depth[line.child] = depth[line.parent] + 1
        low, high = (np.array([row[name] for row in view.rows("buses", stage)]) for name in ("min_vm_pu", "max_vm_pu"))
        tips = [
            label(tree.buses[i].name) if i is not None else "" for ln in tree.lines for i in (ln.parent, ln.child, None)
        ]
        found = [
            segments(n, tree.lines, depth, v, c, 2) for n, v, c in (("highest", high, ORANGE), ("lowest", low, BLUE))
        ]
        limits = [
            segments("limits", tree.lines, depth, v, "#999", 1) | {"showlegend": bool(i)} for i, v in enumerate(band)
        ]
        return [*(trace | {"hovertext": tips, "hoverinfo": "text+y"} for trace in found), *limits]

    span = [
        np.nanmin([*buses["min_vm_pu"], band[0].min()]) - 0.005,
        np.nanmax([*buses["max_vm_pu"], band[1].max()]) + 0.005,
    ]
    layout = {
        "xaxis": axis("Branches from the substation", dtick=1 if band.shape[1] < 12 else None),
        "yaxis": axis("Voltage, pu", range=span),
    }
    return Chart(
        "Voltage along the feeder", {str(stage): traces(stage) for stage in shown_stages(view)}, layout, ("stage",)
    )
