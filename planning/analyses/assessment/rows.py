"""Violations and plans as rows of plain values, as an analysis stores them. A row names a future and a year."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import isnan
from typing import Any, NamedTuple, TypeAlias

from planning.analyses.assessment.violations import Kind, Violation
from planning.data.scenarios import Scenario
from planning.study.plan import Plan
from planning.study.study import Study
from planning.words import calendar_year

Row: TypeAlias = dict[str, Any]


class FirstFailure(NamedTuple):
    """One limit of one element, over all the years and futures in which it is broken."""

    kind: Kind
    element: str
    year: int  # the first, in any future
    year_by_future: dict[str, int]  # the first in each future in which it is ever broken
    worst: Row  # the row that lies farthest beyond the limit
    most_hours: float  # in any year

    @property
    def worst_figure(self) -> str:
        return figure_of(self.worst)


def violation_columns(study: Study) -> list[str]:
    """The columns of `violations.csv`."""
    columns = ["year", "element", "kind", "worst", "limit", "hours", "unit", "loading_percent", "scenario", "step"]
    if len(study.timeline.paths) > 1:
        columns.append("future")
    if study.settings.start_year is not None:
        columns.append("calendar_year")
    return columns


def violation_rows(study: Study, stage: int, violations: Sequence[Violation]) -> Iterator[Row]:
    """Yields a row for each violation of a stage, in each of the futures that share it."""
    year = study.timeline.stages[stage].year
    columns = violation_columns(study)
    futures = [future for future, path in study.timeline.paths.items() if path[year - 1] == stage]
    for future in futures:
        for found in violations:
            scenario, step = divmod(found.step, study.steps)
            has_loading = found.kind.unit == "MVA" and found.limit > 0
            row = {
                "year": year,
                "element": found.element,
                "kind": found.kind.value,
                "worst": None if isnan(found.worst) else found.worst,
                "limit": None if isnan(found.limit) else found.limit,
                "hours": found.hours,
                "unit": found.kind.unit,
                "loading_percent": 100 * found.worst / found.limit if has_loading else None,
                "scenario": study.rows(Scenario)[scenario].name,
                "step": study.step_numbers[step],
                "future": future,
                "calendar_year": calendar_year(year, study.settings.start_year),
            }
            yield {column: row[column] for column in columns}


def figure_of(row: Row) -> str:
    """The worst value of a row in a few characters."""
    return Kind(row["kind"]).figure(row["worst"], row["limit"])


def excess_of(row: Row) -> float:
    """How far a row lies beyond its limit, for comparison with others of its kind."""
    if row["worst"] is None:
        return float(row["hours"])
    return float(row["loading_percent"] or abs(row["worst"] - row["limit"]))


def first_failures(rows: Iterable[Row]) -> list[FirstFailure]:
    """Groups the rows by their limit. The earliest come first, and within a year the worst of each kind."""
    by_limit: dict[tuple[Kind, str], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["year"]):
        by_limit.setdefault((Kind(row["kind"]), row["element"]), []).append(row)
    failures = []
    for (kind, element), broken in by_limit.items():
        year_by_future: dict[str, int] = {}
        for row in broken:
            year_by_future.setdefault(row.get("future", ""), row["year"])
        most_hours = max(row["hours"] for row in broken)
        worst = max(broken, key=excess_of)
        failures.append(FirstFailure(kind, element, broken[0]["year"], year_by_future, worst, most_hours))
    return sorted(failures, key=lambda first: (first.year, list(Kind).index(first.kind), -excess_of(first.worst)))


def plan_rows(study: Study, plan: Plan) -> list[Row]:
    """A row for each decision of a plan. A stage that futures share is listed once, under the eldest of them."""
    rows = []
    for column, decisions in (("units", plan.built), ("closed", plan.closed)):
        for (index, name), value in sorted(decisions.items()):
            stage = study.timeline.stages[index]
            rows.append({"future": stage.future, "year": stage.year, "asset": name, column: value})
    return rows


def plan_of_rows(study: Study, rows: Iterable[Mapping[str, Any]]) -> Plan:
    """The inverse of `plan_rows`."""
    built = {}
    closed = {}
    for row in rows:
        key = (study.timeline.paths[row["future"]][row["year"] - 1], row["asset"])
        if "units" in row:
            built[key] = row["units"]
        else:
            closed[key] = row["closed"]
    return Plan(built, closed)
