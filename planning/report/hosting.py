"""The report of a hosting survey, from the record in `hosting.json`.

The record has a list of variants for the sites `together`, and one for each bus `alone`. Each variant allows more than
the one before it, so the last is the hosting capacity with all that was allowed.
"""

from typing import Any, NamedTuple

import numpy as np

from planning.analyses.assessment.notes import shown_year
from planning.analyses.assessment.rows import plan_of_rows
from planning.report.chart import COLOURS, GREY, ONLY_STATE, Chart, axis, bars, label
from planning.report.drawing import Drawing
from planning.report.rendering import TEMPLATES, render_page
from planning.results.result import Status
from planning.study.placeholders import placeholders_in_flows
from planning.study.plan import network_of
from planning.study.study import Study
from planning.study.tree import Tree

_MAX_BARS = 120  # with more buses, the bars would be too thin to read
_TOP_OF_COLOUR_SCALE = 0.9  # a quantile; the few buses beside a substation would otherwise take up the scale
_FEWEST_TO_CLIP = 10  # buses. Fewer have no tenth to leave off the scale

_Variants = list[dict[str, Any]]


class _VariantRow(NamedTuple):
    """The cells of one variant in the page's tables."""

    variant: str
    total_mw: str
    sites_mw: str
    limit: str
    open_switches: str


def page(record: dict[str, Any], study: Study) -> str:
    """The HTML report of a survey. If its `status` is "stopped", the record may lack some results or all."""
    question = record["question"]
    alone = record["alone"]
    charts = {}
    if alone:
        stage = next(iter(study.timeline.paths.values()))[question["year"] - 1]
        tree = network_of(study, plan_of_rows(study, record.get("plan") or ()), stage)
        charts["map"] = _capacity_map(alone, study, tree)
        if len(alone) <= _MAX_BARS and any(variants[-1]["total_mw"] for variants in alone.values()):
            charts["buses"] = _gains_chart(alone)
    return render_page(
        TEMPLATES / "hosting.html",
        charts,
        study_name=study.name,
        stopped=record.get("status") == Status.STOPPED,
        message=record.get("message", ""),
        year=shown_year(study, question["year"]),
        is_load=question.get("load", False),
        power_factor=question["power_factor"],
        has_plan=record.get("plan") is not None,
        already_broken=record.get("already_broken", []),
        placeholders=placeholders_in_flows(study, question["year"]),
        profile=question["profile"],
        switching=question["switching"],
        together=[_row(variant) for variant in record["together"]],
        alone={bus: _row(variants[-1]) for bus, variants in alone.items()},
    )


def _row(variant: dict[str, Any]) -> _VariantRow:
    limit = variant["limit"]
    if variant["where"]:
        limit += f" ({variant['where']})"
    return _VariantRow(
        variant=variant["variant"],
        total_mw=f"{variant['total_mw']:.3f}",
        sites_mw=", ".join(f"{site} {mw:.3f}" for site, mw in variant["sites_mw"].items()),
        limit=limit,
        open_switches=", ".join(variant["open"]),
    )


def _capacity_map(alone: dict[str, _Variants], study: Study, tree: Tree) -> Chart:
    drawing = Drawing(study)
    last_variants = {bus: variants[-1] for bus, variants in alone.items()}
    capacities_mw = [variant["total_mw"] for variant in last_variants.values()]
    hover_texts = [
        label(f"Bus {bus}: {variant['total_mw']:.3f} MW, limited by {variant['limit']}")
        for bus, variant in last_variants.items()
    ]
    top_mw = max(capacities_mw)
    if len(capacities_mw) >= _FEWEST_TO_CLIP:
        top_mw = float(np.quantile(capacities_mw, _TOP_OF_COLOUR_SCALE, method="lower")) or top_mw
    buses = drawing.coloured_buses(
        [study.tree.index[bus] for bus in alone],
        capacities_mw,
        hover_texts,
        title="Hosting capacity, MW",
        cmin=0,
        cmax=top_mw or 1.0,
        size=drawing.bus_size + 4,
    )
    traces = [drawing.lines("branches", tree.lines, GREY, 1.5), buses, drawing.source_markers()]
    caption = ""
    if max(capacities_mw) > top_mw:
        caption = "The tenth of the buses with the highest capacity lie beyond the colour scale."
    return Chart("The feeder", {ONLY_STATE: traces}, drawing.layout, caption=caption)


def _gains_chart(alone: dict[str, _Variants]) -> Chart:
    """A stacked bar for each bus, with what each variant adds to the one before."""
    names = [variant["variant"] for variant in next(iter(alone.values()))]
    capacities_mw = np.array([[variant["total_mw"] for variant in variants] for variants in alone.values()]).T
    gains_mw = np.diff(capacities_mw, axis=0, prepend=0)  # variant x bus
    traces = [
        bars(name, map(label, alone), gain_mw, colour)
        for name, gain_mw, colour in zip(names, gains_mw, COLOURS, strict=False)
    ]
    layout = {"barmode": "stack", "xaxis": axis("Bus", type="category"), "yaxis": axis("Hosting capacity, MW")}
    return Chart("What each measure adds", {ONLY_STATE: traces}, layout)
