"""The limits that a plan reaches, and the years in which it does. They tell a planner what shapes the plan."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from planning.devices.upgrade import Upgrade
from planning.report.run_view import RunView
from planning.results.caveats import NEGLIGIBLE_SHARE

# The figures come from the AC power flow, which differs a little from the model. So coming near a limit counts.
FULL_LOADING_PERCENT = 99.0  # as far below a rating as the AC check allows above it
NEAR_BAND_PU = 0.001  # as far inside a voltage band as the AC check allows outside it

# A yearly limit binds if its dual price, which is in this column of the table "years", is positive.
_YEARLY_LIMITS = {
    "renewable_share_price_per_mwh": "The renewable share",
    "unserved_cap_price_per_mwh": "The cap on shed load",
    "emission_cap_price_per_kg": "The emission cap",
}


class ReachedLimit(NamedTuple):
    limit: str
    years: str  # such as "1 to 3, 7", or with several futures "1 (all); 2 to 4 (high)"


def reached_limits(view: RunView) -> list[ReachedLimit]:
    """Lists the limits that a run reaches. The run must have operating results."""
    years_by_limit: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))  # and then by futures
    for index, stage in enumerate(view.timeline.stages):
        for limit in dict.fromkeys(_limits_of_stage(view, index)):
            years_by_limit[limit][view.futures_of(index)].append(view.calendar(stage.year))

    def worded(futures: str, years: list[int]) -> str:
        return f"{_ranges(years)} ({futures})" if len(view.futures) > 1 else _ranges(years)

    return [
        ReachedLimit(limit, "; ".join(worded(futures, years) for futures, years in by_futures.items()))
        for limit, by_futures in years_by_limit.items()
    ]


def _ranges(years: list[int]) -> str:
    """Writes [1, 2, 3, 7] as "1 to 3, 7"."""
    runs: list[list[int]] = []
    for year in sorted(years):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _limits_of_stage(view: RunView, stage: int) -> Iterator[str]:
    """Names the limits that one stage reaches. A name may come more than once."""
    (totals,) = view.rows("years", stage)
    if totals["shed_mwh"] > NEGLIGIBLE_SHARE * abs(totals["demand_mwh"]):
        yield "Load is shed"
    if totals["curtailed_mwh"] > NEGLIGIBLE_SHARE * (totals["generated_mwh"] + totals["curtailed_mwh"]):
        yield "Generation is curtailed"
    for price_column, limit in _YEARLY_LIMITS.items():
        if totals.get(price_column, 0) > 0:
            yield limit
    yield from _network_limits(view, stage)
    yield from _asset_limits(view, stage)
    if _budget_is_spent(view, stage, totals["investment_cost"]):
        yield "The annual budget"


def _network_limits(view: RunView, stage: int) -> Iterator[str]:
    tree = view.study.tree
    for index, (bus, row) in enumerate(zip(tree.buses, view.rows("buses", stage), strict=True)):
        if index in tree.roots:  # a source holds this voltage
            continue
        min_vm_pu, max_vm_pu = bus.band(view.study.settings.network)
        if row["min_vm_pu"] < min_vm_pu + NEAR_BAND_PU:
            yield "The lower voltage limit"
        if row["max_vm_pu"] > max_vm_pu - NEAR_BAND_PU:
            yield "The upper voltage limit"
    for row in view.rows("branches", stage):
        if row["peak_loading_percent"] >= FULL_LOADING_PERCENT:
            yield f"The rating of branch {row['branch']}"


def _asset_limits(view: RunView, stage: int) -> Iterator[str]:
    for asset, row in zip(view.study.assets, view.rows("assets", stage), strict=True):
        if row.get("peak_loading_percent", 0) >= FULL_LOADING_PERCENT:
            yield f"The capacity of {asset.name}"
        # An upgrade is either built or not, so reaching its max_units says nothing.
        if 0 < asset.max_units == row["new_units"] and not isinstance(asset, Upgrade):
            yield f"The most units of {asset.kind} allowed at a site"


def _budget_is_spent(view: RunView, stage: int, investment_cost: float) -> bool:
    """Whether the annual budget has no room for even the cheapest further unit. It covers annuities only."""
    finance = view.study.settings.finance
    annuities = investment_cost
    cheapest_annuity = inf
    for asset, row in zip(view.study.assets, view.rows("assets", stage), strict=True):
        annuities -= asset.fixed_cost_per_unit * row["new_units"]
        if asset.max_units:
            capex = (asset.capex_per_unit or 0) * view.timeline.factor(asset.capex_trend)[stage]
            cheapest_annuity = min(cheapest_annuity, capex * finance.annuity(asset.lifetime_years or 1))
    return cheapest_annuity < inf and annuities + cheapest_annuity > finance.annual_budget
