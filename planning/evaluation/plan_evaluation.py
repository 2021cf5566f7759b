"""Runs a plan through every subproblem and the AC check, and keeps what happened."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.second_stage.subproblems import Operated, Subproblems
from planning.ac.ac_check import AcCheck, CheckedDispatch, Finding
from planning.evaluation import discrepancies
from planning.evaluation.recomputation import Recomputed, StageRecomputation
from planning.evaluation.totals import QuantityTotals, StageTotals
from planning.formulation.builder import SHORTFALLS
from planning.formulation.model import Dispatch, Model
from planning.results.hdf5 import OperationFile, OperationPiece
from planning.study.per_unit import SIZE_PER_UNIT
from planning.study.tree import Tree

# A repair's hook. It is given a stage, this rank's dispatch of it and the AC check of that dispatch. It may restrict
# the subproblems, and returns whether the stage has to be run again.
Adjust: TypeAlias = Callable[[int, Dispatch, CheckedDispatch], bool]


class _CheckedDispatch(NamedTuple):
    """The dispatch of one rank's scenarios of a stage, and its AC check."""

    dispatch: Dispatch
    checked: CheckedDispatch
    needs_rerun: bool


class _RankSummary(NamedTuple):
    """What one rank tells the others about its scenarios of a stage."""

    scenarios: Ints
    costs: Floats  # the mean per hour: scenario x kind of cost
    quantities: dict[str, QuantityTotals]  # by "table/quantity"
    site_values: dict[str, Floats]
    finding: Finding
    recomputed: Recomputed
    needs_rerun: bool


class PlanEvaluation:
    """The dispatch and the AC check of the plan at a first-stage `point`, once `run` has been called.

    Only the totals of each stage stay in memory. With a `folder`, the full operation is written to a file there.
    """

    def __init__(self, model: Model, subproblems: Subproblems, point: Floats, folder: Path | None) -> None:
        self.model = model
        self.subproblems = subproblems
        self.point = point
        self.totals: dict[int, StageTotals] = {}  # by stage, for those that are feasible
        self._ranks = subproblems.ranks
        self._study_as_read = model.study.as_read or model.study
        self._size_mw = SIZE_PER_UNIT * model.study.base.power
        self._checks: dict[bytes, AcCheck] = {}  # one for each network that the plan uses
        self._row_index = {table: {name: i for i, name in enumerate(names)} for table, names in model.names.items()}
        self._keeps_operation = folder is not None
        self.file = OperationFile(
            folder if self._ranks.is_first else None,
            model.names,
            model.program_scenario,
            stages=len(model.program.groups),
            currency=model.study.settings.currency,
        )

    def run(self, stages: Sequence[int] | None = None, adjust: Adjust | None = None) -> list[int]:
        """Dispatches and checks some stages, or by default all. All ranks call this together.

        Returns the stages that `adjust` wants to be run again.
        """
        if stages is not None:
            for stage in stages:
                self.totals.pop(stage, None)
        to_rerun = []
        for operated in self.subproblems.operate(self.point, stages):
            stage = operated.group
            dispatch, checked, needs_rerun = self._ranks.locally(partial(self._check, operated, adjust))
            hours = self.model.program.scenarios.weights[dispatch.scenarios]
            reported = self.model.in_users_units(checked.quantities)
            summary = _RankSummary(
                scenarios=dispatch.scenarios,
                costs=dispatch.costs,
                quantities={name: QuantityTotals.of(values, hours) for name, values in checked.quantities.items()},
                site_values=self._ranks.locally(partial(self.model.site_values, operated)),
                finding=checked.finding,
                recomputed=self._recompute(stage, dispatch.scenarios, reported),
                needs_rerun=needs_rerun,
            )
            summaries = self._ranks.all_of(summary)
            self.totals[stage] = self._stage_totals(stage, summaries, operated.prices)
            if any(summary.needs_rerun for summary in summaries):
                to_rerun.append(stage)
            if self._keeps_operation:
                self._write_operation(stage, dispatch.scenarios, reported)
        return to_rerun

    @property
    def feasible(self) -> bool:
        """Whether every stage has a dispatch."""
        return len(self.totals) == len(self.model.program.groups)

    @property
    def finding(self) -> Finding:
        """What the AC check has found in all stages together."""
        return sum((self.totals[stage].finding for stage in sorted(self.totals)), Finding())

    @property
    def passes(self) -> bool:
        """Whether every stage has a dispatch that passes the AC check."""
        return self.feasible and not self.finding.violations

    def discrepancies(self) -> list[str]:
        """Describes where the recomputed figures of a feasible plan miss a limit, or differ from the model's."""
        study = self._study_as_read
        money_base = self.model.study.base.money
        built = self.point[self.model.investment.built]
        investment = money_base * self.model.investment.costs(self.point)
        operation = money_base * self.operating_costs
        found = []
        for stage, totals in sorted(self.totals.items()):
            faults = [
                *discrepancies.of_operation(study, self.model.study.base, stage, totals.recomputed, operation[stage]),
                *discrepancies.of_investment(study, stage, built, investment[stage]),
            ]
            found += [f"{totals.stage.name}, {fault}" for fault in faults]
        return found

    @property
    def stage_costs(self) -> list[dict[str, float]]:
        """The costs of each stage by kind, not discounted."""
        investment = self.model.investment.costs(self.point)
        return [{"investment": float(cost)} | self.totals[stage].costs for stage, cost in enumerate(investment)]

    @property
    def costs(self) -> dict[str, float]:
        """The total costs by kind, discounted and in expectation over the futures."""
        by_stage = self.stage_costs
        weights = self.model.program.weights
        return {kind: float(weights @ [costs[kind] for costs in by_stage]) for kind in by_stage[0]}

    @property
    def objective(self) -> float:
        """What the search minimises. It is the total cost, unless the study weighs risk or prices a limit's level."""
        return self.model.program.objective(self.point, self.operating_costs)

    @property
    def operating_costs(self) -> Floats:
        """The cost of each stage's operation, not discounted."""
        return np.array([sum(self.totals[stage].costs.values()) for stage in range(len(self.totals))])

    @property
    def magnitude(self) -> float:
        """The sum of the sizes of all subproblems' costs, in which earnings do not cancel payments."""
        sizes = [np.abs(self.totals[stage].cost_per_hour) for stage in range(len(self.totals))]  # stage x scenario
        return float(self.model.program.weights @ sizes @ self.model.study.hours)

    def new_units(self, stage: int) -> dict[str, float]:
        """The new units that are in service in a stage, by the candidate's name."""
        serving = self.point[self.model.investment.serving[stage]]
        return {asset.name: float(units) for asset, units in zip(self.model.study.candidates, serving, strict=True)}

    def tree(self, stage: int) -> Tree:
        """The network that the plan uses in a stage."""
        return self.model.study.topology.tree(self._arcs_in_use(stage))

    def _arcs_in_use(self, stage: int) -> Floats:
        return self.point[self.model.investment.in_use[stage]]

    def _check(self, operated: Operated, adjust: Adjust | None) -> _CheckedDispatch:
        stage = operated.group
        with self._ranks.clock("ac_check"):
            dispatch = self.model.dispatch(operated)
            network = self._arcs_in_use(stage).tobytes()
            if network not in self._checks:
                self._checks[network] = AcCheck(self.model, self.tree(stage))
            checked = self._checks[network].run(stage, dispatch)
        needs_rerun = adjust is not None and adjust(stage, dispatch, checked)
        return _CheckedDispatch(dispatch, checked, needs_rerun)

    def _recompute(self, stage: int, scenarios: Ints, reported: dict[str, Floats]) -> Recomputed:
        model = self.model
        hours = model.program.scenarios.weights[scenarios]
        originals = model.original_scenario[scenarios]
        shortfalls = model.names.get(SHORTFALLS.partition("/")[0], [])
        with self._ranks.clock("ac_check"):
            return StageRecomputation(
                self._study_as_read, self._size_mw, stage, originals, hours, reported, shortfalls
            ).run()

    def _stage_totals(self, stage: int, summaries: Sequence[_RankSummary], limit_prices: Floats) -> StageTotals:
        """Combines the summaries of all ranks."""
        model = self.model
        scenarios = np.concatenate([summary.scenarios for summary in summaries])
        costs = np.concatenate([summary.costs for summary in summaries])
        cost_per_hour = costs[np.argsort(scenarios)]  # scenario of the program x kind of cost
        yearly_costs = model.program.scenarios.weights @ cost_per_hour

        first = summaries[0]
        quantities = {name: reduce(add, (rank.quantities[name] for rank in summaries)) for name in first.quantities}
        site_values = {name: reduce(add, (rank.site_values[name] for rank in summaries)) for name in first.site_values}
        return StageTotals(
            stage=model.study.timeline.stages[stage],
            costs=dict(zip(model.cost_kinds, map(float, yearly_costs), strict=True)),
            cost_per_hour=cost_per_hour.sum(axis=1)[model.program_scenario],
            limit_prices={
                name: float(price) for name, price in zip(model.limit_price_names, limit_prices, strict=True) if name
            },
            finding=reduce(add, (summary.finding for summary in summaries)),
            recomputed=reduce(add, (summary.recomputed for summary in summaries)),
            quantities=quantities,
            row_index=self._row_index,
            site_values=site_values,
        )

    def _write_operation(self, stage: int, scenarios: Ints, quantities: dict[str, Floats]) -> None:
        """Gathers the operation of a stage on the first rank, which writes it."""
        pieces = self._ranks.gather(partial(OperationPiece.of, scenarios, quantities))
        self._ranks.clock.counts["bytes"] += sum(piece.nbytes for piece in pieces)
        with self._ranks.clock("results"):
            self._ranks.first(partial(self.file.write, stage, pieces))
