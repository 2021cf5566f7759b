"""Puts the report of one run together, after a comparison where there are several."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby

from planning.data.schema import columns_of
from planning.data.settings import SECTIONS
from planning.report import dispatch, feeder, headline, markup, yearly
from planning.report.chart import COST_COLOURS, Chart, axis, bars, label
from planning.report.run_view import RunView
from planning.results.result import RunResult

_MOST_LIMITS = 40


def chart_makers(view: RunView, scenarios: Sequence[str] = ()) -> dict[str, Callable[[], Chart]]:
    """Those that the run has the data for, in the order of the page."""
    result = view.result
    operated = view.operated
    several = len(view.futures) > 1
    makers: dict[str, tuple[object, Callable[[], Chart]]] = {
        "map": (operated, lambda: feeder.feeder_map(view)),
        "schedule": (any(row["units"] for row in result.plan), lambda: yearly.schedule(view)),
        "costs": (operated, lambda: yearly.costs(view)),
        "energy": (operated, lambda: yearly.energy(view)),
        "emissions": (operated and any(result.tables["years"].get("emitted_kg", ())), lambda: yearly.emissions(view)),
        "voltages": (operated and view.study.tree.lines, lambda: feeder.voltages(view)),
        "dispatch": (
            operated and result.folder,
            lambda: dispatch.dispatch(view, dispatch.shown_scenarios(view, scenarios)),
        ),
        "futures": (several, lambda: yearly.tree(view)),
        "spread": (several and operated, lambda: yearly.spread(view)),
        "bounds": (result.iterations, lambda: yearly.bounds(view)),
    }
    return {name: make for name, (possible, make) in makers.items() if possible}


def page(view: RunView, scenarios: Sequence[str], compared: Mapping[str, RunResult]) -> str:
    """`compared` has every run by name, this one first, or is empty."""
    result = view.result
    years = feeder.shown_years(view)
    charts = {name: make() for name, make in chart_makers(view, scenarios).items()}
    body = [markup.tag("h1", result.study), markup.tag("p", view.study.size, "aside"), headline.warning(result)]
    body += [markup.cards(headline.figures(result)), headline.builds(view), headline.shortfalls(view)]
    if view.operated:
        slider = f"<input id=year type=range max={len(years) - 1} value={len(years) - 1}> <b id=shown-year></b>"
        choices = (
            markup.choice("future", dict(enumerate(view.futures))),
            markup.choice("scenario", dispatch.shown_scenarios(view, scenarios)),
        )
        body.append(f"<nav>{choices[0]}<label{' hidden' * (len(years) < 2)}>Year {slider}</label>{choices[1]}</nav>")
    for name, chart in charts.items():
        body += [*_limits(view), markup.plot(name, chart)] if name == "dispatch" else [markup.plot(name, chart)]
    body += _provenance(view)
    if compared:
        charts["compared"] = _cost_chart(compared)
        body = [*_comparison(compared), markup.plot("compared", charts["compared"]), *body]
    return markup.document(result.study, body, charts, years=years, paths=list(view.timeline.paths.values()))


def notebook_summary(view: RunView) -> str:
    result = view.result
    summary = markup.table([], headline.figures(result), "<><")
    return markup.tag("h3", result.study) + headline.warning(result) + summary + headline.builds(view)


def _limits(view: RunView) -> Iterator[str]:
    def spans(years: list[int]) -> str:
        runs = (
            [year for _, year in run] for _, run in groupby(enumerate(sorted(years)), lambda pair: pair[1] - pair[0])
        )
        return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)

    several = len(view.futures) > 1
    rows = [
        (limit, "; ".join(spans(years) + f" ({futures})" * several for futures, years in where.items()))
        for limit, where in view.binding().items()
    ]
    yield markup.tag("h3", "Limits that are reached")
    yield markup.table(["Limit", "Years"], rows[:_MOST_LIMITS], "<<") if rows else markup.tag("p", "None.")
    if len(rows) > _MOST_LIMITS:
        yield markup.tag("p", f"And {len(rows) - _MOST_LIMITS} more: see by_branch.csv.", "aside")


def _provenance(view: RunView) -> Iterator[str]:
    result = view.result
    settings = view.study.settings
    keys = [
        f"{section}.{column.name} = {value}"
        for section in SECTIONS
        for column in columns_of(SECTIONS[section])
        if (value := getattr(getattr(settings, section), column.name)) is not None
        and (section not in ("emissions", "reserve") or value != column.default)
    ]
    keys += [f"growth.{name} = {rate}" for name, rate in settings.growth.items()]
    rows = {
        "Run": f"{result.method}, {result.iterations} iterations, {result.ranks} rank(s), {result.seconds:.1f} s",
        "Ending": f"{result.status}. {result.message}",
        "Tables": ", ".join(f"{name} ({len(rows):,})" for name, rows in view.study.tables.items() if rows),
        "Settings": ", ".join([f"step_hours = {settings.step_hours:g}", *keys]),
        "Versions": ", ".join(f"{name} {version}" for name, version in result.versions.items()),
    }
    yield markup.tag("h3", "Inputs and versions") + markup.table([], rows.items(), "<<")


def _comparison(runs: Mapping[str, RunResult]) -> Iterator[str]:
    def row(name: str, result: RunResult) -> list[str]:
        sizes: dict[str, float] = {}
        for build in (b for b in result.plan if b["units"] and b.get("future") == result.plan[0].get("future")):
            kind = f"{build['size_unit']} of {build['technology']}"
            sizes[kind] = sizes.get(kind, 0) + build["size"]
        gap = "" if result.rel_gap is None else f"{100 * result.rel_gap:.2g} %"
        built = ", ".join(f"{size:.4g} {kind}" for kind, size in sizes.items()) or "nothing"
        return [name, result.status, built, f"{headline.amount(result.total_cost)} {result.currency}", gap]

    yield markup.tag("h1", f"{len(runs)} runs compared")
    yield from (headline.warning(result, name) for name, result in runs.items())
    yield markup.table(
        ["Run", "Status", "Built, in the first future", "Total cost", "Gap"],
        (row(*run) for run in runs.items()),
        "<<<>>",
    )


def _cost_chart(runs: Mapping[str, RunResult]) -> Chart:
    kinds = dict.fromkeys(kind for result in runs.values() for kind in result.costs or {})
    traces = [
        bars(kind, map(label, runs), ((result.costs or {}).get(kind) for result in runs.values()), colour)
        for kind, colour in zip(kinds, COST_COLOURS, strict=False)
    ]
    money = " or ".join(dict.fromkeys(result.currency for result in runs.values()))
    layout = {"barmode": "relative", "xaxis": axis("Run", type="category"), "yaxis": axis(f"Discounted cost, {money}")}
    return Chart("Costs compared", {"": traces}, layout, caption="The rest of this report is about the first run.")
