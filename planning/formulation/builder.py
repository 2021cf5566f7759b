"""The words in which a device, a bus or a branch writes its part of the operation model."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from decomposition.arrays import Floats
from decomposition.problem.linear import ElasticConstraint
from decomposition.pyomo_io.imports import pyo
from planning.data.schema import Row
from planning.data.series import InjectionBounds, Series
from planning.data.settings import NetworkModel
from planning.devices.base import Account, Asset, Device

if TYPE_CHECKING:
    from planning.formulation.operation import Operation

Steps: TypeAlias = Any  # an array of expressions, one a step; or one expression or number, which holds in all
Rules: TypeAlias = list[Any]  # Pyomo constraints, one a step

AGAINST_WASTE = "against waste"  # marks the rows that only a store which runs both ways can violate
SHORTFALLS = "shortfalls/amount"

# Tangents at these angles hold apparent power within 0.08 %, and exactly at Q = 0.
_CIRCLE = np.arange(-20, 60) * np.pi / 40


class BlockBuilder:
    """The Pyomo block of one device, bus or branch."""

    def __init__(self, operation: "Operation", row: Row, block: pyo.Block) -> None:
        self._operation = operation
        self._row = row
        self._block = block
        self.study = operation.study
        self._model = operation.model
        self.settings = operation.study.settings
        self.block_losses = self.settings.network.model == NetworkModel.BLOCK_LOSSES
        block.rules = pyo.ConstraintList()

    def series(self, series: Series) -> Steps:
        known = self._operation.series
        if series not in known:
            values = series.by_scenario(self.study)
            if series.profile is None and (series.by_stage(self.study) == 1).all() and (values == values[0]).all():
                return values[0].astype(object) if series.shape else 1.0
            known[series] = np.array([self._model.data.add() for _ in values[0]], dtype=object)
        return known[series]

    def capacity(self, per_unit: float, existing: float, series: Series | None = None) -> Steps:
        """An asset's existing capacity and that of its new units in service, times a series."""
        assert isinstance(self._row, Asset)
        series = series or Series()
        total = 0.0
        if existing:
            total = existing * self.series(replace(series, last_year=self._row.last_year))
        if self._row.max_units:
            units = np.array([self._operation.new_units[self._row.name]], dtype=object)
            total = total + per_unit * self.series(series) * units
        return total

    @property
    def voltage(self) -> Steps:
        """At a device's bus, squared."""
        return self._operation.voltage(self._bus)

    def variable(self, name: str, lower: Steps = None, upper: Steps = None, integral: bool = False) -> Steps:
        """A whole one needs numbers for its bounds."""
        plain = [bound if isinstance(bound, float | int) and abs(bound) < inf else None for bound in (lower, upper)]
        component = pyo.Var(
            range(self.study.steps), bounds=tuple(plain), domain=pyo.Integers if integral else pyo.Reals
        )
        self._block.add_component(name, component)
        variable = np.array(list(component.values()), dtype=object)
        if isinstance(lower, np.ndarray):
            self.at_most(lower, variable)
        if isinstance(upper, np.ndarray):
            self.at_most(variable, upper)
        return variable

    def single(self, name: str) -> Steps:
        """A variable that has one value for the whole scenario, and is not negative. It is made on first use."""
        if self._block.component(name) is None:
            self._block.add_component(name, pyo.Var(bounds=(0, None)))
        return np.array([self._block.component(name)], dtype=object)

    def overall(self, lower: float | None, steps: Steps, upper: float | None) -> None:
        """Bounds on a mean over the steps."""
        terms = list(steps) if isinstance(steps, np.ndarray) else [steps]
        self._block.rules.add((lower, pyo.quicksum(terms) / len(terms), upper))

    def equal(self, left: Steps, right: Steps) -> Rules:
        return [self._block.rules.add((difference, 0)) for difference in self.each(left - right)]

    def at_most(self, left: Steps, right: Steps, blame: str = "", unit: str = "", weight: float = 1.0) -> Rules:
        """With `blame`, this is a limit that an infeasible study is said to miss: the lightest first."""
        rules = [self._block.rules.add((None, difference, 0)) for difference in self.each(left - right)]
        for number, rule in zip(self.study.step_numbers, rules, strict=True) if blame else ():
            when = f"in step {number}, " if self.study.steps > 1 else ""
            self._model.elastic_rows[rule] = ElasticConstraint(f"{when}{self._row.label} {blame}", unit, weight)
        return rules

    def cone(self, x: Steps, y: Steps, z: Steps, contacts: Floats, factor: float = 1.0) -> None:
        """x**2 <= factor * y * z, by its tangents at these values of x / z."""
        for one_x, one_y, one_z in zip(x, y, z, strict=True):
            self._model.tangents[self._block.rules.add(one_x**2 <= factor * one_y * one_z)] = contacts

    def circle(self, p: Steps, q: Steps, s: Steps) -> None:
        """p**2 + q**2 <= s**2, by its tangents."""
        for one_p, one_q, one_s in zip(p, q, s, strict=True):
            self._model.tangents[self._block.rules.add(one_p**2 + one_q**2 <= one_s**2)] = _CIRCLE

    def never_both(
        self,
        one: Steps,
        other: Steps,
        capacity: Steps,
        most: float,
        fault: str = "charges while it discharges",
        implied: Sequence[tuple[Steps, Steps]] = (),
    ) -> None:
        """Two variables that exclude each other.

        An LP cannot say so, so its solver has to, and the AC check tests it. `implied` are further pairs of a left and
        a right side that hold because of it.
        """
        self._operation.exclusive[f"{self._row.label} {fault}"] = (one, other)
        for left, right in ((one + other, capacity), *implied) if self._operation.limits_waste else ():
            self._operation.marked[AGAINST_WASTE] += self.at_most(left, right)
        if self._operation.repairable:
            for flow in (one, other):
                self.at_most(flow, most * (1 - self._operation.own("barred")))

    def inject(self, p: Steps, q: Steps, bounds: InjectionBounds, real_q: Steps = None) -> None:
        operation = self._operation
        bus = self._bus
        operation.p[bus] = operation.p[bus] + p
        operation.q[bus] = operation.q[bus] + q
        operation.real_q[bus] = operation.real_q[bus] + (q if real_q is None else real_q)
        operation.injection_bounds.append((bus, bounds))

    def supply(self, p: Steps, q: Steps) -> None:
        """What a feeder draws at its root. The AC check finds this for itself."""
        self._operation.supplied_p[self._bus] = p
        self._operation.supplied_q[self._bus] = q

    def pay(self, kind: str, per_hour: Steps) -> None:
        self._operation.costs.setdefault(kind, []).extend(self.each(per_hour))

    def steer(self, per_hour: Steps) -> None:
        self._operation.steering.extend(self.each(per_hour))

    def count(self, account: Account, amount: Steps) -> None:
        self._operation.counts[account].append((self._row, self.each(amount)))

    def shed(self, mw: Steps, price: float | None) -> None:
        self.pay("unserved", (self.settings.network.unserved_cost_per_mwh if price is None else price) * mw)
        self.count(Account.SHED, mw)

    def fall_short(self, what: str, amount: Steps, price: float | None = None) -> None:
        """Names an amount that is missing in the results, and prices each hour of it. `what` ends in its unit."""
        if price is not None:
            self.pay("shortfall", price * amount)
        self._operation.reports[SHORTFALLS][f"{self._row.label}: {what}"] = self.each(amount)

    def report(self, **quantities: Steps) -> None:
        """Puts quantities in the results. Each name ends in its unit."""
        for quantity, steps in quantities.items():
            self._operation.reports[f"{self._row.TABLE}/{quantity}"][self._row.name] = self.each(steps)

    @property
    def _bus(self) -> int:
        assert isinstance(self._row, Device)
        return self.study.tree.index[self._row.bus]

    def each(self, steps: Steps) -> list[Any]:
        """One expression for each step."""
        values = list(steps) if isinstance(steps, np.ndarray) else [steps]
        return values if len(values) == self.study.steps else values * self.study.steps
