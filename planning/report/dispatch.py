"""The chart of one scenario's operation, read from `results.h5`."""

import fnmatch
from collections.abc import Sequence
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning.data.scenarios import Scenario
from planning.errors import InputError, suggestion
from planning.report.chart import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    Chart,
    Trace,
    axis,
    bars,
    counting_axis,
    line,
)
from planning.report.feeder import shown_stages
from planning.report.run_view import RunView
from planning.results import hdf5

_MOST_SCENARIOS = 60
_MOST_CHARTS = 2_500
_MOST_STEPS = 60_000
_SUMS = {  # each of all the datasets that match
    **{"demand": "*/demand_mw", "shed": "*/shed_mw", "flexible": "[!l]*/demand_mw", "grid": "substations/p_mw"},
    **{"generators": "generators/p_mw", "gensets": "gensets/p_mw", "level": "storage/level_mwh"},
    **{"charge": "storage/charge_mw", "discharge": "storage/discharge_mw"},
}


def shown_scenarios(view: RunView, asked: Sequence[str]) -> dict[int, str]:
    """Those asked for; then all, or else the dearest and an even sample."""
    names = [scenario.name for scenario in view.study.rows(Scenario)]
    if unknown := [name for name in asked if name not in names]:
        raise InputError(
            *(f'--scenario: the study has no scenario "{name}".{suggestion(name, names)}' for name in unknown)
        )
    room = min(_MOST_CHARTS, _MOST_STEPS // view.study.steps) // len(shown_stages(view))
    sample = np.linspace(0, len(names) - 1, max(1, min(room, _MOST_SCENARIOS, len(names)))).round().astype(int).tolist()
    dearest = int(np.argmax(view.result.tables.get("scenarios", {}).get("total_cost", [0])))
    return {i: names[i] for i in (*map(names.index, asked), *[dearest] * (len(sample) < len(names)), *sample)}


def dispatch(view: RunView, scenarios: dict[int, str]) -> Chart:
    assert view.result.folder
    steps = range(1, view.study.steps + 1)
    states = {}
    order = sorted(scenarios)
    with hdf5.reading(view.result.folder) as file:
        operation = file["operation"]
        paths = [f"{table}/{quantity}" for table in operation for quantity in operation[table]]
        matches = {name: found for name, pattern in _SUMS.items() if (found := fnmatch.filter(paths, pattern))}
        for stage in shown_stages(view):
            sums = {
                name: np.sum([operation[path][stage, order].sum(axis=2, dtype=float) for path in found], axis=0)
                for name, found in matches.items()
            }
            for index in scenarios:
                states[f"{stage}:{index}"] = _traces(
                    steps, {k: v[order.index(index)].round(6) for k, v in sums.items()}
                )
    stored = "level" in matches
    layout: dict[str, Any] = {
        "barmode": "relative",
        "xaxis": counting_axis(f"Step of {view.study.settings.step_hours:g} h", len(steps)),
    }
    layout["yaxis"] = axis("Power, MW", domain=[0.36 * stored, 1])
    if stored:
        layout |= {"yaxis2": axis("Level, MWh", domain=[0, 0.28], rangemode="tozero"), "height": 460}
        layout["xaxis"]["anchor"] = "y2"
    caption = "Summed over the network. Export and charging are below zero. What the bars have over the demand is lost."
    return Chart("Dispatch", states, layout, ("stage", "scenario"), caption)


def _traces(steps: range, sums: dict[str, Floats]) -> list[Trace]:
    colours = {"grid": BLUE, "generators": ORANGE, "gensets": GREY, "shed": RED}
    traces = [bars(name, steps, sums[name], colour) for name, colour in colours.items() if name in sums]
    if "demand" in sums:
        traces.append(line("demand", steps, sums["demand"], "#222"))
    if "flexible" in sums:
        traces.append(line("of that, flexible", steps, sums["flexible"], "#222", "dot"))
    if "level" in sums:
        traces.append(bars("storage", steps, sums["discharge"] - sums["charge"], GREEN))
        traces.append(line("level", steps, sums["level"], PINK) | {"yaxis": "y2"})
    return traces
