"""The map of the network in one year: its loading, its voltages, and what has been built by then."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np

from planning.data.grid import Branch
from planning.devices.upgrade import Upgrade
from planning.report.chart import BLACK, BLUE, GREY, ORANGE, RED, Chart, Trace, label
from planning.report.drawing import Drawing
from planning.report.run.builds import specification
from planning.report.run.reached_limits import NEAR_BAND_PU
from planning.report.run_view import RunView, is_line
from planning.study.plan import upgrades_in_service
from planning.study.tree import Line, Tree
from planning.words import counted, quantity


class _LoadingClass(NamedTuple):
    max_percent: float
    name: str
    colour: str
    width: float  # tells the classes apart without colour


_LOADING_CLASSES = (
    _LoadingClass(60, "loaded under 60 %, or no rating", "#a5a5a5", 1.5),
    _LoadingClass(90, "60 to 90 %", ORANGE, 3),
    _LoadingClass(inf, "over 90 %", RED, 5),
)
_OVERLOADED_PERCENT = 101.0  # as far above a rating as the AC check allows
_SYMBOLS = ("square-open", "diamond-open", "circle-open", "hexagon-open", "star-open")  # for the technologies
_NEW_LINE_WIDTH = 13  # pixels. It shows on both sides of the widest class of loading
_VOLTAGE_COLOURS = ((0, BLUE), (0.5, "#f7f7f7"), (1, "#b2182b"))  # from the lower limit to the upper one


def feeder_map(view: RunView) -> Chart:
    """The map of each stage."""
    study = view.study
    built = {name for _, name in view.plan.built}
    drawing = Drawing(study, notable=[asset.site(study) for asset in study.candidates if asset.name in built])
    states = {str(stage): _StageMap(view, drawing, stage).traces() for stage in view.shown_stages}
    caption = (
        "Loadings and voltages are the year's extremes in the AC power flow. Each bus has the colour of its highest or "
        "its lowest voltage, whichever is nearer its limit. Drag to zoom in and see more names, and double-click to "
        "zoom out."
    )
    return Chart("The grid", states, drawing.layout, ("stage",), caption)


class _StageMap:
    """The traces of one stage. Which traces there are depends only on the run, and so is the same in all stages."""

    def __init__(self, view: RunView, drawing: Drawing, stage: int) -> None:
        self._view = view
        self._study = view.study
        self._drawing = drawing
        self._stage = stage
        self._tree = view.tree(stage)

        built = {name for _, name in view.plan.built}
        self._ever_built = [asset for asset in view.study.candidates if asset.name in built]
        in_service = upgrades_in_service(view.study, view.plan, stage)
        self._upgrades = [upgrade for upgrade in view.study.rows(Upgrade) if upgrade.name in in_service]

        peaks_mva = {row["branch"]: row["peak_mva"] for row in view.rows("branches", stage)}
        self._percents = [_loading_percent(line.branch, peaks_mva[line.branch.name]) for line in self._tree.lines]
        self._classes = np.searchsorted([kind.max_percent for kind in _LOADING_CLASSES], np.nan_to_num(self._percents))

    def traces(self) -> list[Trace]:
        """From the bottom layer to the top."""
        return [
            *self._new_lines(),
            *self._branches(),
            *self._new_sites(),
            *self._transformers(),
            *self._buses(),
            self._drawing.source_markers(),
        ]

    def _new_lines(self) -> Iterator[Trace]:
        """A broad band for each technology of cables, and their lengths."""
        technologies = dict.fromkeys(asset.kind for asset in self._ever_built if self._is_cable(asset))
        if not technologies:
            return
        cables = [upgrade for upgrade in self._upgrades if self._is_cable(upgrade)]
        lines = [_line_of(self._tree, upgrade.conductor(self._study)) for upgrade in cables]
        for technology in technologies:
            own = [line for line, upgrade in zip(lines, cables, strict=True) if upgrade.kind == technology]
            colour = self._view.colours[technology]
            yield self._drawing.lines(f"new {label(technology)}", own, colour, _NEW_LINE_WIDTH) | {"opacity": 0.45}
        lengths = [(line, f"{quantity(line.branch.length_km, 2)} km") for line in lines if line.branch.length_km]
        yield self._drawing.line_labels(lengths, self._view.colours[next(iter(technologies))])

    def _branches(self) -> Iterator[Trace]:
        """A trace for each class of loading, one for the open branches, and one for the hover texts."""
        tree = self._tree
        for i, kind in enumerate(_LOADING_CLASSES):
            yield self._drawing.lines(
                kind.name, list(compress(tree.lines, self._classes == i)), kind.colour, kind.width
            )

        branches = self._study.branches | {new.branch_name: new.conductor(self._study) for new in self._upgrades}
        open_lines = [_line_of(tree, branch) for branch in branches.values() if not tree.has(branch)]
        if self._study.topology.switches or open_lines:
            yield self._drawing.lines("open", open_lines, GREY, 1, "dot")

        hover_texts = [self._about(line, percent) for line, percent in zip(tree.lines, self._percents, strict=True)]
        hover_texts += [f"{label(line.branch.name)}: open" for line in open_lines]
        yield self._drawing.line_hover_texts([*tree.lines, *open_lines], hover_texts)

    def _about(self, line: Line, percent: float) -> str:
        branch = line.branch
        loading = "no rating" if isnan(percent) else f"loaded to {percent:.0f} %"
        facts = [specification(branch), f"{quantity(branch.length_km)} km" if branch.length_km else ""]
        lines = [f"{branch.name}: {loading}", ", ".join(filter(None, facts))]
        lines += [f"new: {upgrade.name}" for upgrade in self._upgrades if upgrade.branch_name == branch.name]
        return "<br>".join(map(label, filter(None, lines)))

    def _transformers(self) -> Iterator[Trace]:
        """A transformer's two buses often lie in one place, where no line could show its loading."""
        if all(is_line(self._study, branch) for branch in self._study.topology.branches):
            return
        found = [i for i, line in enumerate(self._tree.lines) if not is_line(self._study, line.branch)]
        marker = {
            "symbol": "circle-open",
            "size": self._drawing.bus_size + 14,
            "color": [_LOADING_CLASSES[self._classes[i]].colour for i in found],
            "line": {"width": 3},
        }
        lines = [self._tree.lines[i] for i in found]
        hover_texts = [self._about(self._tree.lines[i], self._percents[i]) for i in found]
        yield self._drawing.line_markers("transformer, by its loading", lines, hover_texts, marker)

    def _new_sites(self) -> Iterator[Trace]:
        """A trace for each technology. Each has a larger marker than the one before, so that they nest at one bus."""
        technologies = dict.fromkeys(asset.kind for asset in self._ever_built if not self._is_cable(asset))
        for i, technology in enumerate(technologies):
            assets_by_bus = defaultdict(list)
            for asset in self._ever_built:
                units = self._view.plan.serving(self._study, asset, self._stage)
                if units and asset.kind == technology and not self._is_cable(asset):
                    bus = self._tree.index[asset.site(self._study)]
                    assets_by_bus[bus].append(f"{label(asset.name)}: {counted(units, 'new unit')}")
            marker = {
                "symbol": _SYMBOLS[i % len(_SYMBOLS)],
                "size": self._drawing.bus_size + 9 + 2 * i,
                "color": self._view.colours[technology],
                "line": {"width": 2.5},
            }
            hover_texts = ["<br>".join(assets) for assets in assets_by_bus.values()]
            yield self._drawing.bus_markers(f"new {label(technology)}", list(assets_by_bus), hover_texts, marker)

    def _buses(self) -> Iterator[Trace]:
        """The buses in the colours of their voltages, and marks on whatever reaches or breaks a limit."""
        rows = self._view.rows("buses", self._stage)
        lowest, highest = np.array([(row["min_vm_pu"], row["max_vm_pu"]) for row in rows]).T
        lower_limit, upper_limit = np.array([self._study.band(row["bus"]) for row in rows]).T
        room_below = lowest - lower_limit
        room_above = upper_limit - highest
        nearer_limit_pu = np.asarray(np.where(room_above < room_below, highest, lowest))
        room = np.minimum(room_below, room_above)
        is_fed = np.ones(len(rows), dtype=bool)  # a source holds the voltage of any other bus
        is_fed[self._tree.roots] = len(rows) == len(self._tree.roots)
        hover_texts = [
            f"{label(row['bus'])}: {row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f} pu<br>allowed: {low:g} to {high:g}"
            for row, low, high in zip(rows, lower_limit, upper_limit, strict=True)
        ]

        yield self._drawing.coloured_buses(
            range(len(rows)),
            values=nearer_limit_pu.tolist(),
            hover_texts=hover_texts,
            title="Voltage nearer its limit, pu",
            colorscale=_VOLTAGE_COLOURS,
            cmin=float(lower_limit[is_fed].min()),
            cmax=float(upper_limit[is_fed].max()),
            line={"color": GREY, "width": 1},
        )
        at_limit = np.flatnonzero(is_fed & (np.abs(room) <= NEAR_BAND_PU)).tolist()
        ring = {"symbol": "circle-open", "size": self._drawing.bus_size + 4, "color": BLACK, "line": {"width": 1.5}}
        yield self._drawing.bus_markers("at a voltage limit", at_limit, [hover_texts[i] for i in at_limit], ring)
        yield self._broken_limits(np.flatnonzero(room < -NEAR_BAND_PU).tolist(), hover_texts)

    def _broken_limits(self, buses: Sequence[int], bus_texts: Sequence[str]) -> Trace:
        cross = {"symbol": "x", "size": self._drawing.bus_size + 5, "color": BLACK}
        at_buses = self._drawing.bus_markers("limit broken", buses, [bus_texts[bus] for bus in buses], cross)
        loaded = zip(self._tree.lines, self._percents, strict=True)
        overloaded = [(line, percent) for line, percent in loaded if percent > _OVERLOADED_PERCENT]
        line_texts = [self._about(line, percent) for line, percent in overloaded]
        on_lines = self._drawing.line_markers("", [line for line, _ in overloaded], line_texts, cross)
        return at_buses | {key: at_buses[key] + on_lines[key] for key in ("x", "y", "hovertext")}

    def _is_cable(self, asset: object) -> bool:
        return isinstance(asset, Upgrade) and is_line(self._study, asset.conductor(self._study))


def _loading_percent(branch: Branch, peak_mva: float) -> float:
    return 100 * peak_mva / branch.max_mva if branch.max_mva < inf else nan


def _line_of(tree: Tree, branch: Branch) -> Line:
    """A branch as a line to draw, whether it is closed or not."""
    return tree.line(branch, tree.index[branch.from_bus], tree.index[branch.to_bus])
