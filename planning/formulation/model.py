"""Compiles a study to a two-stage program, and reads named quantities back from that program's solutions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import LinearProgram
from decomposition.problem.program import Group, Program, Scenarios
from decomposition.problem.recourse import Recourse
from decomposition.pyomo_io.compiler import Form, Symbols, compile_recourse
from decomposition.second_stage.subproblems import Operated
from planning.data.scenarios import Scenario
from planning.data.settings import NetworkModel
from planning.formulation.builder import SHORTFALLS, shortfall_base
from planning.formulation.investment import Investment
from planning.formulation.networks import block_losses
from planning.formulation.networks.balance import add_network
from planning.formulation.networks.branch_flow import BranchFlow
from planning.formulation.operation import Operation
from planning.formulation.rules.outages import allow_for_outages, hold_tap_changers
from planning.formulation.rules.reserves import keep_reserves
from planning.formulation.rules.yearly import YearlyLimit, add_yearly_rules
from planning.study.per_unit import typical_bill
from planning.study.study import Study

_LEAST_MAGNITUDE = 1e-3  # of the typical bill. The solvers' noise does not shrink with a plan's cost


@dataclass(frozen=True)
class Dispatch:
    """The operation of some scenarios of one stage."""

    scenarios: Ints  # their numbers in the program, which may have merged identical ones
    quantities: dict[str, Floats]  # by "table/quantity": scenario x step x row of that table
    costs: Floats  # the mean per hour: scenario x kind of cost
    exclusive: Floats  # flows that may not both be positive: scenario x step x pair x 2


class Model:
    """A study as a two-stage program, in which each subproblem is one LP with the devices and the network in it.

    A subclass changes what a subproblem holds by overriding `_add_devices`, `_add_network` or `_add_reserves`.

    Args:
        study: The study to formulate.
        investment: Its first-stage model.
        first_stage: That model's program, in which the caller may have fixed some decisions.
        merge: Whether identical scenarios become one.
        repairable: Whether the subproblems get the parameters by which a repair restricts them.
        tangents: A number of evenly spaced loss tangents, in place of the usual ones. See `BranchFlow`.
        tick: Called often while the model is built, so that a long build can be stopped.
    """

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
        hold_tap_changers(operation)
        self._add_reserves(operation)
        limits = add_yearly_rules(operation)
        costs = [operation.mean_per_step(terms) for terms in operation.costs.values()]
        operation.model.cost = pyo.Objective(expr=pyo.quicksum(costs) + operation.mean_per_step(operation.steering))
        recourse, symbols = _compile(operation, limits, tick)

        scenarios = _scenarios(operation)
        groups = _groups(operation, investment)
        self.program_scenario: Ints = np.arange(len(study.hours))  # by scenario of the study: its number in the program
        if merge:
            scenarios, self.program_scenario = scenarios.merged()
        # By scenario of the program: the first of the study's scenarios that it stands for.
        self.original_scenario: Ints = np.unique(self.program_scenario, return_index=True)[1]
        own_data = None
        if repairable:
            own_data = np.zeros((len(groups), len(scenarios.weights), len(operation.model.own_data)))
        least_magnitude = _LEAST_MAGNITUDE * typical_bill(study)
        self.program = Program(
            first_stage, recourse, groups, scenarios, own_data, investment.futures, least_magnitude=least_magnitude
        )

        self.limit_price_names = [limit.price_name for limit in limits]
        self.cost_kinds = list(operation.costs)
        self.injection_bounds = operation.injection_bounds
        self._compile_reports(operation, symbols)
        self._costs = symbols.form(costs)

    def dispatch(self, operated: Operated) -> Dispatch:
        """Evaluates the reported quantities, the nodal prices and the costs at the solutions of some subproblems."""
        scenarios = len(operated.scenarios)
        steps = self.study.steps

        def evaluate(form: Form) -> Floats:
            """Returns scenario x step x row, of a form that lists all the steps of one row before the next row."""
            values = form.of(operated.data, operated.values)
            return values.reshape(scenarios, values.shape[1] // steps, steps).swapaxes(1, 2)

        quantities = {quantity: evaluate(form) for quantity, form in self._forms.items()}

        # The objective is a mean over the steps, so the dual of a power balance is a price divided by their number.
        duals = operated.duals.reshape(scenarios, len(self.study.tree.buses), 2, steps)
        active_price, reactive_price = steps * duals.transpose(2, 0, 3, 1)  # each: scenario x step x bus
        quantities["buses/price_per_mwh"] = active_price
        quantities["buses/price_per_mvarh"] = reactive_price

        exclusive = evaluate(self._exclusive)
        return Dispatch(
            scenarios=operated.scenarios,
            quantities=quantities,
            costs=self._costs.of(operated.data, operated.values),
            exclusive=exclusive.reshape(scenarios, steps, exclusive.shape[2] // 2, 2),
        )

    def in_users_units(self, quantities: dict[str, Floats]) -> dict[str, Floats]:
        """Converts the quantities of a dispatch from per unit to the units that their names state."""
        base = self.study.base
        converted: dict[str, Floats] = {}
        for name, values in quantities.items():
            table, _, quantity = name.partition("/")
            if name == SHORTFALLS:
                converted[name] = values * [shortfall_base(row, base) for row in self.names[table]]
            else:
                converted[name] = values * base.of(quantity)
        return converted

    def site_values(self, operated: Operated) -> dict[str, Floats]:
        """What one more unit like a candidate would save at each bus in these scenarios, by the candidate's name.

        Only the radial solver's model works these out.
        """
        return {}

    def _add_devices(self, operation: Operation) -> None:
        for device in self.study.devices:
            device.operate(operation.builder(device))
        allow_for_outages(operation)

    def _add_network(self, operation: Operation) -> None:
        if self.study.settings.network.model == NetworkModel.BLOCK_LOSSES:
            add_network(operation, block_losses.add_arc)
        else:
            branch_flow = BranchFlow(operation, self._tangents)
            add_network(operation, branch_flow.add_arc)
            self.max_current_squared = branch_flow.max_current_squared

    def _add_reserves(self, operation: Operation) -> None:
        keep_reserves(operation)

    def _compile_reports(self, operation: Operation, symbols: Symbols) -> None:
        """Keeps as arrays all that is needed to read a solution, so that the Pyomo model can be freed."""
        self.own_data_positions = {
            kind: np.array(positions) for kind, positions in operation.own_data_positions.items()
        }
        self.names: dict[str, list[str]] = {}  # of the rows of each table
        self._forms: dict[str, Form] = {}  # by "table/quantity"
        for quantity, rows in operation.reports.items():
            table = quantity.partition("/")[0]
            self.names[table] = list(rows)
            self._forms[quantity] = symbols.form(expression for steps in rows.values() for expression in steps)
        self.exclusive_names = list(operation.exclusive)
        flows = [flow for pair in operation.exclusive.values() for flow in pair]
        self._exclusive = symbols.form(expression for flow in flows for expression in flow)


def _compile(operation: Operation, limits: list[YearlyLimit], tick: Callable[[], None]) -> tuple[Recourse, Symbols]:
    model = operation.model
    linking_variables = list(model.linking_variables.values())
    data = [*model.data.values(), *model.own_data.values()]
    usages = [(limit.excess, limit.elastic) for limit in limits]
    return compile_recourse(model, linking_variables, data, usages, operation.marked, tick)


def _scenarios(operation: Operation) -> Scenarios:
    """The study's scenarios. The data of each are a constant 1, and then the values of every series."""
    study = operation.study
    values: list[Floats] = [np.ones((len(study.hours), 1))]  # each: scenario x symbol
    values += [series.by_scenario(study) for series in operation.series]
    names = tuple(scenario.name for scenario in study.rows(Scenario))
    return Scenarios(names, study.hours, np.hstack(values))


def _groups(operation: Operation, investment: Investment) -> tuple[Group, ...]:
    """One group of subproblems for each stage, which scales the scenarios' data by that stage's growth and trends."""
    study = operation.study
    stages = study.timeline.stages
    scales: list[Floats] = [np.ones((len(stages), 1))]  # each: stage x symbol
    for series, symbols in operation.series.items():
        scales.append(np.repeat(series.by_stage(study)[:, None], len(symbols), axis=1))
    return tuple(
        Group(stage.name, stage.weight, linking_columns, scale)
        for stage, linking_columns, scale in zip(stages, investment.linking_columns, np.hstack(scales), strict=True)
    )
