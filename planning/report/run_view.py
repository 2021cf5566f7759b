"""A run's result together with its study, arranged by stage for the report. A stage is a year in some futures."""

from collections import defaultdict
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from planning.data.grid import Branch
from planning.report.chart import BLUE, COLOURS, GREEN, GREY, ORANGE, PURPLE
from planning.results.result import RunResult
from planning.results.tables import records
from planning.study.plan import Plan, network_of
from planning.study.study import Study
from planning.study.tree import Tree
from planning.words import calendar_year, with_calendar_years

TableRow = dict[str, Any]  # a row of one of the result's tables, by column

_USUAL_COLOURS = {"pv": ORANGE, "wind": BLUE, "storage": GREEN, "transformer": GREY, "cable": PURPLE, "branch": PURPLE}
_MAX_BUS_STAGES = 60_000  # buses times stages in a chart of the network; trades the page's size against skipped years


def is_line(study: Study, branch: Branch) -> bool:
    """Whether a branch is a cable or an overhead line. Any other is a transformer or a voltage regulator."""
    has_one_voltage = study.buses[branch.from_bus].vn_kv == study.buses[branch.to_bus].vn_kv
    return has_one_voltage and branch.tap_ratio == 1 and not branch.tap_step


class RunView:
    """The look-ups that the report's tables and charts share."""

    def __init__(self, result: RunResult, study: Study) -> None:
        self.result = result
        self.study = study
        self.timeline = study.timeline
        self.futures = list(self.timeline.paths)
        self.years = range(self.calendar(1), self.calendar(study.settings.years) + 1)  # as a reader sees them
        self.has_operation = "years" in result.tables  # an infeasible or a stopped run may have none
        self._rows_by_stage: dict[str, dict[int, list[TableRow]]] = {}  # by table, filled when first asked for
        self._trees: dict[int, Tree] = {}  # by stage, likewise

    def rows(self, table: str, stage: int) -> list[TableRow]:
        """The rows of one of the result's tables that belong to a stage."""
        if table not in self._rows_by_stage:
            self._rows_by_stage[table] = self._split_by_stage(table)
        return self._rows_by_stage[table][stage]

    def _split_by_stage(self, table: str) -> dict[int, list[TableRow]]:
        """A table repeats a stage for each future that shares it. Only the rows of the stage's own future are kept."""
        by_stage = defaultdict(list)
        for row in records(self.result.tables.get(table, {})):
            future = row.get("future", self.futures[0])
            stage = self.timeline.paths[future][row["year"] - 1]
            if self.timeline.stages[stage].future == future:
                by_stage[stage].append(row)
        return by_stage

    @cached_property
    def plan(self) -> Plan:
        """What the run builds and switches."""
        rows = [(stage, row) for stage in range(len(self.timeline.stages)) for row in self.rows("plan", stage)]
        return Plan(
            built={(stage, row["asset"]): row["units"] for stage, row in rows if row["units"]},
            closed={(stage, row["asset"]): row["closed"] for stage, row in rows if row.get("closed") is not None},
        )

    def tree(self, stage: int) -> Tree:
        """The radial network in a stage, with the plan's switching, and its upgrades in service."""
        if stage not in self._trees:
            self._trees[stage] = network_of(self.study, self.plan, stage)
        return self._trees[stage]

    def calendar(self, year: int) -> int:
        """A year of the study as a reader sees it: the calendar year, if the study has a `start_year`."""
        return calendar_year(year, self.study.settings.start_year)

    def year_columns(self, year: int) -> TableRow:
        """The first columns of a table for another program. `year` counts from 1, as in the run's own files."""
        if self.study.settings.start_year is None:
            return {"year": year}
        return {"year": year, "calendar_year": self.calendar(year)}

    def stage_name(self, stage: int) -> str:
        """Such as 'year 3 (2028)', or with several futures 'year 3 (2028) of future "high"'."""
        return with_calendar_years(self.timeline.stages[stage].name, self.study.settings.start_year)

    def futures_of(self, stage: int) -> str:
        """Names the futures that share a stage, or says "all"."""
        names = [name for name, path in self.timeline.paths.items() if stage in path]
        return "all" if len(names) == len(self.futures) else ", ".join(names)

    @cached_property
    def colours(self) -> dict[str, str]:
        """The colour of each technology that can be built."""
        technologies = list(dict.fromkeys(asset.kind for asset in self.study.candidates))
        taken = {_USUAL_COLOURS.get(technology) for technology in technologies}
        spare = cycle(colour for colour in COLOURS if colour not in taken)
        return {technology: _USUAL_COLOURS.get(technology) or next(spare) for technology in technologies}

    @cached_property
    def shown_years(self) -> list[int]:
        """The years that the page's slider offers, counted from 1: all, or an even sample of a large study's."""
        horizon = len(self.years)
        bus_stages = len(self.study.tree.buses) * len(self.timeline.stages)
        affordable = horizon * _MAX_BUS_STAGES // bus_stages
        count = max(2, min(affordable, horizon))  # the first and the last year are always there
        return sorted({round(year) for year in np.linspace(1, horizon, count)})

    @cached_property
    def shown_stages(self) -> list[int]:
        """The stages of `shown_years`. The first is the one that a page opens with: the first future's last year."""
        stages = (path[year - 1] for path in self.timeline.paths.values() for year in reversed(self.shown_years))
        return list(dict.fromkeys(stages))
