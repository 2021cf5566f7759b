"""The builder with which a device, a bus or a branch writes its block of the operation model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from typing import Any, TypeAlias

import numpy as np
import pyomo.core as pyo

from decomposition.arrays import Floats
from decomposition.problem.linear import ElasticConstraint
from planning.data.schema import Row
from planning.data.series import InjectionBounds, Series
from planning.data.settings import NetworkModel
from planning.data.units import Base
from planning.devices.base import Asset, Device
from planning.devices.contract import Account, Steps
from planning.formulation.ledger import OperationLedger

Rules: TypeAlias = list[Any]  # Pyomo constraints, one for each step

LAZY = "lazy"  # marks the rows that are seldom violated, so that a solver may leave them out until they are
SHORTFALLS = "shortfalls/amount"  # the quantity of the results that `fall_short` writes to

# Tangents at these 80 angles hold apparent power within 0.08 %, and exactly at Q = 0.
_CIRCLE_ANGLES = np.arange(-20, 60) * np.pi / 40


class BlockBuilder:
    """Adds variables and constraints to the Pyomo block of one row of a study, and enters its terms in the ledger.

    `voltage_at` gives the squared voltage at a bus, and `cut_off_at` whether an outage has cut it off.
    """

    def __init__(
        self,
        ledger: OperationLedger,
        row: Row,
        block: pyo.Block,
        voltage_at: Callable[[int], Steps],
        cut_off_at: Callable[[int], Steps],
    ) -> None:
        self.study = ledger.study
        self.settings = ledger.study.settings
        self.block_losses = self.settings.network.model == NetworkModel.BLOCK_LOSSES
        self._ledger = ledger
        self._row = row
        self._block = block
        self._voltage_at = voltage_at
        self._cut_off_at = cut_off_at
        block.rules = pyo.ConstraintList()

    # What a block can read.

    def series(self, series: Series) -> Steps:
        """The values of a series: numbers if they are the same in every subproblem, and otherwise symbols."""
        symbols = self._ledger.series
        if series not in symbols:
            values = series.by_scenario(self.study)  # scenario x step
            is_constant = (
                series.profile is None and (series.by_stage(self.study) == 1).all() and (values == values[0]).all()
            )
            if is_constant:
                return values[0].astype(object) if series.shape else 1.0
            symbols[series] = np.array([self._ledger.model.data.add() for _ in values[0]], dtype=object)
        return symbols[series]

    @property
    def may_be_cut_off(self) -> bool:
        return bool(self.study.outages[self._bus])

    def unless_cut_off(self, amount_of: Callable[[Series], Steps], series: Series, most: float) -> Steps:
        outage = self.study.outages[self._bus]
        if outage.is_certain:
            return amount_of(outage.interrupted(series))
        return amount_of(series) - most * series.highest(self.study) * self._cut_off_at(self._bus)

    def capacity(
        self, per_unit: float, existing: float, series: Series | None = None, existing_trend: str | None = None
    ) -> Steps:
        """An asset's existing capacity plus that of its new units in service, times a series."""
        assert isinstance(self._row, Asset)
        series = series or Series()
        total = 0.0
        if existing:
            total = existing * self.series(
                replace(series, last_year=self._row.last_year, trend=existing_trend or series.trend)
            )
        if self._row.max_units:
            units = np.array([self._ledger.new_units[self._row.name]], dtype=object)
            total = total + per_unit * self.series(series) * units
        return total

    @property
    def voltage(self) -> Steps:
        """The squared voltage at the device's bus."""
        return self._voltage_at(self._bus)

    def susceptance(self, mvar: Steps) -> Steps:
        """What a susceptance at the device's bus supplies. That is 0 here if the power flow adds it."""
        assert isinstance(self._row, Device)
        if self._ledger.susceptances is None:
            return mvar * self.voltage
        self._ledger.susceptances[self._row] = self.each(mvar)
        return 0.0

    # Variables.

    def variable(self, name: str, lower: Steps = None, upper: Steps = None, integral: bool = False) -> Steps:
        """Adds a variable for each step.

        A bound that is a number becomes a bound of the variable, and one that is an array becomes constraints. An
        integral variable needs numbers for both.
        """
        component = pyo.Var(
            range(self.study.steps),
            bounds=(_finite_number(lower), _finite_number(upper)),
            domain=pyo.Integers if integral else pyo.Reals,
        )
        self._block.add_component(name, component)
        variable = np.array(list(component.values()), dtype=object)
        if isinstance(lower, np.ndarray):
            self.at_most(lower, variable)
        if isinstance(upper, np.ndarray):
            self.at_most(variable, upper)
        return variable

    def single(self, name: str) -> Steps:
        """A non-negative variable that has one value for all steps of a scenario. It is created on first use."""
        if self._block.component(name) is None:
            self._block.add_component(name, pyo.Var(bounds=(0, None)))
        return np.array([self._block.component(name)], dtype=object)

    # Constraints.

    def equal(self, left: Steps, right: Steps) -> Rules:
        """Requires left == right in each step."""
        return [self._block.rules.add((difference, 0)) for difference in self.each(left - right)]

    def at_most(self, left: Steps, right: Steps, violation: str = "", unit: str = "", weight: float = 1.0) -> Rules:
        """Requires left <= right in each step.

        With `violation`, the constraint is elastic: where a study is infeasible, a message can say that the row
        "<violation> by <amount> <unit>". A violation counts `weight` times its amount, so the lightest gives way first.
        """
        rules = [self._block.rules.add((None, difference, 0)) for difference in self.each(left - right)]
        if violation:
            base = self.study.base.of(unit)
            for number, rule in zip(self.study.step_numbers, rules, strict=True):
                when = f"in step {number}, " if self.study.steps > 1 else ""
                description = f"{when}{self._row.label} {violation}"
                self._ledger.model.elastic_rows[rule] = ElasticConstraint(description, unit, weight, base)
        return rules

    def force(self, least: Steps, output: Steps, violation: str, unit: str) -> None:
        elastic_rows = self._ledger.model.elastic_rows
        for rule in self.at_most(least, output, violation, unit):
            elastic_rows[rule] = replace(elastic_rows[rule], is_forcing=True)

    def seldom_at_most(self, left: Steps, right: Steps) -> None:
        self._ledger.marked[LAZY] += self.at_most(left, right)

    def overall(self, lower: float | None, steps: Steps, upper: float | None) -> None:
        """Bounds the mean of the given expressions. A bound of None is left out."""
        terms = _as_list(steps)
        self._block.rules.add((lower, pyo.quicksum(terms) / len(terms), upper))

    def limit_yearly(self, excess: Steps, violation: str, unit: str) -> None:
        elastic = ElasticConstraint(f"{self._row.label} {violation}", unit, base=self.study.base.of(unit))
        self._ledger.yearly_limits.append((self.each(excess), elastic))

    def cone(self, x: Steps, y: Steps, z: Steps, contacts: Floats, factor: float = 1.0) -> None:
        """Approximates x**2 <= factor * y * z from outside, by its tangents where x / z is one of `contacts`."""
        for x_t, y_t, z_t in zip(x, y, z, strict=True):
            rule = self._block.rules.add(x_t**2 <= factor * y_t * z_t)
            self._ledger.model.tangents[rule] = contacts

    def circle(self, p: Steps, q: Steps, s: Steps) -> None:
        """Approximates p**2 + q**2 <= s**2 from outside, by a polygon of tangents."""
        for p_t, q_t, s_t in zip(p, q, s, strict=True):
            rule = self._block.rules.add(p_t**2 + q_t**2 <= s_t**2)
            self._ledger.model.tangents[rule] = _CIRCLE_ANGLES

    def never_both(
        self,
        one: Steps,
        other: Steps,
        capacity: Steps,
        most: float,
        fault: str = "charges while it discharges",
        implied: Sequence[tuple[Steps, Steps]] = (),
    ) -> None:
        """Declares that two variables may not both be positive in one step.

        An LP cannot express such complementarity. The pair is recorded, so that a solver can enforce it and the AC
        check can test it. `fault` is how that check describes a violation.

        Each variable is at most `capacity`, so complementarity implies one + other <= capacity. `implied` has further
        valid inequalities, each as (left, right) for left <= right. `most` is the largest capacity of any plan.
        """
        ledger = self._ledger
        ledger.exclusive[f"{self._row.label} {fault}"] = (one, other)
        if ledger.limits_waste:
            for left, right in [(one + other, capacity), *implied]:
                self.seldom_at_most(left, right)
        if ledger.repairable:
            for flow in (one, other):
                barred = ledger.repair_parameter("barred")  # 1 where a repair forbids this direction
                self.at_most(flow, most * (1 - barred))

    # What a block contributes to the rest of the model.

    def inject(self, p: Steps, q: Steps, bounds: InjectionBounds, real_q: Steps = None) -> None:
        """Feeds power into the device's bus. `bounds` must hold for it under every plan.

        `real_q` is the reactive power that the AC check injects, where the model's `q` is not the physical one.
        """
        self._ledger.inject(self._bus, p, q, bounds, real_q)

    def supply(self, p: Steps, q: Steps) -> None:
        """Supplies power at the root of a feeder. That is the AC check's slack bus, so the check does not inject it."""
        self._ledger.supplied_p[self._bus] = p
        self._ledger.supplied_q[self._bus] = q

    def pay(self, kind: str, per_hour: Steps) -> None:
        """Adds a cost, which the results list under `kind`."""
        self._ledger.costs.setdefault(kind, []).extend(self.each(per_hour))

    def steer(self, per_hour: Steps) -> None:
        """Adds a term to the objective that guides the dispatch, but is not reported as a cost."""
        self._ledger.steering.extend(self.each(per_hour))

    def count(self, account: Account, amount: Steps) -> None:
        """Adds an amount to one of the totals that reserves and yearly limits read."""
        self._ledger.counts[account].append((self._row, self.each(amount)))

    def shed(self, mw: Steps, price: float | None) -> None:
        """Prices and counts load that is shed. Without a price of its own, it has that of the study."""
        if price is None:
            price = self.settings.network.unserved_cost_per_mwh
        self.pay("unserved", price * mw)
        self.count(Account.SHED, mw)

    def fall_short(self, what: str, amount: Steps, price: float | None = None) -> None:
        """Lists a missing amount among the results' shortfalls, and prices each hour of it. `what` ends in its unit."""
        if price is not None:
            self.pay("shortfall", price * amount)
        self._ledger.reports[SHORTFALLS][f"{self._row.label}: {what}"] = self.each(amount)

    def report(self, **quantities: Steps) -> None:
        """Puts quantities in the results. Each name ends in its unit."""
        for quantity, steps in quantities.items():
            self._ledger.reports[f"{self._row.TABLE}/{quantity}"][self._row.name] = self.each(steps)

    def each(self, steps: Steps) -> list[Any]:
        """Broadcasts a quantity to a list with one expression for each step."""
        values = _as_list(steps)
        return values if len(values) == self.study.steps else values * self.study.steps

    @property
    def _bus(self) -> int:
        assert isinstance(self._row, Device)
        return self.study.tree.index[self._row.bus]


def shortfall_base(name: str, base: Base) -> float:
    """The base of a shortfall's amount, by the unit in which its name ends."""
    return base.of(name.rpartition(", ")[2])


def _as_list(steps: Steps) -> list[Any]:
    return list(steps) if isinstance(steps, np.ndarray) else [steps]


def _finite_number(bound: Steps) -> float | None:
    return bound if isinstance(bound, float | int) and abs(bound) < inf else None
