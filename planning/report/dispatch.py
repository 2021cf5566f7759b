"""The chart of one scenario's operation, read from `results.h5`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decomposition.arrays import Floats
from planning import store
from planning.errors import InputError, suggestion
from planning.report.chart import BLUE, GREEN, ORANGE, PINK, RED, Chart, Trace, axis, bars, counting_axis, line
from planning.report.feeder import shown_stages
from planning.report.run_view import RunView
from planning.study import Scenario

_MOST_SCENARIOS, _MOST_CHARTS, _MOST_STEPS = 60, 2_500, 60_000
_SUMS = ("loads/demand_mw", "loads/shed_mw", "substations/p_mw", "generators/p_mw")
_STORAGE = ("storage/charge_mw", "storage/discharge_mw", "storage/level_mwh")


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
    steps, states, order = range(1, view.study.steps + 1), {}, sorted(scenarios)
    with store.reading(view.result.folder) as file:
        operation = file["operation"]
        stored = "storage" in operation
        for stage in shown_stages(view):
            nothing = np.zeros((len(order), len(steps)))
            sums = [
                operation[name][stage, order].sum(axis=2) if name in operation else nothing for name in _SUMS + _STORAGE
            ]
            for index in scenarios:
                states[f"{stage}:{index}"] = _traces(
                    steps, np.array(sums, dtype=float)[:, order.index(index)].round(6), stored
                )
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


def _traces(steps: range, sums: Floats, stored: bool) -> list[Trace]:
    demand, shed, grid, generated, charge, discharge, level = sums
    traces = [
        bars("grid", steps, grid, BLUE),
        bars("generators", steps, generated, ORANGE),
        bars("shed", steps, shed, RED),
    ]
    storage = [bars("storage", steps, discharge - charge, GREEN), line("level", steps, level, PINK) | {"yaxis": "y2"}]
    return [*traces, line("demand", steps, demand, "#222"), *storage * stored]
