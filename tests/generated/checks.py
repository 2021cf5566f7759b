"""Solves one drawn study in many ways, and lists every way in which the results contradict each other."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import product

import numpy as np

import feederplan
from planning.results.tables import records
from tests.generated.drawing import draw
from tests.generated.variants import random_scale, rescaled, study_of, with_loose_max_units, with_unused_site

METHODS = ("benders", "ph", "monolith")
MOST_PLANS = 8  # that are costed for one study. If it has more, they are neighbours of the best
GAP = 1e-3  # the default, at which the studies are solved
NOISE = 1e-5  # of all that is paid and earned: what the solvers' tolerances explain
TIME_LIMIT = 120  # seconds, for one run. It only keeps a run that never ends from hiding the other faults


@dataclass
class Verdict:
    seed: int
    endings: dict = field(default_factory=dict)  # the status, by method
    faults: list = field(default_factory=list)


def examine(seed):
    return _Examination(seed).run()


def gross(result):
    """All that a plan pays and earns. Where the two nearly cancel, errors are relative to this and not to the cost."""
    return sum(abs(cost) for cost in result.costs.values())


def has_plan(result):
    return result.status in ("converged", "stalled", "evaluated")


class _Examination:
    def __init__(self, seed):
        self.rng = np.random.default_rng([16, seed])
        self.verdict = Verdict(seed)
        self.plain = draw(seed)
        self.scale = random_scale(self.rng)
        self.draft = rescaled(self.plain, *self.scale)
        self.study = study_of(self.draft)

    def run(self):
        results = {method: self.solve(method, self.study, method=method) for method in METHODS}
        self.verdict.endings = {method: str(result.status) for method, result in results.items()}
        best = results["benders"]
        self.check_stall(best)

        other_scale = random_scale(self.rng)
        self.check_same(best, self.solve("rescaled", study_of(rescaled(self.plain, *other_scale))), other_scale)
        variants = {"unused site": with_unused_site(self.plain, self.rng)}
        if has_plan(best):
            most = self.rng.choice([50, 1000, 1_000_000])
            variants["loose max_units"] = with_loose_max_units(self.plain, self.sites_with_room(best), most)
        for name, variant in variants.items():
            result = self.solve(name, study_of(rescaled(variant, *self.scale)))
            if not self.uses_new_option(result):
                results[name] = result

        costed = {name: result for name, result in results.items() if has_plan(result)}
        if has_plan(best):
            costed["evaluate"] = self.check_evaluated(best)
        if has_plan(results["monolith"]):
            costed["the monolith's plan"] = self.evaluate("the monolith's plan", results["monolith"].plan)
        for number, plan in enumerate(self.other_plans(best), start=1):
            costed[f"plan {number}"] = self.evaluate(f"plan {number}", plan)
        costed = {name: result for name, result in costed.items() if has_plan(result)}
        for (name, result), (other_name, other) in product(results.items(), costed.items()):
            self.check_bound(name, result, other_name, other)
        return self.verdict

    def require(self, holds, fault):
        if not holds:
            self.verdict.faults.append(fault)

    def solve(self, name, study, **arguments):
        result = feederplan.solve(study, time_limit=TIME_LIMIT, **arguments)
        self.check_result(name, result)
        return result

    def evaluate(self, name, plan):
        result = feederplan.evaluate(self.study, plan)
        self.check_result(name, result)
        return result

    def check_result(self, name, result):
        self.require(result.status not in ("unverified", "stopped"), f"{name}: {result.status}. {result.message}")
        self.require("failed" not in result.message, f"{name}: {result.message}")
        if result.status == "infeasible":
            names_amount = re.search(r" by [\d.]", result.message) or re.search(
                r"closed branches|new branch", result.message
            )
            self.require(names_amount, f"{name}: no limit and amount in: {result.message}")
        if has_plan(result):
            self.check_tables(name, result)

    def sites_with_room(self, result):
        built = Counter()
        for row in result.plan:
            built[row["asset"]] += row["units"]
        return {site.name for site in self.study.candidates if built[site.name] < site.max_units}

    def uses_new_option(self, result):
        """Whether the plan of a variant has units that the study itself does not allow."""
        most = {site.name: site.max_units for site in self.study.candidates}
        assets = records(result.tables["assets"]) if has_plan(result) else []
        return any(row["new_units"] > most.get(row["asset"], 0) for row in assets)

    def check_stall(self, result):
        """Only a discrete decision of the operation may keep the gap open, or a price at which losses earn money.

        The direction of a store counts as such a decision, if there is must-run output for it to waste.
        """
        has_store = self.draft.rows("storage") or self.draft.rows("fleets")
        has_must_run = not all(row["curtailable"] for row in self.draft.rows("generators"))
        has_negative_price = any(row["price"] < 0 for row in self.draft.rows("profiles"))
        may_stall = has_negative_price or (has_store and has_must_run) or "on/off decisions and steps" in result.message
        self.require(result.status != "stalled" or may_stall, f"stalled at {result.rel_gap}: {result.message}")

    def check_same(self, result, other, other_scale):
        """Rounding may lead the two searches to different plans, but only within the gap."""
        self.require(other.status == result.status, f"rescaled: {other.status}, and not {result.status}")
        if has_plan(result) and has_plan(other):
            ratio = np.prod(other_scale) / np.prod(self.scale)
            self.require_same_cost("rescaled", other.objective / ratio, result)

    def require_same_cost(self, name, objective, result):
        is_same = abs(objective - result.objective) <= GAP * abs(result.objective) + NOISE * gross(result)
        self.require(is_same, f"{name}: costs {objective}, and not {result.objective}")

    def check_evaluated(self, result):
        evaluated = self.evaluate("evaluate", result.plan)
        self.require(has_plan(evaluated), f"evaluate: {evaluated.message}")
        if has_plan(evaluated):
            self.require_same_cost("evaluate", evaluated.objective, result)
        return evaluated

    def check_bound(self, name, result, other_name, other):
        """A bound lies below the cost of every sound plan, and a study with such a plan is not infeasible."""
        if result.status == "infeasible":
            self.require(False, f"{name}: infeasible, but {other_name} has a plan. {result.message}")
        elif result.lower_bound is not None:
            leeway = NOISE * gross(other) + self.worth_of_loss_error(other)
            if other_name == "monolith":  # its tangents may overload a rating a little. `evaluate` has the exact cost
                leeway += GAP * abs(other.objective)
            holds = result.lower_bound <= other.objective + leeway
            self.require(holds, f"{name}: the bound {result.lower_bound} passes {other.objective} of {other_name}")

    def worth_of_loss_error(self, result):
        """What a plan's cost may be too low by, where the LP solver has dispatched it with losses a little too low."""
        if self.draft.settings["network.model"] == "block-losses":
            return 0.0
        worth = 0.0
        for year in records(result.tables["years"]):
            price = self.draft.settings["network.unserved_cost_per_mwh"] + year.get("renewable_share_price_per_mwh", 0)
            worth += price * abs(year["ac_lost_mwh"] - year["lost_mwh"])
        return worth

    def check_tables(self, name, result):
        settings = result.inputs.settings
        years = records(result.tables["years"])
        assets = records(result.tables["assets"])
        probability = dict(zip(result.inputs.timeline.paths, result.inputs.timeline.probabilities, strict=True))
        total = 0.0
        for year in years:
            given = year["bought_mwh"] + year["generated_mwh"] + year["shed_mwh"]
            taken = year["demand_mwh"] + year["sold_mwh"] + year["lost_mwh"] + year["storage_lost_mwh"]
            spare_mwh = NOISE * (given + abs(year["demand_mwh"]))
            self.require(abs(given - taken) <= spare_mwh, f"{name}: {given} MWh are given, and {taken} taken")
            self.require(year["shed_mwh"] <= settings.limits.unserved_mwh + spare_mwh, f"{name}: too much is shed")
            if settings.limits.renewable_share is not None:
                is_short = year["renewable_share"] < settings.limits.renewable_share - NOISE
                self.require(not is_short, f"{name}: the share is only {year['renewable_share']}")
            of_year = [row for row in assets if (row["year"], row.get("future")) == (year["year"], year.get("future"))]
            for column in ("bought_mwh", "generated_mwh", "emitted_kg"):
                by_asset = np.nansum([row.get(column, 0) for row in of_year])
                self.require(
                    np.isclose(by_asset, year[column], rtol=1e-9, atol=0), f"{name}: {column} differs by asset"
                )
            discount = (1 + settings.finance.discount_rate) ** (1 - year["year"])
            cost = sum(value for column, value in year.items() if column.endswith("_cost"))
            total += probability[year.get("future", "")] * discount * cost
        self.require(abs(total - result.total_cost) <= 1e-9 * gross(result), f"{name}: the years sum to {total}")
        if settings.network.model == "branch-flow":
            loadings = [row.get("peak_loading_percent", 0) for row in (*assets, *records(result.tables["branches"]))]
            self.require(not any(loading > 101.01 for loading in loadings), f"{name}: a loading is above its limit")

    def other_plans(self, result):
        """All plans that build only in the first year that they can, if they are few, or else neighbours of the best.

        The switches stay as the result has them.
        """
        sites = self.study.candidates
        futures = [row["future"] for row in self.draft.rows("futures")]
        switches = [row | {"units": 0} for row in result.plan if row.get("closed") is not None]
        best = [units_of(result).get((site.first_year, site.name, *futures[:1]), 0) for site in sites]
        choices = list(product(*(range(site.max_units + 1) for site in sites)))
        self.rng.shuffle(choices)
        if has_plan(result):
            choices.sort(key=lambda choice: np.abs(np.subtract(choice, best)).sum())
        for choice in choices[:MOST_PLANS]:
            builds = [
                {"year": year, "asset": site.name, "units": units}
                for site, units in zip(sites, choice, strict=True)
                for year in range(site.first_year, self.study.settings.years + 1, site.lifetime_years)
                if units
            ]
            if futures:
                builds = [row | {"future": future} for row in builds for future in futures]
            columns = ("year", "asset", "future")
            closed = {tuple(row.get(name) for name in columns): row for row in switches}
            for row in builds:  # a new branch has one row for its build and its state
                row["closed"] = closed.pop(tuple(row.get(name) for name in columns), {}).get("closed")
            yield builds + [{name: row.get(name) for name in (*columns, "units", "closed")} for row in closed.values()]


def units_of(result):
    """The units that a plan builds, by year, asset and any future."""
    return {tuple(row[key] for key in ("year", "asset", "future") if key in row): row["units"] for row in result.plan}
