"""A study as a two-stage program, and the way back from a solution to named quantities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Group, Program, Scenarios
from decomposition.pyomo_io.compiler import Form, Symbols, compile_recourse
from decomposition.pyomo_io.imports import pyo
from decomposition.second_stage.subproblems import Operated
from planning.data.scenarios import Scenario
from planning.data.settings import NetworkModel
from planning.formulation.investment import Investment
from planning.formulation.networks import block_losses
from planning.formulation.networks.balance import connect
from planning.formulation.networks.branch_flow import BranchFlow
from planning.formulation.operation import Operation
from planning.formulation.rules.outages import allow_for_outages
from planning.formulation.rules.reserves import keep_reserves
from planning.formulation.rules.yearly import yearly_limits
from planning.study.study import Study

NODAL_PRICES = ("buses/price_per_mwh", "buses/price_per_mvarh")  # of further demand, active and reactive


@dataclass(frozen=True)
class Dispatch:
    """Some scenarios of one stage."""

    scenarios: Ints  # of the program, which has merged the duplicates
    quantities: dict[str, Floats]  # by "table/quantity": scenario x step x row
    costs: Floats  # the mean per hour: scenario x kind
    exclusive: Floats  # flows that may not both be positive: scenario x step x pair x 2


class Model:
    """Each subproblem is one LP, with the network in it. `tick` is called often while it is built."""

    def __init__(
        self,
        study: Study,
        investment: Investment,
        first_stage: LinearProgram,
        merge: bool = True,
        repairable: bool = False,
        tangents: int | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.study = study
        self.investment = investment
        self._tangents = tangents
        operation = Operation(study, repairable, investment.epsilon, tick)
        self._add_devices(operation)
        self._add_network(operation)
        self._add_reserves(operation)
        limits = {name: (usage, blame) for name, usage, blame in yearly_limits(operation)}
        model = operation.model
        costs = [operation.mean(terms) for terms in operation.costs.values()]
        model.cost = pyo.Objective(expr=pyo.quicksum(costs) + operation.mean(operation.steering))
        data = [*model.data.values(), *model.own_data.values()]
        links = list(model.linking_variables.values())
        recourse, symbols = compile_recourse(model, links, data, list(limits.values()), operation.marked, tick)
        scenarios, groups = _data(operation, investment)
        self.place: Ints = np.arange(len(study.hours))  # of each scenario, among the program's
        if merge:
            scenarios, self.place = scenarios.merged()
        own_data = np.zeros((len(groups), len(scenarios.weights), len(model.own_data))) if repairable else None
        self.program = Program(first_stage, recourse, groups, scenarios, own_data, investment.futures)

        self.limits = list(limits)
        self.cost_kinds = list(operation.costs)
        self.injection_bounds = operation.injection_bounds
        self._compile_reports(operation, symbols)
        self._costs = symbols.form(costs)

    def _add_devices(self, operation: Operation) -> None:
        for device in self.study.devices:
            device.operate(operation.builder(device))
        allow_for_outages(operation)

    def _add_network(self, operation: Operation) -> None:
        if self.study.settings.network.model == NetworkModel.BLOCK_LOSSES:
            connect(operation, block_losses.branch)
        else:
            network = BranchFlow(operation, self._tangents)
            connect(operation, network.branch)
            self.max_current_squared = network.max_current_squared

    def _add_reserves(self, operation: Operation) -> None:
        keep_reserves(operation)

    def _compile_reports(self, operation: Operation, symbols: Symbols) -> None:
        self.own_data = {kind: np.array(places) for kind, places in operation.own_data.items()}
        self.names = {quantity.partition("/")[0]: list(rows) for quantity, rows in operation.reports.items()}
        self.exclusive_names = list(operation.exclusive)
        self._forms = {
            quantity: symbols.form(one for steps in rows.values() for one in steps)
            for quantity, rows in operation.reports.items()
        }
        self._exclusive = symbols.form(one for pair in operation.exclusive.values() for steps in pair for one in steps)

    def site_values(self, operated: Operated) -> dict[str, Floats]:
        """By the name of a candidate, and by bus: what one more unit like it would save in these scenarios' hours."""
        return {}

    def dispatch(self, operated: Operated) -> Dispatch:
        count = len(operated.scenarios)
        steps = self.study.steps

        def by_step(form: Form) -> Floats:
            values = form.of(operated.data, operated.values)
            return values.reshape(count, values.shape[1] // steps, steps).swapaxes(1, 2)

        quantities = {quantity: by_step(form) for quantity, form in self._forms.items()}
        # The objective is a mean over the steps, so a dual is a price divided by their number.
        prices = steps * operated.duals.reshape(count, len(self.study.tree.buses), 2, steps).transpose(2, 0, 3, 1)
        quantities |= dict(zip(NODAL_PRICES, prices, strict=True))
        exclusive = by_step(self._exclusive)
        return Dispatch(
            operated.scenarios,
            quantities,
            self._costs.of(operated.data, operated.values),
            exclusive.reshape(count, steps, exclusive.shape[2] // 2, 2),
        )


def _data(operation: Operation, investment: Investment) -> tuple[Scenarios, tuple[Group, ...]]:
    study = operation.study
    stages = operation.study.timeline.stages
    values: list[Floats] = [np.ones((len(study.hours), 1))]
    scales: list[Floats] = [np.ones((len(stages), 1))]
    for series, data in operation.series.items():
        values.append(series.by_scenario(study))
        scales.append(np.repeat(series.by_stage(study)[:, None], len(data), axis=1))
    groups = (
        Group(stage.name, stage.weight, linking_variables, scale)
        for stage, linking_variables, scale in zip(stages, investment.link_columns, np.hstack(scales), strict=True)
    )
    return Scenarios(tuple(s.name for s in study.rows(Scenario)), study.hours, np.hstack(values)), tuple(groups)
