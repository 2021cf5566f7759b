"""A Plotly figure as plain data, with a variant for each state of the page's controls."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

Trace = dict[str, Any]

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7"),
    *("#56b4e9", "#d55e00", "#f0e442", "#777777"),
)
COST_COLOURS = (GREEN, BLUE, ORANGE, GREY, RED, PINK, SKY, YELLOW, "#222", "#bbb")  # in the order of a result's costs


@dataclass(frozen=True)
class Chart:
    title: str
    traces: Mapping[str, list[Trace]]  # by state, the first being shown; each has the same traces
    layout: dict[str, Any] = field(default_factory=dict)
    controls: tuple[str, ...] = ()  # "future", "stage" and "scenario", whose values joined by ":" name a state
    caption: str = ""

    @property
    def figure(self) -> dict[str, Any]:
        base = {
            "height": 330,
            "margin": {"l": 70, "r": 20, "t": 10, "b": 50},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "showlegend": True,
            "plot_bgcolor": "white",
        }
        return {"data": next(iter(self.traces.values())), "layout": base | self.layout}

    @property
    def changes(self) -> dict[str, list[Trace]]:
        """Of each state, what differs from the first."""
        first = self.figure["data"]
        return {
            state: [
                {k: v for k, v in trace.items() if v != base.get(k)} for trace, base in zip(traces, first, strict=True)
            ]
            for state, traces in self.traces.items()
        }


def label(name: object) -> str:
    """Plotly reads tags in every text, so a user's name has to be escaped."""
    return html.escape(str(name), quote=False)


def numbers(values: Iterable[float | None]) -> list[float | None]:
    return [float(f"{value:.6g}") if value is not None and isfinite(value) else None for value in values]


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": label(title)},
        "automargin": True,
        "gridcolor": "#e6e6e6",
        "zerolinecolor": "#999",
        **more,
    }


def counting_axis(title: str, count: int) -> dict[str, Any]:
    return axis(title, dtick=1 + count // 25, showgrid=False, range=[0.4, count + 0.6])


def bars(name: str, x: Iterable[Any], y: Iterable[float | None], colour: str) -> Trace:
    return {"type": "bar", "name": label(name), "x": list(x), "y": numbers(y), "marker": {"color": colour}}


def line(name: str, x: Iterable[Any], y: Iterable[float | None], colour: str, dash: str = "solid") -> Trace:
    style = {"mode": "lines+markers", "line": {"color": colour, "dash": dash}, "marker": {"size": 5}}
    return {"type": "scatter", "name": label(name), "x": list(x), "y": numbers(y), **style}
