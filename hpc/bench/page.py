"""The report of a benchmark."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from hpc.bench.comparison import HEAD, SIDES, cells
from hpc.bench.runner import PHASES, Row
from planning.report import markup
from planning.report.chart import COLOURS, GREY, Chart, Trace, axis, bars, label, line


def page(record: dict[str, Any]) -> str:
    rows = record["rows"]
    machine = record["machine"]
    charts = dict(_charts(rows, record["projections"]))
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    body = [
        markup.tag("h1", f"Benchmark of {rows[0]['study']}"),
        markup.tag("p", f"Whole commands in fresh processes, each to a gap of {record['rel_gap']:g}.", "aside"),
        *(markup.tag("p", fault, "warning") for fault in record["disagreements"]),
        markup.table(HEAD, map(cells, rows), SIDES),
        markup.tag("p", "> marks a run that hit the time limit, and * more ranks than cores.", "aside"),
        *(markup.plot(name, chart) for name, chart in charts.items()),
        markup.tag("p", f"{machine['processor']}, {machine['cores']} cores, {machine['system']}. {versions}.", "aside"),
    ]
    return markup.document("Benchmark", body, charts)


def _charts(rows: list[Row], projections: list[Row]) -> Iterator[tuple[str, Chart]]:
    names = [label(f"{row['method']}, {row['ranks']} rank(s), {row['subproblems']:,} subproblems") for row in rows]
    traces = []
    for phase, colour in zip((*PHASES, "other"), COLOURS, strict=True):
        seconds = [row.get(f"{phase}_seconds", row["wall_seconds"] * (phase == "other")) for row in rows]
        traces.append(
            bars(phase.replace("ac_check", "AC check"), [], [], colour) | {"x": seconds, "y": names, "orientation": "h"}
        )
    layout = {"barmode": "stack", "xaxis": axis("Seconds"), "yaxis": axis("", type="category", autorange="reversed")}
    yield "phases", Chart("Where the time goes", {"": traces}, layout | {"height": 130 + 30 * len(rows)})

    if len({row["subproblems"] for row in rows}) > 1:
        layout = {"xaxis": axis("Subproblems", type="log", dtick=1), "yaxis": axis("Seconds", type="log", dtick="D2")}
        yield "sizes", Chart("Time by size", {"": _lines(rows, "subproblems", "wall_seconds", "ranks")}, layout)
    if projections or len({row["ranks"] for row in rows}) > 1:
        projected = _lines(projections, "ranks", "projected_efficiency", "study")
        dashed = [
            t | {"name": f"{t['name']}: a projection", "line": {"color": GREY, "dash": "dash"}} for t in projected
        ]
        layout = {
            "xaxis": axis("Ranks", type="log", dtick="D2"),
            "yaxis": axis("Efficiency, %", tickformat=".0%", rangemode="tozero"),
        }
        yield "ranks", Chart("Efficiency by ranks", {"": _lines(rows, "ranks", "efficiency", "study") + dashed}, layout)


def _lines(rows: list[Row], x: str, y: str, apart: str) -> list[Trace]:
    series = defaultdict(list)
    for row in rows:
        series[f"{row['method']}, {row[apart]}{' rank(s)' * (apart == 'ranks')}"].append(row)
    return [
        line(name, [row[x] for row in points], [row[y] for row in points], COLOURS[i % len(COLOURS)])
        for i, (name, points) in enumerate(series.items())
    ]
