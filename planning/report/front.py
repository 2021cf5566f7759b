"""The report of a trade-off curve."""

from typing import Any

from planning.report import markup
from planning.report.chart import BLUE, GREY, ORANGE, Chart, axis, line
from planning.report.headline import amount
from planning.study.epsilon_constraint import Measure
from planning.study.study import Study

AXES = {
    Measure.EMISSIONS: "Emissions in the worst year, kg",
    Measure.UNSERVED: "Load shed in the worst year, MWh",
    Measure.RENEWABLE_SHARE: "Renewable share in the worst year",
}
HEAD = ["run", "limit", "reached", "cost", "lower bound", "status", ""]
SIDES = "<>>>><<"


def cells(point: dict[str, Any]) -> list[str]:
    """For `HEAD`."""
    levels = (
        "-" if v is None else f"{v:,.0f}" if v >= 1000 else f"{v + 0:.4g}" for v in (point["limit"], point["reached"])
    )
    remark = "best compromise" if point["compromise"] else "" if point["on_front"] else "not on the front"
    return [point["run"], *levels, amount(point["objective"]), amount(point["lower_bound"]), point["status"], remark]


def page(record: dict[str, Any], study: Study) -> str:
    measure = Measure(record["asked"]["against"])
    points = [point for point in record["points"] if point["on_front"]]

    def trace(name: str, chosen: list[dict[str, Any]], cost: str, colour: str, dash: str = "solid") -> dict[str, Any]:
        found = line(name, [point["reached"] for point in chosen], [point[cost] for point in chosen], colour, dash)
        return found | {"hovertext": [point["run"] for point in chosen]}

    star = {"mode": "markers", "marker": {"symbol": "star", "size": 18, "color": ORANGE}}
    traces = [
        trace("lower bound", points, "lower_bound", GREY, "dot"),
        trace("plans", points, "objective", BLUE),
        trace("best compromise", [point for point in points if point["compromise"]], "objective", ORANGE) | star,
    ]
    layout = {"xaxis": axis(AXES[measure]), "yaxis": axis(f"Discounted cost, {study.settings.currency}"), "height": 420}
    caption = "The best compromise is nearest to the best of both, with each scaled to its range."
    charts = {"front": Chart("The front", {"": traces}, layout, caption=caption)}
    title = f"{study.name}: cost against {measure.replace('-', ' ')}"
    state = markup.tag(
        "p", f"{record['status']}. {record['message']}", "aside" if record["status"] == "converged" else "warning"
    )
    table = markup.table(HEAD, map(cells, record["points"]), SIDES)
    return markup.document(
        title, [markup.tag("h1", title), state, markup.plot("front", charts["front"]), table], charts
    )
