"""Runs a plan through every subproblem and the AC check, and keeps what happened."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from pathlib import Path

import numpy as np

from decomposition.arrays import Floats
from decomposition.second_stage.subproblems import Operated, Subproblems
from planning.ac.ac_check import AcCheck, Checked, Finding
from planning.evaluation.totals import StageTotals, Sums
from planning.formulation.model import Dispatch, Model
from planning.results.hdf5 import OperationFile
from planning.study.tree import Tree

# Sees a rank's part of a stage, and says whether that stage has to be run again.
Adjust = Callable[[int, Dispatch, Checked], bool]


class PlanEvaluation:
    """Of one plan. Its operation goes to a file of its own in `folder`, a stage at a time."""

    def __init__(self, model: Model, subproblems: Subproblems, point: Floats, folder: Path | None) -> None:
        self.model = model
        self.subproblems = subproblems
        self.point = point
        self.years: dict[int, StageTotals] = {}  # the feasible stages
        self._ranks = subproblems.ranks
        self._checks = dict[bytes, AcCheck]()
        self._places = {table: {name: i for i, name in enumerate(names)} for table, names in model.names.items()}
        self._keeps = folder is not None
        stages = len(model.program.groups)
        currency = model.study.settings.currency
        self.file = OperationFile(folder, model.names, model.place, stages, currency, self._ranks.is_first)

    @property
    def feasible(self) -> bool:
        return len(self.years) == len(self.model.program.groups)

    @property
    def finding(self) -> Finding:
        return sum((self.years[stage].finding for stage in sorted(self.years)), Finding())

    @property
    def passes(self) -> bool:
        return self.feasible and not self.finding.violations

    @property
    def stage_costs(self) -> list[dict[str, float]]:
        """By kind, not discounted."""
        investment = self.model.investment.costs(self.point)
        return [{"investment": float(cost)} | self.years[stage].costs for stage, cost in enumerate(investment)]

    @property
    def costs(self) -> dict[str, float]:
        """By kind, discounted, and in expectation over the futures."""
        by_stage = self.stage_costs
        weights = self.model.program.weights
        return {kind: float(weights @ [costs[kind] for costs in by_stage]) for kind in by_stage[0]}

    @property
    def objective(self) -> float:
        operating = [sum(self.years[stage].costs.values()) for stage in range(len(self.years))]
        return self.model.program.objective(self.point, np.array(operating))

    def new_units(self, stage: int) -> dict[str, float]:
        serving = self.point[self.model.investment.serving[stage]]
        return {asset.name: float(units) for asset, units in zip(self.model.study.candidates, serving, strict=True)}

    def tree(self, stage: int) -> Tree:
        return self.model.study.topology.tree(self.point[self.model.investment.in_use[stage]])

    def run(self, stages: Sequence[int] | None = None, adjust: Adjust | None = None) -> list[int]:
        """Returns the stages that `adjust` wants run again."""
        model = self.model
        again = []
        for stage in stages or ():
            self.years.pop(stage, None)
        for operated in self.subproblems.operate(self.point, stages):
            stage = operated.group
            dispatch, checked, adjusted = self._ranks.locally(partial(self._examine, operated, adjust))
            hours = model.program.scenarios.weights[dispatch.scenarios]
            mine = {name: Sums.of(values, hours) for name, values in checked.quantities.items()}
            site_values = self._ranks.locally(partial(model.site_values, operated))
            share = (mine, dispatch.scenarios, dispatch.costs, checked.finding, adjusted, site_values)
            sums, scenarios, costs, findings, flags, sites = zip(*self._ranks.all_of(share), strict=True)
            per_hour = np.concatenate(costs)[np.argsort(np.concatenate(scenarios))]
            self.years[stage] = StageTotals(
                model.study.timeline.stages[stage],
                dict(zip(model.cost_kinds, map(float, model.program.scenarios.weights @ per_hour), strict=True)),
                per_hour.sum(axis=1)[model.place],
                dict(zip(model.limits, map(float, operated.prices), strict=True)),
                reduce(add, findings),
                {name: reduce(add, (part[name] for part in sums)) for name in mine},
                self._places,
                {name: reduce(add, (part[name] for part in sites)) for name in site_values},
            )
            again += [stage] * any(flags)
            if self._keeps:
                pieces = self._ranks.gather(partial(OperationFile.piece, dispatch.scenarios, checked.quantities))
                self._ranks.clock.counts["bytes"] += sum(v.nbytes for _, piece in pieces for v in piece.values())
                with self._ranks.clock("results"):
                    self._ranks.first(partial(self.file.write, stage, pieces))
        return again

    def _examine(self, operated: Operated, adjust: Adjust | None) -> tuple[Dispatch, Checked, bool]:
        with self._ranks.clock("ac_check"):
            dispatch = self.model.dispatch(operated)
            shape = self.point[self.model.investment.in_use[operated.group]].tobytes()
            if shape not in self._checks:
                self._checks[shape] = AcCheck(self.model, self.tree(operated.group))
            checked = self._checks[shape].run(operated.group, dispatch)
        return dispatch, checked, bool(adjust and adjust(operated.group, dispatch, checked))
