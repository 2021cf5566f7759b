"""The investment model, which is the first stage: how many units of each candidate are built, and when.

For a stage t and a candidate k, let alive(t, k) be the stages up to t whose units of k still serve in t.

    minimise    sum over t of weight[t] * cost[t]

    cost[t]       = sum over k, and s in alive(t, k), of (annuity[s, k] + fixed_cost[k]) * built[s, k]
    serving[t, k] = sum over s in alive(t, k) of built[s, k]
    0 <= built[t, k], serving[t, k] <= max_units[k], integer, and 0 before the candidate's first year

    the annuities that are paid in a stage                    <= finance.annual_budget
    the discounted capex along a future                       <= finance.total_budget
    the generation in service at a bus, with existing units   <= limits.generation_per_bus_mw

A stage's weight is its probability times its discount factor. A unit's annuity is on the capex of the stage in which
it was built. `switching` adds the choice of each stage's network. Under an epsilon constraint, one more variable holds
the level of that constraint.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import ElasticConstraint, LinearProgram
from decomposition.problem.risk import Futures, Risk
from decomposition.pyomo_io.compiler import compile_first_stage
from planning.data.series import Series
from planning.data.settings import ALL_GENERATION
from planning.devices.base import Asset, Plant
from planning.devices.generator import Generator
from planning.devices.upgrade import Upgrade
from planning.formulation.switching import ConductorChoice, choose_arcs, commodity_flows, conductor_choices
from planning.study.epsilon_constraint import EpsilonConstraint
from planning.study.plan import Plan, closed_branches, upgrades_in_service
from planning.study.study import Study


class Investment:
    """The compiled first stage, and the translation between its points and plans.

    Attributes:
        program: The first stage as a MILP. The other attributes are numbers of its columns.
        built: The units that are built, stage x candidate.
        serving: The new units in service, stage x candidate.
        in_use: Whether an arc is in use, stage x optional arc.
        closed: Whether a switch is closed, stage x switch.
        level: The level of the epsilon constraint. It is empty where there is none.
        linking_columns: The decisions that a stage's operation reads, stage x linking variable.
    """

    def __init__(self, study: Study, epsilon: EpsilonConstraint | None = None) -> None:
        self._study = study
        self.epsilon = epsilon
        self._alive_by_lifetime: dict[int, Floats] = {}
        model, stage_costs = _formulate(study, epsilon)
        program, symbols = compile_first_stage(model)
        self._stage_costs = symbols.form(stage_costs)

        def columns(by_stage: Iterable[pyo.Var]) -> Ints:
            return np.array([symbols.columns_of(variable.values()) for variable in by_stage])

        stages = len(study.timeline.stages)
        candidates = len(study.candidates)
        networks = list(model.network.values())
        self.built: Ints = symbols.columns_of(model.built.values()).reshape(stages, candidates)
        self.serving: Ints = symbols.columns_of(model.serving.values()).reshape(stages, candidates)
        self.in_use = columns(network.in_use for network in networks)
        self.closed = columns(network.closed for network in networks)
        self._commodity = columns(network.commodity for network in networks)
        self.level: Ints = symbols.columns_of(model.level.values())
        self.linking_columns: Ints = np.hstack([self.serving, self.in_use, np.tile(self.level, (stages, 1))])

        # These are sums of other integer variables, so a solver need not branch on them.
        implied = np.hstack([self.serving, self.closed])
        self.program: LinearProgram = replace(program, implied=tuple(implied.ravel().tolist()))

    def costs(self, point: Floats) -> Floats:
        """The annuities and fixed costs of each stage, not discounted."""
        values = np.append(1.0, point)[None]  # a form takes a leading 1, for its constants
        return self._stage_costs.of(np.ones((1, 1)), values)[0]

    @property
    def futures(self) -> Futures:
        """The decisions and the costs of each future on its own, and the risk measure that weighs the futures."""
        timeline = self._study.timeline
        discounts = timeline.discounts  # future x stage
        columns = len(self.program.cost)

        is_decided = np.zeros((len(discounts), columns), dtype=bool)  # future x column
        for future, path in enumerate(timeline.paths.values()):
            for decisions in (self.built, self.linking_columns, self.closed, self._commodity):
                is_decided[future, decisions[path]] = True

        stage_costs = np.zeros((len(timeline.stages), 1 + columns))  # stage x (a constant, and then each column)
        stage_costs[:, self._stage_costs.terms.value] = self._stage_costs.matrix.toarray()
        cost = discounts @ stage_costs[:, 1:]  # future x column
        cost[:, self.level] = self.program.cost[self.level]

        settings = self._study.settings.risk
        cvar_weight = settings.cvar_weight if len(discounts) > 1 else 0.0
        return Futures(timeline.probabilities, is_decided, cost, discounts, Risk(cvar_weight, settings.cvar_level))

    def program_with_fixed(self, plan: Plan) -> LinearProgram:
        """The program in which the builds and switches that a plan lists are fixed. All others stay free."""
        candidates = {asset.name: k for k, asset in enumerate(self._study.candidates)}
        switches = {branch.name: k for k, branch in enumerate(self._study.topology.switches)}
        fixed = {}  # the value of each such column
        for (stage, name), units in plan.built.items():
            if name in candidates:
                fixed[self.built[stage, candidates[name]]] = units
        for (stage, name), is_closed in plan.closed.items():
            fixed[self.closed[stage, switches[name]]] = int(is_closed)
        return self.program.fixed(np.array(list(fixed), dtype=int), np.array(list(fixed.values())))

    def plan(self, point: Floats, stages: Iterable[int]) -> Plan:
        """The decisions of some stages at a first-stage point. It also lists the builds that are 0."""
        built = {}
        closed = {}
        for stage in stages:
            for asset, units in zip(self._study.candidates, point[self.built[stage]], strict=True):
                built[stage, asset.name] = round(units)
            for switch, is_closed in zip(self._study.topology.switches, point[self.closed[stage]], strict=True):
                closed[stage, switch.name] = bool(round(is_closed))
        return Plan(built, closed)

    def point(self, plan: Plan) -> Floats:
        """The first-stage point of a plan. A build that it does not list is 0, and such a switch stays as it is."""
        study = self._study
        topology = study.topology
        point = np.zeros(len(self.program.cost))
        for stage in range(len(study.timeline.stages)):
            point[self.built[stage]] = [plan.built.get((stage, asset.name), 0) for asset in study.candidates]
            point[self.serving[stage]] = [plan.serving(study, asset, stage) for asset in study.candidates]
            closed = closed_branches(study, plan, stage)
            point[self.closed[stage]] = [switch.name in closed for switch in topology.switches]
            if topology.options:
                tree = topology.tree_of(closed)
                in_use = topology.chosen(tree, upgrades_in_service(study, plan, stage))
                point[self.in_use[stage]] = in_use
                point[self._commodity[stage]] = commodity_flows(study, tree, in_use)
        point[self.level] = self.program.col_lower[self.level]
        return point

    def with_builds(self, point: Floats, built: Floats) -> Floats:
        """The point with other builds, stage x candidate. Its switches stay, and its conductors follow the builds."""
        study = self._study
        changed = point.copy()
        changed[self.built] = built
        for k in np.flatnonzero((built != point[self.built]).any(axis=0)).tolist():
            asset = study.candidates[k]
            changed[self.serving[:, k]] = self._alive(asset.lifetime_years or 1) @ built[:, k]
            if isinstance(asset, Upgrade) and asset.branch:
                self._use_strongest_conductor(changed, asset.branch)
        return changed

    def _use_strongest_conductor(self, point: Floats, branch: str) -> None:
        """Moves the use of a branch's arcs, and their commodity, to its strongest conductor in service, in place."""
        choice = self._choices[branch]
        conductor = np.zeros(len(self.serving), dtype=int)  # by stage. The existing one is 0
        for number, k in enumerate(choice.candidates, start=1):
            conductor[point[self.serving[:, k]] > 0] = number
        for columns in (self.in_use[:, choice.options], self._commodity[:, choice.commodities]):
            values = point[columns]  # stage x direction x conductor
            is_chosen = conductor[:, None, None] == np.arange(values.shape[2])
            point[columns] = np.where(is_chosen, values.sum(axis=2, keepdims=True), 0.0)

    @cached_property
    def _choices(self) -> dict[str, ConductorChoice]:
        return conductor_choices(self._study)

    def _alive(self, lifetime_years: int) -> Floats:
        """Is 1 where a unit that is built in the second stage serves in the first: stage x stage."""
        if lifetime_years not in self._alive_by_lifetime:
            alive = np.zeros((len(self.built), len(self.built)))
            for stage, row in enumerate(alive):
                row[self._study.timeline.lineage(stage, lifetime_years)] = 1
            self._alive_by_lifetime[lifetime_years] = alive
        return self._alive_by_lifetime[lifetime_years]


@dataclass
class _StageSpending:
    """The Pyomo terms of what one stage spends."""

    capex: list[Any] = field(default_factory=list)  # of the units that it builds, discounted
    annuities: list[Any] = field(default_factory=list)  # of the units in service
    costs: list[Any] = field(default_factory=list)  # those annuities, and the fixed costs


def _formulate(study: Study, epsilon: EpsilonConstraint | None) -> tuple[pyo.ConcreteModel, list[Any]]:
    """Returns the Pyomo model, and the expression of each stage's cost."""
    stages = study.timeline.stages
    model = pyo.ConcreteModel()
    model.elastic_rows = pyo.Suffix(datatype=None)
    model.rules = pyo.ConstraintList()
    model.zero = pyo.Expression(expr=0.0)
    model.built = pyo.Var(range(len(stages)), range(len(study.candidates)), domain=pyo.NonNegativeIntegers)
    model.serving = pyo.Var(range(len(stages)), range(len(study.candidates)), domain=pyo.NonNegativeIntegers)

    spending = [_StageSpending() for _ in stages]
    for k, asset in enumerate(study.candidates):
        _add_candidate(model, study, k, asset, spending)
    _limit_budgets(model, study, spending)
    _limit_generation(model, study)

    model.network = pyo.Block(range(len(stages)))
    for t, stage in enumerate(stages):
        serving = {asset.name: model.serving[t, k] for k, asset in enumerate(study.candidates)}
        choose_arcs(model.network[t], study, serving, model.elastic_rows, stage.name)

    model.level = pyo.Var(range(1 if epsilon else 0), bounds=_level_bounds(study, epsilon))
    stage_costs = [pyo.quicksum(terms.costs) for terms in spending]
    objective = pyo.quicksum(stage.weight * cost for stage, cost in zip(stages, stage_costs, strict=True))
    if epsilon and epsilon.price:
        objective = objective + epsilon.price * model.level[0]
    model.cost = pyo.Objective(expr=objective)
    return model, stage_costs


def _add_candidate(model: pyo.Block, study: Study, k: int, asset: Asset, spending: list[_StageSpending]) -> None:
    """Ties the units in service of candidate k to those that are built, and adds their costs to `spending`."""
    assert asset.capex_per_unit is not None and asset.lifetime_years is not None
    timeline = study.timeline
    capex = asset.capex_per_unit * timeline.factor(asset.capex_trend)  # of one unit, by the stage that builds it
    annuity = capex * study.settings.finance.annuity(asset.lifetime_years)

    for t, stage in enumerate(timeline.stages):
        built = model.built[t, k]
        serving = model.serving[t, k]
        max_units = asset.max_units if stage.year >= asset.first_year else 0
        built.ub = max_units
        serving.ub = max_units
        alive = timeline.lineage(t, asset.lifetime_years)
        model.rules.add(serving == pyo.quicksum(model.built[s, k] for s in alive))

        spending[t].capex.append(float(stage.discount * capex[t]) * built)
        spending[t].annuities += [float(annuity[s]) * model.built[s, k] for s in alive]

        # The cost is put on the units in service, where a solver can see what one more costs. Units that were built
        # at another price than this stage's then pay the difference.
        spending[t].costs.append((float(annuity[t]) + asset.fixed_cost_per_unit) * serving)
        for s in alive:
            if annuity[s] != annuity[t]:
                spending[t].costs.append(float(annuity[s] - annuity[t]) * model.built[s, k])


def _limit_budgets(model: pyo.Block, study: Study, spending: list[_StageSpending]) -> None:
    finance = study.settings.finance
    currency = study.settings.currency
    money = study.base.money
    for stage, terms in zip(study.timeline.stages, spending, strict=True):
        elastic = ElasticConstraint(f"{stage.name}: the annuities exceed finance.annual_budget", currency, base=money)
        _limit_sum(model, terms.annuities, finance.annual_budget, elastic)
    for future, path in study.timeline.paths.items():
        where = f'future "{future}": ' if future else ""
        elastic = ElasticConstraint(f"{where}the discounted capex exceeds finance.total_budget", currency, base=money)
        capex = [term for t in path for term in spending[t].capex]
        _limit_sum(model, capex, finance.total_budget, elastic)


def _limit_generation(model: pyo.Block, study: Study) -> None:
    candidates = {asset.name: k for k, asset in enumerate(study.candidates)}
    plants = [asset for asset in study.assets if isinstance(asset, Plant)]
    growth = Series(trend=ALL_GENERATION).by_stage(study)
    for t, stage in enumerate(study.timeline.stages):
        mw_at_bus = defaultdict(list)
        for plant in plants:
            existing = plant.existing_units if plant.serves_in(stage.year) else 0.0
            if isinstance(plant, Generator):
                existing *= float(growth[t])
            new = model.serving[t, candidates[plant.name]] if plant.max_units else 0.0
            mw_at_bus[plant.bus].append(plant.unit_mw * (existing + new))
        for bus, terms in mw_at_bus.items():
            fault = f'{stage.name}: bus "{bus}" exceeds limits.generation_per_bus_mw'
            elastic = ElasticConstraint(fault, "MW", base=study.base.power)
            _limit_sum(model, terms, study.settings.limits.generation_per_bus_mw, elastic)


def _limit_sum(model: pyo.Block, terms: list[Any], limit: float, elastic: ElasticConstraint) -> None:
    if terms and limit < inf:
        # As an expression, even a sum of numbers alone makes a constraint. It is then either idle or infeasible.
        rule = model.rules.add((None, model.zero + pyo.quicksum(terms), limit))
        model.elastic_rows[rule] = elastic


def _level_bounds(study: Study, epsilon: EpsilonConstraint | None) -> tuple[float, float]:
    """A level that has a price is free between 0 and 1. One without is fixed to the study's own limit."""
    if epsilon is None or epsilon.price is not None:
        return 0.0, 1.0
    level = (epsilon.measure.limit(study.settings) or 0.0) / epsilon.scale
    return level, level
