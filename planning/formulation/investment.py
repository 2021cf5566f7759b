"""The investment model: whole units by stage and site, their annuities, and the limits on them."""

from collections import defaultdict
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.problem.linear import ElasticConstraint, LinearProgram
from decomposition.problem.risk import Futures, Risk
from decomposition.pyomo_io.compiler import compile_first_stage
from decomposition.pyomo_io.imports import pyo
from planning.devices.base import Plant
from planning.formulation.switching import choose_arcs, tokens_of
from planning.study.epsilon_constraint import EpsilonConstraint
from planning.study.plan import Plan, closed_branches, upgrades_in_service
from planning.study.study import Study


class Investment:
    def __init__(self, study: Study, epsilon: EpsilonConstraint | None = None) -> None:
        self._study = study
        self.epsilon = epsilon
        stages = range(len(study.timeline.stages))
        sites = range(len(study.candidates))
        self._model = model = pyo.ConcreteModel()
        model.elastic_rows = pyo.Suffix(datatype=None)
        model.rules = pyo.ConstraintList()
        model.built = pyo.Var(stages, sites, domain=pyo.NonNegativeIntegers)
        model.serving = pyo.Var(stages, sites, domain=pyo.NonNegativeIntegers)
        self._yearly = self._costs()
        self._cap_generation()
        weights = [stage.weight for stage in study.timeline.stages]
        model.network = pyo.Block(stages)
        for i, stage in enumerate(study.timeline.stages):
            serving = {asset.name: model.serving[i, site] for site, asset in enumerate(study.candidates)}
            choose_arcs(model.network[i], study, serving, model.elastic_rows, stage.name)
        model.level = pyo.Var(range(bool(epsilon)), bounds=self._level_bounds())
        mean = pyo.quicksum(w * cost for w, cost in zip(weights, self._yearly, strict=True))
        model.cost = pyo.Objective(expr=mean + (epsilon.price * model.level[0] if epsilon and epsilon.price else 0))

        program, symbols = compile_first_stage(model)
        self._form = symbols.form(self._yearly)
        self.built: Ints = symbols.columns_of(model.built.values()).reshape(len(stages), len(sites))
        self.serving: Ints = symbols.columns_of(model.serving.values()).reshape(len(stages), len(sites))
        self.in_use: Ints = np.array([symbols.columns_of(block.in_use.values()) for block in model.network.values()])
        self.closed: Ints = np.array([symbols.columns_of(block.closed.values()) for block in model.network.values()])
        self.level: Ints = symbols.columns_of(model.level.values())
        self.link_columns: Ints = np.hstack([self.serving, self.in_use, np.tile(self.level, (len(stages), 1))])
        self._tokens: Ints = np.array([symbols.columns_of(block.tokens.values()) for block in model.network.values()])
        implied = np.hstack([self.serving, self.closed])
        self.program: LinearProgram = replace(program, implied=tuple(implied.ravel().tolist()))

    def costs(self, point: Floats) -> Floats:
        """The annuities and fixed costs of each stage, not discounted."""
        return self._form.of(np.ones((1, 1)), np.append(1.0, point)[None])[0]

    @property
    def futures(self) -> Futures:
        timeline = self._study.timeline
        risk = self._study.settings.risk
        by_stage = np.zeros((len(self.built), 1 + len(self.program.cost)))
        discounts = timeline.discounts
        by_stage[:, self._form.terms.value] = self._form.matrix.toarray()
        columns = np.zeros((len(discounts), len(self.program.cost)), dtype=bool)
        for row, path in zip(columns, timeline.paths.values(), strict=True):
            row[self.built[path]] = row[self.link_columns[path]] = True
            row[self.closed[path]] = row[self._tokens[path]] = True
        weighed = Risk(risk.cvar_weight * (len(discounts) > 1), risk.cvar_level)
        cost = discounts @ by_stage[:, 1:]
        cost[:, self.level] = self.program.cost[self.level]
        return Futures(timeline.probabilities, columns, cost, discounts, weighed)

    def narrowed(self, plan: Plan) -> LinearProgram:
        """The program in which the plan's entries are settled."""
        site = {asset.name: i for i, asset in enumerate(self._study.candidates)}
        settled = {self.built[stage, site[name]]: units for (stage, name), units in plan.built.items() if name in site}
        switch = {branch.name: i for i, branch in enumerate(self._study.topology.switches)}
        settled |= {self.closed[stage, switch[name]]: int(closed) for (stage, name), closed in plan.closed.items()}
        return self.program.fixed(np.array(list(settled), dtype=int), np.array(list(settled.values())))

    def point(self, plan: Plan) -> Floats:
        """The point of a plan, in which a missing build is 0 and a missing switch stays as it is."""
        study = self._study
        point = np.zeros(len(self.program.cost))
        for site, asset in enumerate(study.candidates):
            built = np.array([plan.built.get((stage, asset.name), 0) for stage in range(len(self.built))])
            alive = (study.timeline.lineage(stage, asset.lifetime_years or 1) for stage in range(len(built)))
            point[self.built[:, site]] = built
            point[self.serving[:, site]] = [built[i].sum() for i in alive]
        for stage in range(len(self.built)):
            upgrades = upgrades_in_service(study, plan, stage)
            closed = closed_branches(study, plan, stage)
            point[self.closed[stage]] = [switch.name in closed for switch in study.topology.switches]
            if study.topology.options:
                tree = study.topology.tree_of(closed)
                point[self.in_use[stage]] = chosen = study.topology.chosen(tree, upgrades)
                point[self._tokens[stage]] = tokens_of(study, tree, chosen)
        point[self.level] = self.program.col_lower[self.level]
        return point

    def _level_bounds(self) -> tuple[float, float]:
        if self.epsilon is None or self.epsilon.price is not None:
            return 0.0, 1.0
        level = (self.epsilon.measure.limit(self._study.settings) or 0.0) / self.epsilon.scale
        return level, level

    def _costs(self) -> list[Any]:
        """Ties the units in service to those built, holds both budgets, and returns each stage's cost."""
        model = self._model
        timeline = self._study.timeline
        settings = self._study.settings
        capex, annuities, costs = ([[] for _ in timeline.stages] for _ in range(3))  # type: ignore[var-annotated]
        for site, asset in enumerate(self._study.candidates):
            assert asset.capex_per_unit is not None and asset.lifetime_years is not None
            price = asset.capex_per_unit * timeline.factor(asset.capex_trend)
            annuity = price * settings.finance.annuity(asset.lifetime_years)
            for i, stage in enumerate(timeline.stages):
                built = model.built[i, site]
                serving = model.serving[i, site]
                built.ub = serving.ub = asset.max_units if stage.year >= asset.first_year else 0
                alive = timeline.lineage(i, asset.lifetime_years)
                model.rules.add(serving == pyo.quicksum(model.built[j, site] for j in alive))
                capex[i].append(float(stage.discount * price[i]) * built)
                annuities[i] += [float(annuity[j]) * model.built[j, site] for j in alive]
                # The same as the annuities, but on the units in service, where a solver can see what one costs.
                costs[i].append((float(annuity[i]) + asset.fixed_cost_per_unit) * serving)
                costs[i] += [
                    float(annuity[j] - annuity[i]) * model.built[j, site] for j in alive if annuity[j] != annuity[i]
                ]

        for stage, terms in zip(timeline.stages, annuities, strict=True):
            blame = ElasticConstraint(f"{stage.name}: the annuities exceed finance.annual_budget", settings.currency)
            self._limit(terms, settings.finance.annual_budget, blame)
        for future, path in timeline.paths.items():
            where = f'future "{future}": ' if future else ""
            blame = ElasticConstraint(f"{where}the discounted capex exceeds finance.total_budget", settings.currency)
            self._limit([term for i in path for term in capex[i]], settings.finance.total_budget, blame)
        return [pyo.quicksum(terms) for terms in costs]

    def _cap_generation(self) -> None:
        study = self._study
        site = {asset.name: i for i, asset in enumerate(study.candidates)}
        for i, stage in enumerate(study.timeline.stages):
            at_bus = defaultdict(list)
            for asset in study.assets:
                if isinstance(asset, Plant):
                    new = self._model.serving[i, site[asset.name]] if asset.max_units else 0.0
                    at_bus[asset.bus].append(asset.unit_mw * (asset.existing_units * asset.serves_in(stage.year) + new))
            for bus, terms in at_bus.items():
                blame = ElasticConstraint(f'{stage.name}: bus "{bus}" exceeds limits.generation_per_bus_mw', "MW")
                self._limit(terms, study.settings.limits.generation_per_bus_mw, blame)

    def _limit(self, terms: list[Any], most: float, blame: ElasticConstraint) -> None:
        if terms and most < inf:
            self._model.elastic_rows[self._model.rules.add((None, pyo.quicksum(terms), most))] = blame
