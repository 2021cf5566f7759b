"""The report of a benchmark, from the record in `bench.json`."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpc.bench.comparison import HEAD, SIDES, cells
from hpc.bench.runner import PHASES, Row
from planning.report.chart import COLOURS, GREY, ONLY_STATE, Chart, Trace, axis, horizontal_bars, line
from planning.report.rendering import render_page
from planning.words import counted

_TEMPLATE = Path(__file__).parent / "templates" / "benchmark.html"


def page(record: dict[str, Any]) -> str:
    """The HTML report of a benchmark."""
    rows = record["rows"]
    machine = record["machine"]
    charts = {"phases": _phases_chart(rows)}
    if len({row["subproblems"] for row in rows}) > 1:
        charts["sizes"] = _sizes_chart(rows)
    if record["projections"] or len({row["ranks"] for row in rows}) > 1:
        charts["ranks"] = _efficiency_chart(rows, record["projections"])
    return render_page(
        _TEMPLATE,
        charts,
        study_name=rows[0]["study"],
        rel_gap=f"{record['rel_gap']:g}",
        disagreements=record["disagreements"],
        head=HEAD,
        rows=[cells(row) for row in rows],
        sides=SIDES,
        hardware=f"{machine['processor']}, {machine['cores']} cores, {machine['system']}",
        versions=dict(machine["versions"]),
    )


def _phases_chart(rows: list[Row]) -> Chart:
    """A bar for each run, split by phase. A run that had to be killed has no phases, so all its time is "other"."""
    seconds_by_phase = {phase: [row.get(f"{phase}_seconds", 0.0) for row in rows] for phase in PHASES}
    seconds_by_phase["other"] = [row.get("other_seconds", row["wall_seconds"]) for row in rows]
    runs = [f"{_method_and_ranks(row)}, {row['subproblems']:,} subproblems" for row in rows]
    traces = [
        horizontal_bars(phase.replace("ac_check", "AC check"), runs, seconds, colour)
        for (phase, seconds), colour in zip(seconds_by_phase.items(), COLOURS, strict=True)
    ]
    layout = {
        "barmode": "stack",
        "xaxis": axis("Seconds"),
        "yaxis": axis("", type="category", autorange="reversed"),
        "height": 130 + 30 * len(rows),
    }
    return Chart("Where the time goes", {ONLY_STATE: traces}, layout)


def _sizes_chart(rows: list[Row]) -> Chart:
    traces = _lines(rows, "subproblems", "wall_seconds", _method_and_ranks)
    layout = {"xaxis": axis("Subproblems", type="log", dtick=1), "yaxis": axis("Seconds", type="log", dtick="D2")}
    return Chart("Time by size", {ONLY_STATE: traces}, layout)


def _efficiency_chart(rows: list[Row], projections: list[Row]) -> Chart:
    measured = _lines(rows, "ranks", "efficiency", _method_and_study)
    projected = [
        trace | {"name": f"{trace['name']}: a projection", "line": {"color": GREY, "dash": "dash"}}
        for trace in _lines(projections, "ranks", "projected_efficiency", _method_and_study)
    ]
    layout = {
        "xaxis": axis("Ranks", type="log", dtick="D2"),
        "yaxis": axis("Efficiency, %", tickformat=".0%", rangemode="tozero"),
    }
    return Chart("Efficiency by ranks", {ONLY_STATE: measured + projected}, layout)


def _lines(rows: list[Row], x_key: str, y_key: str, name_of: Callable[[Row], str]) -> list[Trace]:
    """One line through each set of rows that have the same name."""
    rows_by_name = defaultdict(list)
    for row in rows:
        rows_by_name[name_of(row)].append(row)
    return [
        line(name, [row[x_key] for row in points], [row[y_key] for row in points], COLOURS[i % len(COLOURS)])
        for i, (name, points) in enumerate(rows_by_name.items())
    ]


def _method_and_ranks(row: Row) -> str:
    return f"{row['method']}, {counted(row['ranks'], 'rank')}"


def _method_and_study(row: Row) -> str:
    return f"{row['method']}, {row['study']}"
