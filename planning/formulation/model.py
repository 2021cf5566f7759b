"""A study as a two-stage program, and the way back from a solution to named quantities."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.program import Group, LinearProgram, Program, Scenarios
from decomposition.pyomo_io.compiler import Form, compile_recourse
from decomposition.pyomo_io.imports import pyo
from decomposition.second_stage.subproblems import Operated
from planning.data.settings import NetworkModel
from planning.data.study import Scenario, Study
from planning.formulation.investment import Investment
from planning.formulation.networks import block_losses
from planning.formulation.networks.balance import connect
from planning.formulation.networks.branch_flow import BranchFlow
from planning.formulation.operation import Operation
from planning.formulation.rules.outages import allow_for_outages
from planning.formulation.rules.reserves import keep_reserves
from planning.formulation.rules.yearly import yearly_limits


@dataclass(frozen=True)
class Dispatch:
    """Some scenarios of one stage."""

    scenarios: Ints  # of the program, which has merged the duplicates
    quantities: dict[str, Floats]  # by "table/quantity": scenario x step x row
    costs: Floats  # the mean per hour: scenario x kind
    exclusive: Floats  # flows that may not both be positive: scenario x step x pair x 2


class Model:
    def __init__(
        self,
        study: Study,
        investment: Investment,
        first_stage: LinearProgram,
        merge: bool = True,
        repairable: bool = False,
        tangents: int | None = None,
    ) -> None:
        self.study, self.investment = study, investment
        operation = Operation(study, repairable, investment.epsilon)
        for device in study.devices:
            device.operate(operation.builder(device))
        allow_for_outages(operation)
        if study.settings.network.model == NetworkModel.BLOCK_LOSSES:
            connect(operation, block_losses.branch)
        else:
            network = BranchFlow(operation, tangents)
            connect(operation, network.branch)
            self.max_current_squared = network.max_current_squared

        keep_reserves(operation)
        limits = {name: (usage, blame) for name, usage, blame in yearly_limits(operation)}
        model, costs = operation.model, [operation.mean(terms) for terms in operation.costs.values()]
        model.cost = pyo.Objective(expr=pyo.quicksum(costs) + operation.mean(operation.steering))
        data = [*model.data.values(), *model.own_data.values()]
        recourse, symbols = compile_recourse(model, list(model.linking_variables.values()), data, list(limits.values()))
        scenarios, groups = _data(operation, investment)
        self.place: Ints = np.arange(len(study.hours))  # of each scenario, among the program's
        if merge:
            scenarios, self.place = scenarios.merged()
        own_data = np.zeros((len(groups), len(scenarios.weights), len(model.own_data))) if repairable else None
        self.program = Program(first_stage, recourse, groups, scenarios, own_data, investment.futures)

        self.limits, self.cost_kinds, self.injection_bounds = (
            list(limits),
            list(operation.costs),
            operation.injection_bounds,
        )
        self.own_data = {kind: np.array(places) for kind, places in operation.own_data.items()}
        self.names = {quantity.partition("/")[0]: list(rows) for quantity, rows in operation.reports.items()}
        self.exclusive_names = list(operation.exclusive)
        self._forms = {
            quantity: symbols.form(one for steps in rows.values() for one in steps)
            for quantity, rows in operation.reports.items()
        }
        self._costs = symbols.form(costs)
        self._exclusive = symbols.form(one for pair in operation.exclusive.values() for steps in pair for one in steps)

    def dispatch(self, operated: Operated) -> Dispatch:
        count, steps = len(operated.scenarios), self.study.steps

        def by_step(form: Form) -> Floats:
            values = form.of(operated.data, operated.values)
            return values.reshape(count, values.shape[1] // steps, steps).swapaxes(1, 2)

        exclusive = by_step(self._exclusive)
        return Dispatch(
            operated.scenarios,
            {quantity: by_step(form) for quantity, form in self._forms.items()},
            self._costs.of(operated.data, operated.values),
            exclusive.reshape(count, steps, exclusive.shape[2] // 2, 2),
        )


def _data(operation: Operation, investment: Investment) -> tuple[Scenarios, tuple[Group, ...]]:
    study, stages = operation.study, operation.study.timeline.stages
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
