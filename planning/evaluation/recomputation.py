"""Recomputes a plan's energy balance, yearly limits and costs from its dispatch, as a check on the model.

It shares no equation with the model. It reads the study as the user gave it, and the dispatch as the results report
it, so it also checks the conversion to per unit and back. The formulae are those of docs/methods/model.md.

An array without a comment is scenario x step, or scenario x step x row for the rows of one table.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from decomposition.arrays import Floats, Ints
from planning.data.scenarios import HOURS_A_DAY
from planning.data.schema import Row
from planning.data.settings import ALL_LOADS, CARBON_PRICE
from planning.devices import Building, Fleet, FlexibleLoad, Generator, Genset, Heater, Load, Storage, Substation
from planning.study.per_unit import POWER_TOLERANCE
from planning.study.study import Study

_FLEXIBLE = (Fleet, Building, Heater, FlexibleLoad)

_TANGENT_ERROR = 1e-3  # of a genset's square at full load, by which the model may understate that square


@dataclass
class Recomputed:
    """The yearly sums over some scenarios of one stage. Adding two gives those of both together."""

    costs: dict[str, float] = field(default_factory=partial(defaultdict, float))  # by kind
    sums: dict[str, float] = field(default_factory=partial(defaultdict, float))  # of the other quantities
    imbalance: str = ""  # the first step in which energy appears or vanishes, in words

    def __add__(self, other: "Recomputed") -> "Recomputed":
        both = Recomputed(self.costs.copy(), self.sums.copy(), self.imbalance or other.imbalance)
        for kind, cost in other.costs.items():
            both.costs[kind] += cost
        for name, amount in other.sums.items():
            both.sums[name] += amount
        return both

    @property
    def renewable_share(self) -> float:
        """The share that `limits.renewable_share` bounds. It is NaN unless there is a net demand."""
        demand = self.sums["nominal_demand_mwh"]
        return self.sums["net_renewable_mwh"] / demand if demand > 0 else np.nan


class StageRecomputation:
    """Works through the dispatch of some scenarios of one stage.

    Args:
        study: The study, in the user's units.
        size_mw: The size of its grid, to which the tolerances are relative.
        stage: The index of the stage.
        scenarios: The index in the study of each scenario.
        hours: The hours that each stands for, with those of its duplicates.
        quantities: The dispatch, by "table/quantity". The rows of a device's table are in the study's order.
        shortfalls: The names of the rows of "shortfalls/amount".
    """

    def __init__(
        self,
        study: Study,
        size_mw: float,
        stage: int,
        scenarios: Ints,
        hours: Floats,
        quantities: Mapping[str, Floats],
        shortfalls: list[str],
    ) -> None:
        self._study = study
        self._size_mw = size_mw
        self._stage = stage
        self._scenarios = scenarios
        self._hours = hours
        self._quantities = quantities
        self._shortfalls = shortfalls
        self._shape = (len(scenarios), study.steps)
        self._result = Recomputed()

    def run(self) -> Recomputed:
        lost = self._total("branches/loss_mw") + self._total("buses/shunt_loss_mw")
        lost = lost - self._total("buses/avoided_loss_mw")
        self._pay("losses", self._study.settings.network.loss_cost_per_mwh * lost)
        self._check_balance(lost)
        self._check_storage_levels()
        self._add_trade()
        self._add_gensets()
        self._add_linear_costs()
        self._add_shortfalls()
        self._add_renewable_share(lost)
        return self._result

    def _check_balance(self, lost: Floats) -> None:
        """What is bought, generated and discharged has to equal what is served, charged and lost."""
        consumers = [kind.TABLE for kind in (Load, *_FLEXIBLE)]
        given = ["substations/p_mw", "generators/p_mw", "gensets/p_mw", "storage/discharge_mw"]
        given += [f"{table}/shed_mw" for table in consumers]
        taken = ["storage/charge_mw", *(f"{table}/demand_mw" for table in consumers)]
        terms = np.array([*map(self._total, given), *(-self._total(name) for name in taken), -lost])
        self._require_zero(terms.sum(axis=0), np.abs(terms).sum(axis=0), "the power balance is out by {:.4g} MW")

    def _check_storage_levels(self) -> None:
        hours = self._study.settings.step_hours
        level = self._of(Storage, "level_mwh")
        kept = (1 - self._column(Storage, "self_discharge_per_hour")) ** hours * np.roll(level, 1, axis=1)
        stored = hours * self._of(Storage, "charge_mw") * self._column(Storage, "charge_efficiency")
        withdrawn = hours * self._of(Storage, "discharge_mw") / self._column(Storage, "discharge_efficiency")
        error = np.abs(kept + stored - withdrawn - level).sum(axis=2)
        self._require_zero(error, level.sum(axis=2), "the stored energy is out by {:.4g} MWh")

    def _require_zero(self, error: Floats, flows: Floats, fault: str) -> None:
        is_right = np.abs(error) <= POWER_TOLERANCE * (self._size_mw + flows)  # which NaN is not
        if not is_right.all() and not self._result.imbalance:
            scenario, step = np.argwhere(~is_right)[0]
            place = self._study.step_label(self._scenarios[scenario], step)
            self._result.imbalance = f"{place}: {fault.format(error[scenario, step])}"

    def _add_trade(self) -> None:
        for i, substation in enumerate(self._study.rows(Substation)):
            p = self._of(Substation, "p_mw")[:, :, i]
            bought = np.maximum(p, 0)
            self._pay("energy", bought * self._profile(substation.price_profile))
            if substation.export_price_profile:
                self._pay("energy", (p - bought) * self._profile(substation.export_price_profile))
            peak = np.maximum(p.max(axis=1, keepdims=True) - substation.free_peak_mw, 0)
            self._pay("peak", substation.peak_cost_per_mw_day * peak / HOURS_A_DAY)
            self._emit(substation.kg_per_mwh * bought * self._profile(substation.emission_profile))

    def _add_gensets(self) -> None:
        p = self._of(Genset, "p_mw")
        running = self._of(Genset, "running_units")
        square = np.divide(p**2, running, out=np.zeros_like(p), where=running > 0.5)
        starts = np.maximum(running - np.roll(running, 1, axis=1), 0) / self._study.settings.step_hours
        terms = (running, p, square, starts)

        def curve(*columns: str) -> Floats:
            return np.sum([term @ self._column(Genset, name) for term, name in zip(terms, columns, strict=True)], 0)

        self._pay("generation", curve("cost_per_hour", "cost_per_mwh", "cost_per_mw2h", "start_cost"))
        self._emit(curve("kg_per_hour", "kg_per_mwh", "kg_per_mw2h", "start_kg"))
        square_error = _TANGENT_ERROR * running * self._column(Genset, "unit_mw") ** 2
        self._add("tangent_error_cost", square_error @ self._column(Genset, "cost_per_mw2h"))
        self._add("tangent_error_kg", square_error @ self._column(Genset, "kg_per_mw2h"))

    def _add_linear_costs(self) -> None:
        self._pay("generation", self._of(Generator, "p_mw") @ self._column(Generator, "cost_per_mwh"))
        self._add_curtailment()
        for store in (Storage, Fleet):
            self._pay("wear", self._of(store, "discharge_mw") @ self._column(store, "wear_cost_per_mwh"))
        shifted_out = np.maximum(-self._of(FlexibleLoad, "shift_mw"), 0)
        given_up = self._of(FlexibleLoad, "given_up_mw")
        self._pay("response", shifted_out @ self._column(FlexibleLoad, "shift_cost_per_mwh"))
        self._pay("response", given_up @ self._column(FlexibleLoad, "curtail_cost_per_mwh"))
        for consumer in (Load, *_FLEXIBLE):
            prices = self._column(consumer, "unserved_cost_per_mwh")  # NaN where it is blank
            prices = np.nan_to_num(prices, nan=self._study.settings.network.unserved_cost_per_mwh)
            self._pay("unserved", self._of(consumer, "shed_mw") @ prices)
            self._add("shed_mwh", self._of(consumer, "shed_mw").sum(axis=2))

    def _add_curtailment(self) -> None:
        output = self._of(Generator, "p_mw")
        unused = self._of(Generator, "unused_mw")
        self._pay("curtailment", unused @ self._column(Generator, "curtailment_cost_per_mwh"))
        for i, generator in enumerate(self._study.rows(Generator)):
            if generator.max_curtailed_share < 1:
                allowed = generator.max_curtailed_share * (output[:, :, i] + unused[:, :, i])
                self._add(f"overcurtailed_mwh of {generator.name}", unused[:, :, i] - allowed)

    def _add_shortfalls(self) -> None:
        """Prices the missing reserves and the discomfort. The other shortfalls are paid for as shed load."""
        study = self._study
        prices = {f"{source.label}: ": study.settings.reserve.shortfall_cost_per_mwh for source in study.sources}
        prices |= {f"{row.label}: outside": row.discomfort_cost_per_kh for row in study.rows(Building)}
        for i, name in enumerate(self._shortfalls):
            price = next((price for start, price in prices.items() if name.startswith(start)), 0.0)
            self._pay("shortfall", price * self._quantities["shortfalls/amount"][:, :, i])

    def _add_renewable_share(self, lost: Floats) -> None:
        study = self._study
        renewable = self._of(Generator, "p_mw") @ self._column(Generator, "renewable")
        storage_loss = self._total("storage/charge_mw") - self._total("storage/discharge_mw")
        self._add("net_renewable_mwh", renewable - lost - storage_loss)
        for consumer in _FLEXIBLE:
            usual = self._of(consumer, "usual_mw")
            extra = (self._of(consumer, "demand_mw") - usual).mean(axis=1, keepdims=True)
            self._add("net_renewable_mwh", -np.maximum(extra, 0).sum(axis=2))
            self._add("nominal_demand_mwh", usual.sum(axis=2))

        year = study.timeline.stages[self._stage].year
        mw_by_profile: dict[str | None, float] = defaultdict(float)
        for load in study.rows(Load):
            if load.first_year <= year <= (load.last_year or year):
                mw_by_profile[load.profile] += load.p_mw - load.feed_in_mw
        for profile, mw in mw_by_profile.items():
            self._add("nominal_demand_mwh", mw * self._factor(ALL_LOADS) * self._profile(profile))

    def _emit(self, kg_per_hour: Floats) -> None:
        self._add("emitted_kg", kg_per_hour)
        self._pay("carbon", self._study.settings.emissions.price_per_kg * self._factor(CARBON_PRICE) * kg_per_hour)

    def _pay(self, kind: str, per_hour: Floats) -> None:
        self._result.costs[kind] += self._yearly(per_hour)
        self._add("gross_cost", np.abs(per_hour))

    def _add(self, name: str, per_hour: Floats) -> None:
        self._result.sums[name] += self._yearly(per_hour)

    def _yearly(self, per_hour: Floats) -> float:
        return float(self._hours @ per_hour.mean(axis=1))

    def _of(self, kind: type[Row], quantity: str) -> Floats:
        return self._quantities.get(f"{kind.TABLE}/{quantity}", np.zeros((*self._shape, 0)))

    def _total(self, quantity: str) -> Floats:
        """The sum of a "table/quantity" over its rows, of which there may be none."""
        return np.asarray(self._quantities.get(quantity, np.zeros((*self._shape, 0))).sum(axis=2))

    def _column(self, kind: type[Row], name: str) -> Floats:
        return np.array([getattr(row, name) for row in self._study.rows(kind)], dtype=float)

    def _profile(self, name: str | None) -> Floats:
        if name is None:
            return np.ones(self._shape)
        return self._study.profiles[name][self._scenarios] * self._factor(name)

    def _factor(self, name: str) -> float:
        return float(self._study.timeline.factor(name)[self._stage])
