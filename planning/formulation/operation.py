"""The Pyomo model of one scenario, to which each device, bus and branch adds its part.

A quantity is an array with one Pyomo expression for each step, so an equation is written once for all
steps. The objective is the mean cost per hour.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from decomposition.pyomo_io.imports import pyo
from planning.data.schema import Row
from planning.data.series import InjectionBounds, Series
from planning.devices.base import Account
from planning.formulation.builder import BlockBuilder, Steps
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.study import Study


class Operation:
    """With `repairable`, the model has data of its own in each subproblem, by which a repair restricts it."""

    def __init__(
        self, study: Study, repairable: bool, epsilon: EpsilonConstraint | None, tick: Callable[[], None]
    ) -> None:
        self.study = study
        self.repairable = repairable
        self.limits_waste = repairable
        self.epsilon = epsilon
        self._tick = tick
        self.model = model = pyo.ConcreteModel()
        model.elastic_rows, model.tangents, model.levels = (pyo.Suffix(datatype=None) for _ in range(3))
        model.data = pyo.VarList()
        model.own_data = pyo.VarList()
        # The links: new units in service, ways in use, and the level of a limit that is swept.
        model.linking_variables = pyo.VarList()
        self.new_units = {asset.name: model.linking_variables.add() for asset in study.candidates}
        self.in_use = [np.array([model.linking_variables.add()], dtype=object) for _ in study.topology.options]
        self._level: Any = model.linking_variables.add() if epsilon else None
        self.series: dict[Series, Steps] = {}
        self.own_data: dict[str, list[int]] = defaultdict(list)  # the places of each kind

        # By bus. Devices inject and substations supply; `real_q` is what the AC check injects.
        self.p, self.q, self.real_q, self.supplied_p, self.supplied_q = (
            defaultdict[int, Steps](float) for _ in range(5)
        )
        self.injection_bounds: list[tuple[int, InjectionBounds]] = []
        self.costs: dict[str, list[Any]] = {kind: [] for kind in ("energy", "generation", "losses", "unserved")}
        self.steering: list[Any] = []  # terms of the objective that are no cost
        self.counts: dict[Account, list[tuple[Any, list[Any]]]] = defaultdict(list)
        self.reports: dict[str, dict[str, Steps]] = defaultdict(dict)  # by "table/quantity", then by name
        self.exclusive: dict[str, tuple[Steps, Steps]] = {}
        self.voltages: dict[int, Steps] = {}  # by bus
        self.marked: dict[str, list[Any]] = defaultdict(list)  # constraints that a solver has to find again
        self._blocks = 0

    def builder(self, row: Row) -> BlockBuilder:
        self._tick()
        self._blocks += 1
        block = pyo.Block(concrete=True)
        self.model.add_component(f"{row.KEY}{self._blocks}", block)
        return BlockBuilder(self, row, block)

    def voltage(self, bus: int) -> Steps:
        """Squared. It is made on first use, after those of the roots."""
        study = self.study
        for root, source in zip(study.tree.roots, study.sources, strict=True) if not self.voltages else ():
            levels = np.square(source.held_vm(study))
            self.voltages[root] = self.builder(study.tree.buses[root]).variable(
                "v", float(levels[0]), float(levels[-1])
            )
            for v in self.voltages[root] if len(levels) > 1 else ():
                self.model.levels[v] = levels
        if bus not in self.voltages:
            self.voltages[bus] = self.builder(study.tree.buses[bus]).variable("v")
        return self.voltages[bus]

    def level(self, measure: Measure) -> Any:
        """Of a yearly limit."""
        if self.epsilon and self.epsilon.measure is measure:
            return self.epsilon.scale * self._level
        return measure.limit(self.study.settings)

    def mean(self, terms: list[Any]) -> Any:
        return pyo.quicksum(terms) / self.study.steps

    def mean_of(self, account: Account) -> Any:
        return self.mean([term for _, terms in self.counts[account] for term in terms])

    def total(self, account: Account, feeder: int) -> Steps:
        """Over the devices of one feeder."""
        tree = self.study.tree
        there = [t for row, t in self.counts[account] if tree.feeder[tree.index[row.bus]] == feeder]
        return np.array([pyo.quicksum(terms[step] for terms in there) for step in range(self.study.steps)], object)

    def own(self, kind: str) -> Steps:
        """A datum for each step, which is 0 until a repair sets it."""
        first = len(self.model.own_data)
        self.own_data[kind] += range(first, first + self.study.steps)
        return np.array([self.model.own_data.add() for _ in range(self.study.steps)], dtype=object)
