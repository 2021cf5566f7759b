"""Puts the report of one run together, after a comparison if there are several."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from planning.data.schema import columns_of
from planning.data.settings import SECTIONS, Settings
from planning.report.chart import Chart
from planning.report.rendering import TEMPLATES, render, render_page
from planning.report.run import comparison, dispatch, feeder_map, voltage_profile, yearly
from planning.report.run.headline import headline_of, worst_shortfalls
from planning.report.run.reached_limits import reached_limits
from planning.report.run_view import RunView
from planning.results.result import RunResult
from planning.words import with_calendar_years

_OPTIONAL_SECTIONS = ("emissions", "reserve")  # few studies use these settings, so their defaults are not listed


class _Controls(NamedTuple):
    """What the page's controls offer."""

    futures: dict[int, str]  # names by index
    years: list[int]  # counted from 1
    start_year: int | None
    scenarios: dict[int, str]  # names by index
    stages: list[list[int]]  # future x year: the index of the stage


def chart_makers(view: RunView, scenarios: Sequence[str] = ()) -> dict[str, Callable[[], Chart]]:
    """A function for each chart that the run has the data for, by name and in the order of the page.

    `scenarios` names those whose dispatch must be shown.
    """
    result = view.result
    makers: dict[str, Callable[[], Chart]] = {}
    if view.has_operation:
        makers["map"] = partial(feeder_map.feeder_map, view)
    if any(row["units"] for row in result.plan):
        makers["schedule"] = partial(yearly.schedule, view)
    if view.has_operation:
        makers["costs"] = partial(yearly.costs, view)
        makers["energy"] = partial(yearly.energy, view)
        if any(result.tables["years"].get("emitted_kg", ())):
            makers["emissions"] = partial(yearly.emissions, view)
        if view.study.tree.lines:
            makers["voltages"] = partial(voltage_profile.voltages, view)
        if result.folder:  # the dispatch of each step is kept only on disk
            makers["dispatch"] = partial(dispatch.dispatch_chart, view, scenarios)
    if len(view.futures) > 1:
        makers["futures"] = partial(yearly.tree_of_futures, view)
        if view.has_operation:
            makers["spread"] = partial(yearly.cost_by_future, view)
    if result.iterations and yearly.has_bounds(view):
        makers["bounds"] = partial(yearly.bounds, view)
    return makers


def page(view: RunView, scenarios: Sequence[str], compared: Mapping[str, RunResult]) -> str:
    """The HTML report of a run.

    Args:
        view: The run.
        scenarios: The names of scenarios whose dispatch must be shown.
        compared: Every run of a comparison by name, with this one first. It is empty if there is no comparison.
    """
    charts = {name: make() for name, make in chart_makers(view, scenarios).items()}
    if compared:
        charts["compared"] = comparison.cost_chart(compared)
    return render_page(
        TEMPLATES / "run.html",
        charts,
        compared_runs=[comparison.compared_run(name, result) for name, result in compared.items()],
        result=view.result,
        study_size=view.study.size,
        years=view.years,
        message=with_calendar_years(view.result.message, view.study.settings.start_year),
        headline=headline_of(view),
        shortfalls=worst_shortfalls(view.result),
        controls=_controls(view, scenarios) if view.has_operation else None,
        reached_limits=reached_limits(view) if "dispatch" in charts else [],
        tables=[f"{name} ({len(rows):,})" for name, rows in view.study.tables.items() if rows],
        settings=_assignments(view.study.settings),
    )


def notebook_summary(view: RunView) -> str:
    """The key figures and the plan, as a fragment of HTML."""
    return render(TEMPLATES / "notebook.html", result=view.result, headline=headline_of(view))


def _controls(view: RunView, scenarios: Sequence[str]) -> _Controls:
    return _Controls(
        futures=dict(enumerate(view.futures)),
        years=view.shown_years,
        start_year=view.study.settings.start_year,
        scenarios=dispatch.shown_scenarios(view, scenarios),
        stages=list(view.timeline.paths.values()),
    )


def _assignments(settings: Settings) -> list[str]:
    """The study's settings, each as "section.key = value"."""
    assignments = [f"step_hours = {settings.step_hours:g}"]
    for section, section_class in SECTIONS.items():
        for column in columns_of(section_class):
            value = getattr(getattr(settings, section), column.name)
            is_unused = value is None or (section in _OPTIONAL_SECTIONS and value == column.default)
            if not is_unused:
                assignments.append(f"{section}.{column.name} = {value}")
    return assignments + [f"growth.{name} = {rate}" for name, rate in settings.growth.items()]
