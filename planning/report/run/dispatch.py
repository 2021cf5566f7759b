"""The chart of one scenario's operation, step by step. Its data is read from `results.h5`."""

import fnmatch
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from decomposition.arrays import Floats
from planning.data.scenarios import Scenario
from planning.errors import InputError, suggestion
from planning.report.chart import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    Chart,
    Layout,
    Trace,
    axis,
    bars,
    counting_axis,
    line,
)
from planning.report.run_view import RunView
from planning.results import hdf5

# Each of these trades the size of the page against the number of scenarios that a reader can look at.
_MAX_SCENARIOS = 60
_MAX_STATES = 2_500  # stages times scenarios
_MAX_STEPS = 60_000  # over all states

_DECIMALS = 6  # of a MW; the solver's round-off would otherwise show as tiny bars


class _NetworkTotals(NamedTuple):
    """One stage's quantities, summed over the network (scenario x step). Each is None if no device has it."""

    grid_mw: Floats | None
    generators_mw: Floats | None
    gensets_mw: Floats | None
    shed_mw: Floats | None
    demand_mw: Floats | None
    flexible_demand_mw: Floats | None
    storage_mw: Floats | None  # discharging less charging
    stored_mwh: Floats | None


def shown_scenarios(view: RunView, asked: Sequence[str]) -> dict[int, str]:
    """The scenarios that the page offers: their names by index, in the order of its list.

    Those asked for come first. All others follow if there is room, or else the most expensive and an even sample.
    """
    names = [scenario.name for scenario in view.study.rows(Scenario)]
    if unknown := [name for name in asked if name not in names]:
        raise InputError(
            *(f'--scenario: the study has no scenario "{name}".{suggestion(name, names)}' for name in unknown)
        )
    room = min(_MAX_STATES, _MAX_STEPS // view.study.steps) // len(view.shown_stages)
    sample_size = max(1, min(room, _MAX_SCENARIOS, len(names)))

    indices = [names.index(name) for name in asked]
    if sample_size < len(names):
        total_costs = view.result.tables.get("scenarios", {}).get("total_cost", [0])
        indices.append(int(np.argmax(total_costs)))
    indices += np.linspace(0, len(names) - 1, sample_size).round().astype(int).tolist()
    return {index: names[index] for index in indices}


def dispatch_chart(view: RunView, asked: Sequence[str]) -> Chart:
    """The chart for each stage and scenario that the page offers. `asked` names scenarios that must be among them."""
    assert view.result.folder
    scenarios = shown_scenarios(view, asked)
    rising = sorted(scenarios)  # HDF5 reads a selection only in rising order
    steps = range(1, view.study.steps + 1)
    states = {}
    with hdf5.reading(view.result.folder) as file:
        operation = file["operation"]
        datasets = [f"{table}/{quantity}" for table in operation for quantity in operation[table]]
        for stage in view.shown_stages:
            totals = _read_totals(operation, datasets, stage, rising)
            for scenario in scenarios:
                states[f"{stage}:{scenario}"] = _traces(steps, totals, rising.index(scenario))
    caption = (
        "Each figure is a sum over the network. Export and charging are shown below zero. "
        "Where the bars add up to more than the demand, the difference is the network's losses."
    )
    layout = _layout(view, has_storage="storage/level_mwh" in datasets)
    return Chart("Dispatch", states, layout, ("stage", "scenario"), caption)


def _read_totals(operation: Any, datasets: list[str], stage: int, scenarios: list[int]) -> _NetworkTotals:
    """Reads from the HDF5 group "operation", whose datasets are stage x scenario x step x device."""

    def total(pattern: str) -> Floats | None:
        matches = fnmatch.filter(datasets, pattern)
        if not matches:
            return None
        sums = [operation[name][stage, scenarios].sum(axis=2, dtype=float) for name in matches]
        return np.asarray(np.sum(sums, axis=0).round(_DECIMALS))

    charge_mw = total("storage/charge_mw")
    discharge_mw = total("storage/discharge_mw")
    return _NetworkTotals(
        grid_mw=total("substations/p_mw"),
        generators_mw=total("generators/p_mw"),
        gensets_mw=total("gensets/p_mw"),
        shed_mw=total("*/shed_mw"),
        demand_mw=total("*/demand_mw"),
        flexible_demand_mw=total("[!l]*/demand_mw"),  # that of every table but "loads"
        storage_mw=None if charge_mw is None or discharge_mw is None else discharge_mw - charge_mw,
        stored_mwh=total("storage/level_mwh"),
    )


def _traces(steps: range, totals: _NetworkTotals, row: int) -> list[Trace]:
    """The traces of the scenario in one row of the totals."""
    supplies = [
        ("grid", totals.grid_mw, BLUE),
        ("generators", totals.generators_mw, ORANGE),
        ("gensets", totals.gensets_mw, GREY),
        ("shed", totals.shed_mw, RED),
    ]
    traces = [bars(name, steps, mw[row], colour) for name, mw, colour in supplies if mw is not None]
    if totals.demand_mw is not None:
        traces.append(line("demand", steps, totals.demand_mw[row], BLACK))
    if totals.flexible_demand_mw is not None:
        traces.append(line("of that, flexible", steps, totals.flexible_demand_mw[row], BLACK, "dot"))
    if totals.storage_mw is not None:
        traces.append(bars("storage", steps, totals.storage_mw[row], GREEN))
    if totals.stored_mwh is not None:
        traces.append(line("stored energy", steps, totals.stored_mwh[row], PINK) | {"yaxis": "y2"})
    return traces


def _layout(view: RunView, has_storage: bool) -> Layout:
    """With storage, a second panel below the powers shows the stored energy."""
    step_axis = counting_axis(f"Step of {view.study.settings.step_hours:g} h", view.study.steps)
    if not has_storage:
        return {"barmode": "relative", "xaxis": step_axis, "yaxis": axis("Power, MW", domain=[0, 1])}
    return {
        "barmode": "relative",
        "height": 460,
        "xaxis": step_axis | {"anchor": "y2"},
        "yaxis": axis("Power, MW", domain=[0.36, 1]),
        "yaxis2": axis("Stored, MWh", domain=[0, 0.28], rangemode="tozero"),
    }
