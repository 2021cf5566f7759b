"""The pieces of a page. Each escapes the text that it is given."""

import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from planning.report.chart import Chart

_HERE = Path(__file__).parent
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"


def tag(name: str, text: object, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(str(text))}</{name}>"


def table(head: Sequence[str], rows: Iterable[Sequence[object]], sides: str) -> str:
    """`sides` has a < or a > for each column."""

    def row(cells: Sequence[object], name: str) -> str:
        return (
            "<tr>"
            + "".join(tag(name, c, "number" * (side == ">")) for c, side in zip(cells, sides, strict=True))
            + "</tr>"
        )

    return (
        f"<table><thead>{row(head, 'th') if head else ''}</thead>{''.join(row(cells, 'td') for cells in rows)}</table>"
    )


def cards(figures: Iterable[tuple[str, str, str]]) -> str:
    """Each is a name, a figure and a remark."""
    each = (
        f"<div>{tag('small', name)}{tag('b', figure)}{tag('small', remark)}</div>" for name, figure, remark in figures
    )
    return f"<div class=cards>{''.join(each)}</div>"


def choice(name: str, options: Mapping[int, str]) -> str:
    listed = "".join(f"<option value={value}>{escape(text)}</option>" for value, text in options.items())
    return f"<label{' hidden' * (len(options) < 2)}>{name.capitalize()} <select id={name}>{listed}</select></label>"


def plot(name: str, chart: Chart) -> str:
    state = "<span class=state></span>" * bool(chart.controls)
    return (
        f"<figure><h3>{escape(chart.title)}{state}</h3><div id={name}></div>{tag('figcaption', chart.caption)}</figure>"
    )


def document(title: str, body: Iterable[str], charts: Mapping[str, Chart], **shared: Any) -> str:
    from plotly.offline import get_plotlyjs

    described = {name: {**c.figure, "changes": c.changes, "controls": c.controls} for name, c in charts.items()}
    data = json.dumps({"charts": described, **shared}, separators=(",", ":")).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang=en>
<meta charset=utf-8>
<meta name=viewport content="width=device-width, initial-scale=1">
<meta http-equiv=Content-Security-Policy content="{_POLICY}">
<link rel=icon href="data:,">
{tag("title", title)}
<style>{(_HERE / "report.css").read_text()}</style>
<main>{"".join(body)}</main>
<script type="application/json" id=data>{data}</script>
<script>{get_plotlyjs()}</script>
<script>{(_HERE / "report.js").read_text()}</script>
</html>
"""
