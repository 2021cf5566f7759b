"""The report of a hosting survey."""

from typing import Any

import numpy as np

from planning.report import markup
from planning.report.chart import COLOURS, GREY, Chart, axis, bars, label
from planning.report.drawing import Drawing
from planning.study.study import Study

_MOST_BARS = 120


def page(record: dict[str, Any], study: Study) -> str:
    together = record["together"]
    alone = record["alone"]
    asked = record["question"]
    lead = f"Year {asked['year']}. Each figure has passed an AC power flow of every step, with no limit exceeded."
    body = [markup.tag("h1", f"Hosting capacity of {study.name}"), markup.tag("p", lead, "aside")]
    charts = {}
    if together:
        names = list(together[0]["sites_mw"])
        head = ["Allowed", "Total, MW", "At the sites, MW", "The limit", *["Open"] * asked["switching"]]
        rows = [
            [
                row["variant"],
                f"{row['total_mw']:.3f}",
                ", ".join(f"{n} {row['sites_mw'][n]:.3f}" for n in names),
                _limit(row),
            ]
            + [", ".join(row["open"])] * asked["switching"]
            for row in together
        ]
        body += [markup.tag("h2", "The sites together"), markup.table(head, rows, "<><<<"[: len(head)])]
    if alone:
        charts = {"map": _map(alone, study)} | ({"buses": _bars(alone)} if len(alone) <= _MOST_BARS else {})
        rows = [[bus, f"{found[-1]['total_mw']:.3f}", _limit(found[-1])] for bus, found in alone.items()]
        follows = (
            f'follows the profile "{asked["profile"]}"' if asked["profile"] else "gives its full size in every step"
        )
        body += [markup.tag("h2", "Each bus alone"), markup.tag("p", f"The new generation {follows}.", "aside")]
        body += [
            *(markup.plot(*chart) for chart in charts.items()),
            markup.table(["Bus", "MW", "The limit"], rows, "<><"),
        ]
    return markup.document(f"Hosting capacity of {study.name}", body, charts)


def _limit(row: dict[str, Any]) -> str:
    return row["limit"] + f" ({row['where']})" * bool(row["where"])


def _map(alone: dict[str, list[dict[str, Any]]], study: Study) -> Chart:
    drawing = Drawing(study)
    sizes = [found[-1]["total_mw"] for found in alone.values()]
    tips = [
        label(f"Bus {bus}: {mw:.3f} MW, by {alone[bus][-1]['limit']}") for bus, mw in zip(alone, sizes, strict=True)
    ]
    scale = {"cmin": 0, "cmax": float(np.quantile(sizes, 0.9, method="lower")) or 1.0, "size": drawing.size + 4}
    buses = drawing.coloured([study.tree.index[bus] for bus in alone], sizes, tips, "Hosting capacity, MW", **scale)
    traces = [drawing.lines("branches as built", study.tree.lines, GREY, 1.5), buses, drawing.roots()]
    return Chart("The feeder", {"": traces}, drawing.layout, caption="The highest tenth lies beyond the scale.")


def _bars(alone: dict[str, list[dict[str, Any]]]) -> Chart:
    variants = [row["variant"] for row in next(iter(alone.values()))]
    sizes = np.array([[row["total_mw"] for row in found] for found in alone.values()]).T
    gains = zip(variants, np.diff(sizes, axis=0, prepend=0), COLOURS, strict=False)
    traces = [bars(variant, map(label, alone), gain, colour) for variant, gain, colour in gains]
    layout = {"barmode": "stack", "xaxis": axis("Bus", type="category"), "yaxis": axis("Hosting capacity, MW")}
    return Chart("What each freedom adds", {"": traces}, layout)
