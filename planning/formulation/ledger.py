"""What the blocks of the operation model share: the symbols that they read, and the terms that they contribute."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.core as pyo

from decomposition.problem.linear import ElasticConstraint
from planning.data.series import InjectionBounds, Series
from planning.devices.base import Device
from planning.devices.contract import Account, Steps
from planning.study.study import Study

_STANDARD_COSTS = ("energy", "generation", "losses", "unserved")  # every result lists these, even where they are 0


class OperationLedger:
    """The Pyomo model of one scenario, and the terms that its blocks have contributed so far.

    One model serves every scenario and year. What differs between them is a symbol in it, of one of three kinds:

    - `model.linking_variables` stand for the decisions of the first stage.
    - `model.data` stand for the values of profiles and trends.
    - `model.own_data` are set for each subproblem by a repair. Only a `repairable` model has them.
    """

    def __init__(self, study: Study, repairable: bool) -> None:
        self.study = study
        self.repairable = repairable
        self.limits_waste = repairable  # whether `BlockBuilder.never_both` adds its valid inequalities

        model = pyo.ConcreteModel()
        model.elastic_rows = pyo.Suffix(datatype=None)  # the compiler's module explains these three suffixes
        model.tangents = pyo.Suffix(datatype=None)
        model.levels = pyo.Suffix(datatype=None)
        model.data = pyo.VarList()
        model.own_data = pyo.VarList()
        model.linking_variables = pyo.VarList()
        self.model = model

        # The linking variables, in the order of `Investment.linking_columns`: the new units in service of each
        # candidate, and whether each optional arc is in use.
        self.new_units = {asset.name: model.linking_variables.add() for asset in study.candidates}
        self.in_use = [np.array([model.linking_variables.add()], dtype=object) for _ in study.topology.options]
        self.series: dict[Series, Steps] = {}  # the symbols in `model.data` that stand for each series
        self.own_data_positions: dict[str, list[int]] = defaultdict(list)  # by kind, within `model.own_data`

        # Power by bus, in MW and Mvar.
        self.p: dict[int, Steps] = defaultdict(float)  # injected by devices
        self.q: dict[int, Steps] = defaultdict(float)
        self.real_q: dict[int, Steps] = defaultdict(float)  # what the AC check injects in place of `q`
        self.supplied_p: dict[int, Steps] = defaultdict(float)  # supplied at the root of a feeder
        self.supplied_q: dict[int, Steps] = defaultdict(float)
        self.injection_bounds: list[tuple[int, InjectionBounds]] = []  # of each device, with its bus
        self.susceptances: dict[Device, list[Any]] | None = None  # by step, in a model that leaves them to a power flow

        self.costs: dict[str, list[Any]] = {kind: [] for kind in _STANDARD_COSTS}  # terms per hour, by kind
        self.steering: list[Any] = []  # terms of the objective that are not reported as costs
        self.counts: dict[Account, list[tuple[Any, list[Any]]]] = defaultdict(list)  # each row, and its terms by step
        self.yearly_limits: list[tuple[list[Any], ElasticConstraint]] = []  # of single devices, with terms by step
        self.reports: dict[str, dict[str, Steps]] = defaultdict(dict)  # by "table/quantity", then by the row's name
        self.exclusive: dict[str, tuple[Steps, Steps]] = {}  # pairs that may not both be positive, by their fault
        self.marked: dict[str, list[Any]] = defaultdict(list)  # constraints that a solver has to find again, by label

    def inject(self, bus: int, p: Steps, q: Steps, bounds: InjectionBounds, real_q: Steps = None) -> None:
        """Feeds power into a bus, as `BlockBuilder.inject` explains."""
        self.p[bus] = self.p[bus] + p
        self.q[bus] = self.q[bus] + q
        self.real_q[bus] = self.real_q[bus] + (q if real_q is None else real_q)
        self.injection_bounds.append((bus, bounds))

    def repair_parameter(self, kind: str) -> Steps:
        """Adds a parameter for each step, which is 0 until a repair sets it."""
        steps = self.study.steps
        first = len(self.model.own_data)
        self.own_data_positions[kind].extend(range(first, first + steps))
        return np.array([self.model.own_data.add() for _ in range(steps)], dtype=object)
