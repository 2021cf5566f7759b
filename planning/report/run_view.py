"""A result and its study, arranged as the report asks for them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import Any

from planning.devices.upgrade import Upgrade
from planning.report.chart import BLUE, COLOURS, GREEN, GREY, ORANGE
from planning.results.result import RunResult
from planning.results.tables import records
from planning.study.study import Study
from planning.study.tree import Tree
from planning.words import sized

Row = dict[str, Any]

_USUAL = {"pv": ORANGE, "wind": BLUE, "storage": GREEN, "transformer": GREY}
_YEARLY = {
    "renewable_share_price_per_mwh": "The renewable share",
    "unserved_cap_price_per_mwh": "The cap on shed load",
    "emission_cap_price_per_kg": "The emission cap",
}
_FULL_PERCENT = 99.0
_NEAR_PU = 0.001


class RunView:
    def __init__(self, result: RunResult, study: Study) -> None:
        self.result = result
        self.study = study
        self.timeline = study.timeline
        self.futures = list(self.timeline.paths)
        self.years = range(1, study.settings.years + 1)
        self.operated = "years" in result.tables
        self._tables: dict[str, dict[int, list[Row]]] = {}

    def rows(self, table: str, stage: int) -> list[Row]:
        if table not in self._tables:
            by_stage = self._tables[table] = defaultdict(list)
            for row in records(self.result.tables.get(table, {})):
                future = row.get("future", self.futures[0])
                index = self.timeline.paths[future][row["year"] - 1]
                if self.timeline.stages[index].future == future:
                    by_stage[index].append(row)
        return self._tables[table][stage]

    @cached_property
    def colours(self) -> dict[str, str]:
        """By technology, for those that can be built."""
        kinds = list(dict.fromkeys(asset.kind for asset in self.study.candidates))
        spare = [colour for colour in COLOURS if colour not in {_USUAL.get(kind) for kind in kinds}] * len(kinds)
        return {kind: _USUAL.get(kind) or spare.pop(0) for kind in kinds}

    def tree(self, stage: int) -> Tree:
        topology = self.study.topology
        return (
            topology.tree_of([row["branch"] for row in self.rows("branches", stage)])
            if topology.switches
            else topology.initial_tree
        )

    def sharing(self, stage: int) -> str:
        """The futures that a stage belongs to."""
        names = [name for name, path in self.timeline.paths.items() if stage in path]
        return "all" if len(names) == len(self.futures) else ", ".join(names)

    def builds(self) -> Iterator[Row]:
        """One row for each stage and technology, the earliest first."""
        upgrades = {upgrade.name for upgrade in self.study.rows(Upgrade)}
        for stage in sorted(range(len(self.timeline.stages)), key=lambda i: self.timeline.stages[i].year):
            kinds = defaultdict(list)
            for row in self.rows("plan", stage):
                if row["units"]:
                    kinds[row["technology"], row["size_unit"]].append(row)
            for (kind, unit), rows in kinds.items():
                yield {
                    "year": rows[0]["year"],
                    "futures": self.sharing(stage),
                    "what": f"{sized(sum(row['size'] for row in rows), unit)} of {kind}",
                    "where": ", ".join(
                        r["asset"] if r["asset"] in upgrades else f"{r['bus']} ({r['units']})" for r in rows
                    ),
                    "capex": sum(row["capex"] for row in rows),
                }

    def binding(self) -> dict[str, dict[str, list[int]]]:
        """The years in which each limit is reached, by future."""
        found: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, stage in enumerate(self.timeline.stages):
            for limit in dict.fromkeys(self._binding_in(index)):
                found[limit][self.sharing(index)].append(stage.year)
        return found

    def _binding_in(self, stage: int) -> Iterator[str]:
        study = self.study
        settings = self.study.settings
        (year,) = self.rows("years", stage)
        if year["shed_mwh"] > 1e-6 * year["demand_mwh"]:
            yield "Load is shed"
        yield from (words for price, words in _YEARLY.items() if year.get(price, 0) > 0)
        for index, (bus, row) in enumerate(zip(study.tree.buses, self.rows("buses", stage), strict=True)):
            low, high = bus.band(settings.network)
            if index not in study.tree.roots:
                yield from ["The lower voltage limit"] * (row["min_vm_pu"] < low + _NEAR_PU)
                yield from ["The upper voltage limit"] * (row["max_vm_pu"] > high - _NEAR_PU)
        for row in self.rows("branches", stage):
            yield from [f"The rating of branch {row['branch']}"] * (row["peak_loading_percent"] >= _FULL_PERCENT)
        annuities = year["investment_cost"]
        cheapest = inf
        for asset, row in zip(study.assets, self.rows("assets", stage), strict=True):
            yield from [f"The capacity of {asset.name}"] * (row.get("peak_loading_percent", 0) >= _FULL_PERCENT)
            yield from [f"The most units of {asset.kind} at a site"] * (
                0 < asset.max_units == row["new_units"] and not isinstance(asset, Upgrade)
            )
            annuities -= asset.fixed_cost_per_unit * row["new_units"]
            if asset.max_units:
                capex = (asset.capex_per_unit or 0) * self.timeline.factor(asset.capex_trend)[stage]
                cheapest = min(cheapest, capex * settings.finance.annuity(asset.lifetime_years or 1))
        if cheapest < inf and annuities + cheapest > settings.finance.annual_budget:
            yield "The annual budget"
