"""The report of a trade-off curve, from the record in `tradeoff.json`. The command line prints the same table."""

from typing import Any

from planning.report.chart import BLUE, GREY, ONLY_STATE, ORANGE, Chart, Trace, axis, label, line
from planning.report.rendering import TEMPLATES, amount, render_page
from planning.study.epsilon_constraint import Measure
from planning.study.study import Study

HEAD = ["run", "limit", "reached", "cost", "lower bound", "status", ""]
SIDES = "<>>>><<"  # aligns each column to the left or to the right

_NO_DECIMALS_FROM = 1000  # a smaller level, such as a share, is shown with four significant digits
_AXIS_TITLES = {
    Measure.EMISSIONS: "Emissions in the worst year, kg",
    Measure.UNSERVED: "Load shed in the worst year, MWh",
    Measure.RENEWABLE_SHARE: "Renewable share in the worst year",
}


def page(record: dict[str, Any], study: Study) -> str:
    """The HTML report of a trade-off."""
    measure = Measure(record["asked"]["against"])
    return render_page(
        TEMPLATES / "tradeoff.html",
        {"front": _front_chart(record["points"], measure, study.settings.currency)},
        study_name=study.name,
        measure=measure.replace("-", " "),
        status=record["status"],
        message=record["message"],
        head=HEAD,
        rows=[cells(point) for point in record["points"]],
        sides=SIDES,
    )


def cells(point: dict[str, Any]) -> list[str]:
    """One point's row of the table under `HEAD`."""
    return [
        point["run"],
        _level(point["limit"]),
        _level(point["reached"]),
        amount(point["objective"]),
        amount(point["lower_bound"]),
        point["status"],
        _remark(point),
    ]


def _level(value: float | None) -> str:
    if value is None:
        return "-"
    if value >= _NO_DECIMALS_FROM:
        return f"{value:,.0f}"
    return f"{value + 0:.4g}"  # adding 0 turns -0.0 into 0.0


def _remark(point: dict[str, Any]) -> str:
    if point["compromise"]:
        return "best compromise"
    return "" if point["on_front"] else "not on the front"


def _front_chart(points: list[dict[str, Any]], measure: Measure, currency: str) -> Chart:
    front = [point for point in points if point["on_front"]]
    compromise = [point for point in front if point["compromise"]]
    star = {"mode": "markers", "marker": {"symbol": "star", "size": 18, "color": ORANGE}}
    traces = [
        _curve("lower bound", front, "lower_bound", GREY, "dot"),
        _curve("plans", front, "objective", BLUE),
        _curve("best compromise", compromise, "objective", ORANGE) | star,
    ]
    layout = {"xaxis": axis(_AXIS_TITLES[measure]), "yaxis": axis(f"Discounted cost, {currency}"), "height": 420}
    caption = (
        "The front holds the plans that no other plan beats on both axes. The best compromise is the one nearest to "
        "the best value on both, once each axis is scaled to its range."
    )
    return Chart("The front", {ONLY_STATE: traces}, layout, caption=caption)


def _curve(name: str, points: list[dict[str, Any]], cost_key: str, colour: str, dash: str = "solid") -> Trace:
    levels = [point["reached"] for point in points]
    costs = [point[cost_key] for point in points]
    return line(name, levels, costs, colour, dash) | {"hovertext": [label(point["run"]) for point in points]}
