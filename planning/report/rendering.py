"""Turns Jinja templates into HTML.

A template escapes every value that it shows, so a user's names stay text. A value that it lacks is an error.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from planning.report.chart import Chart
from planning.words import counted, money, percent

if TYPE_CHECKING:
    from jinja2 import Environment

TEMPLATES = Path(__file__).parent / "templates"

_NO_CENTS_FROM = 100  # larger amounts of money are easier to read without decimals


def amount(value: float | None, beside: float = 0.0) -> str:
    """An amount of money as a report shows it, without the currency. `beside` is as `money` takes it."""
    if value is None:
        return "not known"
    if abs(value) >= _NO_CENTS_FROM:
        return f"{value:,.0f}"
    return money(value, beside)


def render(template: Path, **values: Any) -> str:
    """Fills in a template. It may use those in its own folder, and those in `TEMPLATES`."""
    return _environment(template.parent).get_template(template.name).render(values)


def render_page(template: Path, charts: Mapping[str, Chart], **values: Any) -> str:
    """Fills in a template that extends `base.html`. Each chart's key is the id of the element that shows it."""
    from plotly.offline import get_plotlyjs

    chart_data = {
        name: chart.figure | {"changes": chart.changes, "controls": chart.controls} for name, chart in charts.items()
    }
    return render(template, charts=charts, chart_data=chart_data, plotly_js=get_plotlyjs(), **values)


@cache
def _environment(folder: Path) -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined  # only a command that makes a page pays for this

    environment = Environment(
        loader=FileSystemLoader([folder, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["amount"] = amount
    environment.filters["counted"] = counted
    environment.filters["percent"] = percent
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}  # for `tojson`: the charts' data is large
    return environment
