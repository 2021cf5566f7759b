"""The Pyomo model of one scenario, and the words in which devices and networks write their part of it.

A quantity is an array with one Pyomo expression for each step, so an equation is written once for all
steps. The objective is the mean cost per hour.
"""

from collections import defaultdict
from dataclasses import replace
from math import inf
from typing import Any, TypeAlias

import numpy as np

from decomposition.arrays import Floats
from decomposition.modelling import pyo
from decomposition.recourse import Soft
from planning.devices.base import Asset, Device
from planning.schema import Row
from planning.series import Reach, Series
from planning.settings import NetworkModel
from planning.study import Study

Steps: TypeAlias = Any  # an array of expressions, one a step; or a number, which holds in every step

# Tangents at these angles hold apparent power within 0.08 %, and exactly at Q = 0.
_CIRCLE = np.arange(-20, 60) * np.pi / 40


class Operation:
    """With `repairable`, the model has data of its own in each subproblem, by which a repair restricts it."""

    def __init__(self, study: Study, repairable: bool) -> None:
        self.study, self.repairable = study, repairable
        self.model = model = pyo.ConcreteModel()
        model.soft, model.tangents = pyo.Suffix(datatype=None), pyo.Suffix(datatype=None)
        model.data, model.own_data = pyo.VarList(), pyo.VarList()
        model.new_units = pyo.Var(range(len(study.candidates)))
        self.new_units = {asset.name: model.new_units[i] for i, asset in enumerate(study.candidates)}
        self.series: dict[Series, Steps] = {}
        self.own_data: dict[str, list[int]] = defaultdict(list)  # the places of each kind

        # By bus. Devices inject and substations supply; `real_q` is what the AC check injects.
        self.p, self.q, self.real_q, self.supplied_p, self.supplied_q = (
            defaultdict[int, Steps](float) for _ in range(5)
        )
        self.reaches: list[tuple[int, Reach]] = []
        self.costs: dict[str, list[Any]] = {kind: [] for kind in ("energy", "generation", "losses", "unserved")}
        self.steering: list[Any] = []  # terms of the objective that are no cost
        self.counts: dict[str, list[Any]] = defaultdict(list)
        self.reports: dict[str, dict[str, Steps]] = defaultdict(dict)  # by "table/quantity", then by name
        self.exclusive: dict[str, tuple[Steps, Steps]] = {}
        self._parts = 0

    def part(self, row: Row) -> "Part":
        self._parts += 1
        block = pyo.Block(concrete=True)
        self.model.add_component(f"{row.KEY}{self._parts}", block)
        return Part(self, row, block)

    def mean(self, terms: list[Any]) -> Any:
        return pyo.quicksum(terms) / self.study.steps

    def own(self, kind: str) -> Steps:
        """A datum for each step, which is 0 until a repair sets it."""
        first = len(self.model.own_data)
        self.own_data[kind] += range(first, first + self.study.steps)
        return np.array([self.model.own_data.add() for _ in range(self.study.steps)], dtype=object)


class Part:
    """The Pyomo block of one device, bus or branch."""

    def __init__(self, operation: Operation, row: Row, block: pyo.Block) -> None:
        self._operation, self._row, self._block = operation, row, block
        self._study, self._model = operation.study, operation.model
        self.settings = operation.study.settings
        self.block_losses = self.settings.network.model == NetworkModel.BLOCK_LOSSES
        block.rules = pyo.ConstraintList()

    def series(self, series: Series) -> Steps:
        known = self._operation.series
        if series not in known:
            if series.profile is None and (series.by_stage(self._study) == 1).all():
                return 1.0
            width = series.by_scenario(self._study).shape[1]
            known[series] = np.array([self._model.data.add() for _ in range(width)], dtype=object)
        return known[series]

    def capacity(self, per_unit: float, existing: float, profile: str | None = None) -> Steps:
        """An asset's existing capacity and that of its new units in service, times a profile."""
        assert isinstance(self._row, Asset)
        series, total = Series(profile), 0.0
        if existing:
            total = existing * self.series(replace(series, last_year=self._row.last_year))
        if self._row.max_units:
            units = np.array([self._operation.new_units[self._row.name]], dtype=object)
            total = total + per_unit * self.series(series) * units
        return total

    def variable(self, name: str, lower: Steps = None, upper: Steps = None) -> Steps:
        plain = [bound if isinstance(bound, float | int) and abs(bound) < inf else None for bound in (lower, upper)]
        component = pyo.Var(range(self._study.steps), bounds=tuple(plain))
        self._block.add_component(name, component)
        variable = np.array(list(component.values()), dtype=object)
        if isinstance(lower, np.ndarray):
            self.at_most(lower, variable)
        if isinstance(upper, np.ndarray):
            self.at_most(variable, upper)
        return variable

    def equal(self, left: Steps, right: Steps) -> None:
        for difference in self._each(left - right):
            self._block.rules.add((difference, 0))

    def at_most(self, left: Steps, right: Steps, blame: str = "", unit: str = "", weight: float = 1.0) -> None:
        """With `blame`, this is a limit that an infeasible study is said to miss: the lightest first."""
        for number, difference in zip(self._study.step_numbers, self._each(left - right), strict=True):
            rule = self._block.rules.add((None, difference, 0))
            if blame:
                when = f"in step {number}, " if self._study.steps > 1 else ""
                self._model.soft[rule] = Soft(f"{when}{self._row.label} {blame}", unit, weight)

    def cone(self, x: Steps, y: Steps, z: Steps, contacts: Floats, factor: float = 1.0) -> None:
        """x**2 <= factor * y * z, by its tangents at these values of x / z."""
        for one_x, one_y, one_z in zip(x, y, z, strict=True):
            self._model.tangents[self._block.rules.add(one_x**2 <= factor * one_y * one_z)] = contacts

    def circle(self, p: Steps, q: Steps, s: Steps) -> None:
        """p**2 + q**2 <= s**2, by its tangents."""
        for one_p, one_q, one_s in zip(p, q, s, strict=True):
            self._model.tangents[self._block.rules.add(one_p**2 + one_q**2 <= one_s**2)] = _CIRCLE

    def never_both(self, one: Steps, other: Steps, capacity: Steps, most: float) -> None:
        """Two flows that exclude each other. An LP cannot say so, so the AC check tests and repairs it."""
        self._operation.exclusive[self._row.label] = (one, other)
        if self._operation.repairable:
            self.at_most(one + other, capacity)
            for flow in (one, other):
                self.at_most(flow, most * (1 - self._operation.own("barred")))

    def inject(self, p: Steps, q: Steps, reach: Reach, real_q: Steps = None) -> None:
        operation, bus = self._operation, self._bus
        operation.p[bus] = operation.p[bus] + p
        operation.q[bus] = operation.q[bus] + q
        operation.real_q[bus] = operation.real_q[bus] + (q if real_q is None else real_q)
        operation.reaches.append((bus, reach))

    def supply(self, p: Steps, q: Steps) -> None:
        """What a feeder draws at its root. The AC check finds this for itself."""
        self._operation.supplied_p[self._bus], self._operation.supplied_q[self._bus] = p, q

    def pay(self, kind: str, per_hour: Steps) -> None:
        self._operation.costs.setdefault(kind, []).extend(self._each(per_hour))

    def steer(self, per_hour: Steps) -> None:
        self._operation.steering.extend(self._each(per_hour))

    def count(self, account: str, mw: Steps) -> None:
        """Adds to a total that a yearly limit reads."""
        self._operation.counts[account].extend(self._each(mw))

    def report(self, **quantities: Steps) -> None:
        """Puts quantities in the results. Each name ends in its unit."""
        for quantity, steps in quantities.items():
            self._operation.reports[f"{self._row.TABLE}/{quantity}"][self._row.name] = self._each(steps)

    @property
    def _bus(self) -> int:
        assert isinstance(self._row, Device)
        return self._study.tree.index[self._row.bus]

    def _each(self, steps: Steps) -> list[Any]:
        values = list(steps) if isinstance(steps, np.ndarray) else [steps]
        return values if len(values) == self._study.steps else values * self._study.steps
