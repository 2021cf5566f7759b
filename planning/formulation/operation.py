"""The operation model: the Pyomo model of one scenario, to which each device, bus and branch adds a block.

Its objective is the mean cost per hour over the scenario's steps.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from planning.data.schema import Row
from planning.data.series import Series
from planning.devices.contract import Account, Steps
from planning.formulation.builder import BlockBuilder
from planning.formulation.ledger import OperationLedger
from planning.study.epsilon_constraint import EpsilonConstraint, Measure
from planning.study.study import Study


class Operation(OperationLedger):
    """A ledger that hands out a builder for each new block, and sums up what the blocks have contributed.

    `tick` is called for each block, so that a long build can be stopped.
    """

    def __init__(
        self, study: Study, repairable: bool, epsilon: EpsilonConstraint | None, tick: Callable[[], None]
    ) -> None:
        super().__init__(study, repairable)
        self.voltages: dict[int, Steps] = {}  # the squared voltages that have been asked for so far, by bus
        self._epsilon = epsilon
        self._epsilon_level: Any = self.model.linking_variables.add() if epsilon else None  # the last linking variable
        self._tick = tick
        self._block_count = 0

    def builder(self, row: Row) -> BlockBuilder:
        """Adds an empty block for a row of the study, and returns its builder. A row may have several blocks."""
        self._tick()
        self._block_count += 1
        block = pyo.Block(concrete=True)
        self.model.add_component(f"{row.KEY}{self._block_count}", block)
        return BlockBuilder(self, row, block, self.voltage, self.cut_off)

    def voltage(self, bus: int) -> Steps:
        """The squared voltage at a bus. Its variable is created on first use, after those of all roots."""
        if not self.voltages:
            self._add_root_voltages()
        if bus not in self.voltages:
            self.voltages[bus] = self.builder(self.study.tree.buses[bus]).variable("v")
        return self.voltages[bus]

    def cut_off(self, bus: int) -> Steps:
        """A quantity that can be 1 while an outage has cut a bus off from the grid, and is 0 otherwise."""
        outage = self.study.outages[bus]
        if not outage.is_certain:
            return self._cut_off_by_switches[bus]
        return 1 - self.builder(self.study.tree.buses[bus]).series(outage.interrupted(Series()))

    @cached_property
    def _cut_off_by_switches(self) -> dict[int, Steps]:
        """A bus with several possible feeders is cut off only if the bus that feeds it is.

        cut_off[child] <= cut_off[parent] + 1 - used        for each arc into the bus
        """
        study = self.study
        builders = {
            bus: self.builder(study.tree.buses[bus])
            for bus, outage in enumerate(study.outages)
            if not outage.is_certain
        }
        cut_off = {bus: builder.variable("cut_off", 0, 1) for bus, builder in builders.items()}
        for arc in study.topology.arcs:
            child = arc.line.child
            parent = arc.line.parent
            if child in cut_off:
                used = 1.0 if arc.option is None else self.in_use[arc.option]
                of_parent = cut_off[parent] if parent in cut_off else self.cut_off(parent)
                builders[child].at_most(cut_off[child], of_parent + 1 - used)
        return cut_off

    def limit_level(self, measure: Measure) -> Any:
        """The level of a yearly limit: a first-stage decision under an epsilon constraint, else a number or None."""
        if self._epsilon and self._epsilon.measure is measure:
            return self._epsilon.scale * self._epsilon_level
        return measure.limit(self.study.settings)

    def mean_per_step(self, terms: list[Any]) -> Any:
        """The sum of terms from all steps, divided by the number of steps."""
        return pyo.quicksum(terms) / self.study.steps

    def mean_of(self, account: Account) -> Any:
        """An account's total over the whole network, as a mean over the steps."""
        return self.mean_per_step([term for _, terms in self.counts[account] for term in terms])

    def feeder_total(self, account: Account, feeder: int) -> Steps:
        """An account's total over the devices of one feeder, in each step."""
        tree = self.study.tree
        by_device = [terms for device, terms in self.counts[account] if tree.feeder[tree.index[device.bus]] == feeder]
        totals = [pyo.quicksum(terms[step] for terms in by_device) for step in range(self.study.steps)]
        return np.array(totals, dtype=object)

    def _add_root_voltages(self) -> None:
        """Each source holds its bus at a set voltage or, with a tap changer, at one of several."""
        study = self.study
        for root, source in zip(study.tree.roots, study.sources, strict=True):
            levels = np.square(source.voltage_set_points(study))
            builder = self.builder(study.tree.buses[root])
            self.voltages[root] = builder.variable("v", float(levels[0]), float(levels[-1]))
            if len(levels) > 1:
                for v in self.voltages[root]:
                    self.model.levels[v] = levels
