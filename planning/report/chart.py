"""Plotly figures as plain data, and the traces and axes that they are made of.

Plotly reads HTML tags in every text, so a user's name has to pass through `label`. The functions here do that for the
name or title that they are given. Other texts, such as hover texts and category names, are the caller's to escape.
"""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

Trace = dict[str, Any]  # as Plotly takes it
Layout = dict[str, Any]  # likewise

# Okabe and Ito's colours, which the colour-blind can tell apart, Tol's purple, and three neutral ones.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
PINK = "#cc79a7"
SKY = "#56b4e9"
RED = "#d55e00"
YELLOW = "#f0e442"
PURPLE = "#aa3377"
BLACK = "#222"
GREY = "#777777"
LIGHT_GREY = "#999"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY)
_COST_COLOURS = {
    "investment": GREEN,
    "energy": BLUE,
    "generation": ORANGE,
    "losses": GREY,
    "unserved": RED,
    "curtailment": PINK,
    "wear": PURPLE,
    "carbon": BLACK,
    "peak": SKY,
    "response": YELLOW,
}

ONLY_STATE = ""  # the name of the state of a chart that no control changes

_SIGNIFICANT_DIGITS = 6  # more would enlarge the page, and no chart could show them
_MAX_TICKS = 25  # on an axis that counts; more would overlap


@dataclass(frozen=True)
class Chart:
    """A figure, with its traces for each state of the page's controls.

    `controls` lists those that it follows, out of "future", "stage" and "scenario". Their values joined by ":" name a
    state, such as "4:12" for stage 4 and scenario 12. All states have the same traces, with different data.
    """

    title: str
    traces: Mapping[str, list[Trace]]  # by state
    layout: Layout = field(default_factory=dict)
    controls: tuple[str, ...] = ()
    caption: str = ""

    @property
    def figure(self) -> dict[str, Any]:
        """The Plotly figure of the first state."""
        default_layout = {
            "height": 330,
            "margin": {"l": 70, "r": 20, "t": 10, "b": 50},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": BLACK},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "showlegend": True,
            "plot_bgcolor": "white",
        }
        return {"data": next(iter(self.traces.values())), "layout": default_layout | self.layout}

    @property
    def changes(self) -> dict[str, list[Trace]]:
        """For each state, only the entries of its traces that differ from the first state. This keeps a page small."""
        first_traces = self.figure["data"]
        return {
            state: [_difference(trace, first) for trace, first in zip(traces, first_traces, strict=True)]
            for state, traces in self.traces.items()
        }


def _difference(trace: Trace, base: Trace) -> Trace:
    return {key: value for key, value in trace.items() if value != base.get(key)}


def label(name: object) -> str:
    """Escapes a text, so that Plotly shows it as it is."""
    return html.escape(str(name), quote=False)


def numbers(values: Iterable[float | None]) -> list[float | None]:
    """Rounds values for the page. JSON has no NaN or infinity, so those become None, which Plotly draws as a gap."""
    return [
        float(f"{value:.{_SIGNIFICANT_DIGITS}g}") if value is not None and isfinite(value) else None for value in values
    ]


def axis(title: str, **options: Any) -> Layout:
    return {
        "title": {"text": label(title)},
        "automargin": True,
        "gridcolor": "#e6e6e6",
        "zerolinecolor": LIGHT_GREY,
        **options,
    }


def counting_axis(title: str, count: int, first: int = 1) -> Layout:
    """An axis for `count` integers in a row."""
    last = first + count - 1
    return axis(title, dtick=1 + count // _MAX_TICKS, tickformat="d", showgrid=False, range=[first - 0.6, last + 0.6])


def cost_colour(kind: str) -> str:
    return _COST_COLOURS.get(kind, "#bbb")


def bars(name: str, x: Iterable[Any], y: Iterable[float | None], colour: str) -> Trace:
    return {"type": "bar", "name": label(name), "x": list(x), "y": numbers(y), "marker": {"color": colour}}


def horizontal_bars(name: str, categories: Iterable[str], lengths: Iterable[float], colour: str) -> Trace:
    """One bar for each category. The categories' names are escaped here."""
    return {
        "type": "bar",
        "orientation": "h",
        "name": label(name),
        "x": list(lengths),
        "y": [label(category) for category in categories],
        "marker": {"color": colour},
    }


def line(name: str, x: Iterable[Any], y: Iterable[float | None], colour: str, dash: str = "solid") -> Trace:
    return {
        "type": "scatter",
        "mode": "lines+markers",
        "name": label(name),
        "x": list(x),
        "y": numbers(y),
        "line": {"color": colour, "dash": dash},
        "marker": {"size": 5},
    }
