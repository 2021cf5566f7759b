"""The report of an assessment, from the record in `assess.json`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from planning.analyses.assessment.notes import caution_on_hours, shown_year
from planning.analyses.assessment.rows import FirstFailure, Row, excess_of, figure_of, first_failures, plan_of_rows
from planning.analyses.assessment.violations import Kind
from planning.report.chart import (
    BLACK,
    BLUE,
    GREEN,
    LIGHT_GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Chart,
    Trace,
    axis,
    bars,
    counting_axis,
    label,
)
from planning.report.drawing import Drawing
from planning.report.rendering import TEMPLATES, render_page
from planning.results.result import Status
from planning.study.placeholders import placeholders_in_flows
from planning.study.plan import Plan, network_of
from planning.study.study import Study
from planning.study.tree import Tree
from planning.words import calendar_year, counted, quantity

_MOST_ROWS = 300  # of the page's table. violations.csv has all
_MOST_FUTURES = 4  # that one cell of that table names
_FEW_LIMITS = 8  # with fewer, Plotly would put ticks between the whole numbers


class _Style(NamedTuple):
    name: str
    colour: str
    symbol: str  # of Plotly's markers. Each kind has its own, so that the map can be read without its colours


_STYLES = {
    Kind.NO_SOLUTION: _Style("no solution", BLACK, "x"),
    Kind.OVERLOAD: _Style("overloaded branch", RED, "diamond"),
    Kind.CAPACITY: _Style("overloaded substation", ORANGE, "square-open"),
    Kind.OVERVOLTAGE: _Style("overvoltage", PURPLE, "circle"),
    Kind.UNDERVOLTAGE: _Style("undervoltage", BLUE, "triangle-down"),
    Kind.EXPORT: _Style("too much export", GREEN, "circle-open"),
    Kind.REACTIVE_POWER: _Style("too much reactive power", SKY, "diamond-open"),
}
_SOURCE_MARKER_PIXELS = 26  # surrounds the substation's own marker


class _Card(NamedTuple):
    name: str
    figure: str
    remark: str


class _FailureRow(NamedTuple):
    """The cells of one broken limit in the page's table."""

    first_year: str
    futures: str
    element: str
    kind: str
    worst: str
    limit: str
    worst_when: str
    most_hours: str


def page(record: dict[str, Any], study: Study) -> str:
    """The HTML report of an assessment. If its `status` is "stopped", the record may lack some years or all."""
    rows = record["violations"]
    failures = first_failures(rows)
    plan = plan_of_rows(study, record["plan"] or ())
    charts = {}
    if failures:
        charts["map"] = _Map(study, plan, failures).chart(rows)
    if failures and study.settings.years > 1:
        charts["counts"] = _counts_chart(study, rows)
    return render_page(
        TEMPLATES / "assessment.html",
        charts,
        study_name=study.name,
        study_size=f"{counted(len(study.tree.buses), 'bus', 'buses')}, {counted(study.settings.years, 'year')}",
        steps=len(study.hours) * study.steps,
        stopped=record.get("status") == Status.STOPPED,
        message=record.get("message", ""),
        builds=None if record["plan"] is None else sum(1 for units in plan.built.values() if units),
        notes=record["notes"],
        placeholders=placeholders_in_flows(study),
        caution_on_hours=caution_on_hours(study),
        cards=_cards(study, rows, failures) if failures else [],
        has_unsolved_steps=any(first.kind is Kind.NO_SOLUTION for first in failures),
        failures=[_failure_row(study, first) for first in failures[:_MOST_ROWS]],
        unlisted=max(0, len(failures) - _MOST_ROWS),
        has_futures=len(study.timeline.paths) > 1,
        start_year=study.settings.start_year,
        years=list(range(1, study.settings.years + 1)),
        stages=list(study.timeline.paths.values()),
        futures=dict(enumerate(study.timeline.paths)),
    )


def _cards(study: Study, rows: Sequence[Row], failures: Sequence[FirstFailure]) -> list[_Card]:
    first = failures[0]
    at_once = sum(1 for failure in failures if failure.year == first.year)
    share = "" if at_once == len(failures) else f"{at_once:,} of them "
    cards = [
        _Card("Limits broken", f"{len(failures):,}", f"{share}from {shown_year(study, first.year)}"),
        _Card("First failure", shown_year(study, first.year), first.kind.limit_at(first.element)),
    ]
    extremes = {
        "Highest loading": [row for row in rows if row["loading_percent"] is not None],
        "Worst voltage": [row for row in rows if Kind(row["kind"]).is_voltage],
    }
    for name, candidates in extremes.items():
        if candidates:
            worst = max(candidates, key=excess_of)
            cards.append(_Card(name, figure_of(worst), f"{worst['element']}, in {_year_of(study, worst)}"))
    return cards


def _failure_row(study: Study, first: FirstFailure) -> _FailureRow:
    worst = first.worst
    futures = [f"{future} from {shown_year(study, year)}" for future, year in first.year_by_future.items()]
    if len(futures) > _MOST_FUTURES:
        futures[_MOST_FUTURES:] = [f"and {len(futures) - _MOST_FUTURES} more"]
    return _FailureRow(
        first_year=shown_year(study, first.year),
        futures=", ".join(futures),
        element=first.element,
        kind=_STYLES[first.kind].name,
        worst=first.worst_figure,
        limit="" if worst["limit"] is None else f"{quantity(worst['limit'], digits=4)} {worst['unit']}",
        worst_when=", ".join(filter(None, [_year_of(study, worst), worst["scenario"]])),
        most_hours=quantity(first.most_hours),
    )


def _year_of(study: Study, row: Row) -> str:
    year = shown_year(study, row["year"])
    return f'{year} of future "{row["future"]}"' if "future" in row else year


class _Map:
    """The network in each stage, with a marker at each limit that is broken in it."""

    def __init__(self, study: Study, plan: Plan, failures: Sequence[FirstFailure]) -> None:
        self._study = study
        self._plan = plan
        self._drawing = Drawing(study, notable=[first.element for first in failures if first.kind.is_voltage])
        self._failures = {(first.kind, first.element): first for first in failures}
        self._kinds = [kind for kind in Kind if any(first.kind is kind for first in failures)]
        self._bus_of_source = {source.name: study.tree.index[source.bus] for source in study.sources}

    def chart(self, rows: Sequence[Row]) -> Chart:
        stages = self._study.timeline.stages
        rows_by_year: dict[tuple[str | None, int], list[Row]] = {}
        for row in rows:
            rows_by_year.setdefault((row.get("future"), row["year"]), []).append(row)
        has_futures = len(self._study.timeline.paths) > 1
        traces = {}
        for index, stage in enumerate(stages):
            of_stage = rows_by_year.get((stage.future if has_futures else None, stage.year), [])
            traces[str(index)] = self._traces(network_of(self._study, self._plan, index), of_stage)
        caption = "Point at a marker for its worst value, its hours, and the year in which it first fails."
        return Chart("Where limits are broken", traces, self._drawing.layout, ("stage",), caption)

    def _traces(self, tree: Tree, rows: Sequence[Row]) -> list[Trace]:
        drawing = self._drawing
        line_named = {line.branch.name: line for line in tree.lines}
        traces = [drawing.lines("branches", tree.lines, LIGHT_GREY, 1.5), drawing.source_markers()]
        for kind in self._kinds:
            style = _STYLES[kind]
            broken = [row for row in rows if row["kind"] == kind]
            texts = [self._hover_text(kind, row) for row in broken]
            marker: Trace = {"color": style.colour, "symbol": style.symbol, "size": drawing.bus_size + 2}
            if kind is Kind.OVERLOAD:
                # Both ends of a transformer may be at one place, so a branch gets a marker as well as a line.
                lines = [line_named[row["element"]] for row in broken]
                traces.append(drawing.lines("overloaded lines", lines, style.colour, 4) | {"showlegend": False})
                traces.append(drawing.line_markers(style.name, lines, texts, marker))
            elif kind.is_voltage:
                buses = [tree.index[row["element"]] for row in broken]
                traces.append(drawing.bus_markers(style.name, buses, texts, marker))
            else:
                buses = [self._bus_of_source[row["element"]] for row in broken]
                marker |= {"size": _SOURCE_MARKER_PIXELS, "line": {"width": 3, "color": style.colour}}
                traces.append(drawing.bus_markers(style.name, buses, texts, marker))
        return traces

    def _hover_text(self, kind: Kind, row: Row) -> str:
        first_year = self._failures[kind, row["element"]].year_by_future[row.get("future", "")]
        hours = quantity(row["hours"])
        first = shown_year(self._study, first_year)
        return f"{label(row['element'])}<br>{figure_of(row)}, beyond the limit for {hours} h<br>first fails in {first}"


def _counts_chart(study: Study, rows: Sequence[Row]) -> Chart:
    """The number of broken limits of each kind in each year, for each future."""
    settings = study.settings
    years = range(1, settings.years + 1)
    shown_years = [calendar_year(year, settings.start_year) for year in years]
    place_of_future = {future: place for place, future in enumerate(study.timeline.paths)}
    counts = Counter((place_of_future.get(row.get("future", ""), 0), row["kind"], row["year"]) for row in rows)
    kinds = [kind for kind in Kind if any(counted_kind == kind for _, counted_kind, _ in counts)]
    traces = {
        str(future): [
            bars(_STYLES[kind].name, shown_years, [counts[future, kind, year] for year in years], _STYLES[kind].colour)
            for kind in kinds
        ]
        for future in place_of_future.values()
    }
    y_axis = axis("Limits broken")
    if max(counts.values()) < _FEW_LIMITS:
        y_axis["dtick"] = 1
    layout = {"barmode": "stack", "xaxis": counting_axis("Year", settings.years, shown_years[0]), "yaxis": y_axis}
    return Chart("How many limits are broken", traces, layout, ("future",))
