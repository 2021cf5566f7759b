"""Draws a small reinforcement study from a seed, and holds its results against every plan that it has.

Run a range of seeds with `python -m tests.generated FIRST LAST reinforcement`.
"""

from itertools import product

import numpy as np

import feederplan
from decomposition.accelerations import Accelerations
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import FEASIBILITY, Cuts
from decomposition.gap import Gap
from decomposition.runtime.ranks import Ranks
from planning.formulation.investment import Investment
from planning.radial.cuts.single_limits import SingleLimitCuts
from planning.second_stage import SecondStage
from planning.study.plan import Plan
from planning.task import Method, Task
from tests.generated.checks import NOISE, Verdict, gross, has_plan
from tests.generated.drawing import Draft, Drawing
from tests.generated.variants import random_scale, rescaled, study_of
from tests.studies import YEAR


class _ReinforcementDrawing(Drawing):
    """A feeder whose growing generation or load breaks its limits, with conductors on offer for two or three lines."""

    def __init__(self, seed):
        super().__init__(seed)
        self.rng = np.random.default_rng([17, seed])
        self.buses = [f"b{i}" for i in range(self.pick(3, 4, 5, 6))]
        self.steps = self.pick(1, 2, 3)
        self.years = self.pick(1, 2, 3)

    def network(self):
        self.settings |= {"network.min_vm_pu": self.pick(0.93, 0.96), "network.max_vm_pu": self.pick(1.04, 1.06)}
        self.settings["network.loss_cost_per_mwh"] = self.pick(80, 80, 0)
        self.settings["network.repeat_upgrades"] = self.chance(0.5)
        self.tables["buses"] = [{"bus": bus, "vn_kv": 11} for bus in self.buses]
        tapped = self.pick(None, None, 1, 1, 2)
        for i in range(1, len(self.buses)):
            parent = self.pick(self.buses[i - 1], self.buses[i - 1], *self.buses[:i])
            impedance = {"r_ohm": self.between(0.4, 2.5), "x_ohm": self.between(0.2, 1.5)}
            branch = self.add("branches", branch=f"l{i}", from_bus=parent, to_bus=self.buses[i], **impedance)
            branch |= {"max_mva": self.between(1.5, 5), "b_us": self.pick(0, 100), "g_us": self.pick(0, 0, 10)}
            if i == tapped:
                branch |= {"tap_bus": parent, "tap_ratio": self.pick(1, 1, 1.01), "tap_step": self.pick(0.005, 0.015)}
                branch |= {"min_tap": self.pick(-4, -1, 0), "max_tap": self.pick(1, 4)}

    def sources(self):
        prices = {"price_profile": "price", "export_price_profile": "sale", "max_export_mw": np.inf}
        self.add("substations", substation="sub", bus="b0", existing_mva=50, vm_pu=self.pick(1.0, 1.02), **prices)

    def generators(self):
        for name in self.pick(["sun"], ["sun", "wind"], ["sun", "wind", "roofs"]):
            generator = self.add(
                "generators",
                generator=name,
                bus=self.pick(*self.buses[1:], self.buses[-1]),
                unit_mw=self.between(0.5, 3),
                existing_units=1,
                profile="wind" if name == "wind" else "sun",
                curtailable=self.chance(0.6),
                curtailment_cost_per_mwh=self.pick(0, 30, 100, 100),
                max_curtailed_share=self.pick(1, 1, 1, 1, 1, 0.03),
            )
            control = self.pick(None, None, None, "free", "cos-phi-p", "q-u")
            if control:
                generator |= {"q_control": control, "min_q_ratio": -0.33, "max_q_ratio": 0.33}

    def storage(self):
        if self.steps > 1 and self.chance(0.25):
            size = {"unit_mw": 0.4, "unit_mwh": 4, "charge_efficiency": 0.9, "max_units": 1, "lifetime_years": 15}
            self.add("storage", storage="bat", bus=self.buses[-1], capex_per_unit=self.between(2e4, 4e5), **size)

    def upgrades(self):
        branches = self.tables["branches"]
        for i in self.rng.permutation(len(branches))[: self.pick(2, 2, 3)]:
            branch = branches[i]
            price = self.between(2e4, 4e5)
            for factor in self.pick([2], [2, 4], [2, 4]):
                self.add(
                    "upgrades",
                    upgrade=f"{factor} x {branch['branch']}",
                    branch=branch["branch"],
                    r_ohm=branch["r_ohm"] / factor,
                    x_ohm=branch["x_ohm"] * self.pick(1 / factor, 0.9, 1.1),
                    b_us=self.pick(None, 300),
                    max_mva=factor * branch["max_mva"],
                    capex_per_unit=price * factor**0.6,
                    lifetime_years=self.pick(2, 30, 30, 30),
                )

    def time(self):
        self.settings |= {"years": self.years, "step_hours": 24 / self.steps, "finance.discount_rate": 0.05}
        self.settings |= {"growth.all_loads": self.between(0, 0.3), "growth.all_generation": self.between(0, 0.3)}
        price = self.pick(0, 0, 90)
        hours = [*(YEAR * self.rng.dirichlet([1, 3])), 0][: self.pick(2, 2, 3)]
        for (i, weight), step in product(enumerate(hours), range(self.steps)):
            if step == 0:
                self.add("scenarios", scenario=f"s{i}", hours=weight, worst_case=bool(weight == 0))
            values = {name: self.between(0.1, 1) for name in ("demand", "sun", "wind")}
            self.add("profiles", scenario=f"s{i}", step=step + 1, price=price, sale=price / 2, **values)

    def draft(self):
        for add in (self.network, self.sources, self.demand, self.generators, self.storage, self.upgrades, self.time):
            add()
        return Draft(self.settings, self.tables)


def draw(seed):
    return _ReinforcementDrawing(seed).draft()


def examine(seed):
    """Costs every network in every year, which gives the true optimum if nothing but the conductors is chosen."""
    study = study_of(rescaled(draw(seed), *random_scale(np.random.default_rng(seed))))
    verdict = Verdict(seed)
    plans = _EveryPlan(study)
    verdict.faults += plans.invalid_cuts()
    least = plans.least_cost()

    result = feederplan.solve(study, time_limit=120)
    verdict.endings = {"benders": str(result.status)}
    if not has_plan(result):
        if result.status != "infeasible" or least < np.inf:
            verdict.faults.append(f"{result.status}, and the best plan costs {least}: {result.message}")
        return verdict
    leeway = NOISE * gross(result) + plans.noise
    if result.lower_bound is None or result.lower_bound > least + leeway:
        verdict.faults.append(f"the bound is {result.lower_bound}, and the best plan costs {least}: {result.message}")
    if result.total_cost > least + 2e-3 * gross(result) + leeway:
        verdict.faults.append(f"the plan costs {result.total_cost}, and the best {least}")
    return verdict


class _EveryPlan:
    """The exact cost of each choice of units in each year, and all the cuts that these choices give."""

    def __init__(self, study):
        task = Task(study, Method.BENDERS, Gap(1e-6), accelerations=Accelerations(split_cuts=False)).in_per_unit()
        self.study = task.study
        self.investment = Investment(task.study)
        stage = SecondStage(task, self.investment, Ranks(), SolverCallback())
        self.program = stage.subproblems.program
        self.noise = task.gap.absolute * self.study.base.money * 100
        cutter = SingleLimitCuts(stage.model, lambda _: None)
        years = range(study.settings.years)

        groups = {}  # of candidates, of which at most one is in use
        for asset in self.study.candidates:
            groups.setdefault(getattr(asset, "branch", asset.name), [None]).append(asset)
        self.groups = list(groups.values())
        self.costs = {}  # by choice: the cost of each year
        self.linking_variables = {}
        found = []
        for choice in product(*self.groups):
            chosen = [asset for asset in choice if asset]
            built = {(year, asset.name): 1 for asset in chosen for year in years[:: asset.lifetime_years]}
            point = self.investment.point(Plan(built))
            evaluation = stage.subproblems.evaluate(point)
            self.costs[choice] = evaluation.costs
            self.linking_variables[choice] = self.program.linking_variables(point)
            found.append(evaluation.cuts.proving)
            found += [Cuts.feasibility(year, cutter.broken_limits(point, year).cuts.proving) for year in years]
        self.cuts = Cuts.joined(found)

    def invalid_cuts(self):
        is_feasibility = self.cuts.cut_group == FEASIBILITY
        for choice, costs in self.costs.items():
            cost = costs[self.cuts.group]
            most = np.where(is_feasibility, 1e-6, cost + 1e-6 * np.abs(cost) + 1e-1)
            excess = np.where(np.isfinite(cost), self.cuts.values(self.linking_variables[choice]) - most, 0)
            if excess.max(initial=0) > 0:
                kind = "feasibility" if is_feasibility[excess.argmax()] else "optimality"
                yield f"a {kind} cut is too high by {excess.max():.3g} at {[asset and asset.name for asset in choice]}"

    def least_cost(self):
        """Tries every schedule of builds, year by year. The state is the year in which each unit in service ends."""
        study = self.study
        assets = study.candidates
        may_repeat = study.settings.network.repeat_upgrades
        states = {(0,) * len(assets): 0.0}
        for year, stage in enumerate(study.timeline.stages):
            reached = {}
            for ends, cost in states.items():
                for new_ends in product(
                    *(
                        [end] if end > year else [0, year + a.lifetime_years]
                        for end, a in zip(ends, assets, strict=True)
                    )
                ):
                    serving = [asset for asset, end in zip(assets, new_ends, strict=True) if end]
                    by_group = [[asset for asset in group if asset in serving] for group in self.groups]
                    if not may_repeat and max(map(len, by_group)) > 1:
                        continue
                    choice = tuple(max(group, key=lambda a: a.unit_size, default=None) for group in by_group)
                    annuities = sum(
                        a.capex_per_unit * study.settings.finance.annuity(a.lifetime_years) for a in serving
                    )
                    total = cost + stage.discount * (annuities + self.costs[choice][year])
                    key = tuple(min(end, study.settings.years) for end in new_ends)
                    reached[key] = min(reached.get(key, np.inf), total)
            states = reached
        return study.base.money * min(states.values())
