"""The second stage as the methods see it: the costs and cuts at a first-stage point, or the solutions there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.cuts.from_duals import feasibility_cuts, optimality_cuts
from decomposition.cuts.grouping import count_cut_groups, sum_by_cut_group
from decomposition.cuts.kinds import AnyCuts, Cuts, NewCuts
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.dantzig_wolfe import PriceSearch, PriceTrial
from decomposition.second_stage.distribute import SubproblemPass
from decomposition.second_stage.elastic import ELASTIC_ACCURACY, ElasticSubproblems
from decomposition.second_stage.lp.solver import LpSolver
from decomposition.second_stage.pricing import Pricing
from decomposition.second_stage.solver import Effort, Precision, Request, SubproblemSolver

_MOST_SOLUTION_VALUES = 4_000_000  # held at once, on all ranks together. It trades memory against more passes
_NUDGE = 1e-3  # lifts a capacity off 0: far enough to single out useful duals, and near enough to keep the cut tight
_SLOPE_ACCURACY = 1e-6  # is the finest that `slopes` asks of a solver. It trades their digits against time
_ACCURACY_LEEWAY = 2  # a known cost serves if its error is within this factor of the accuracy, which saves a pass


@dataclass(frozen=True)
class Evaluation:
    """The costs and the cuts at one first-stage point."""

    costs: Floats  # by group. An infeasible group's is infinite
    cuts: NewCuts  # a group has none if it has been solved at the same linking variables before


@dataclass(frozen=True)
class Operated:
    """The optimal operation in those scenarios of one group that this rank has solved."""

    group: int
    scenarios: Ints
    data: Floats  # scenario x data entry
    values: Floats  # scenario x (1 + linking variable + column), as a `Form` takes them
    duals: Floats  # scenario x priced row
    prices: Floats  # by limit


@dataclass(frozen=True)
class _KnownCost:
    """What a group was found to cost at some linking variables, and how precisely."""

    cost: float
    cost_underestimate: float = 0.0  # in money
    error: float = 0.0  # relative

    def meets(self, precision: Precision) -> bool:
        return (
            self.cost_underestimate <= precision.cut_tolerance and self.error <= _ACCURACY_LEEWAY * precision.accuracy
        )


class Subproblems:
    """All the subproblems of a program. Every method is called by all ranks together.

    Without a `solver`, each subproblem is solved as an LP.
    """

    def __init__(
        self,
        program: Program,
        ranks: Ranks,
        accelerations: Accelerations,
        callback: SolverCallback,
        least_cut_groups: int = 1,
        solver: SubproblemSolver | None = None,
    ) -> None:
        self.ranks = ranks
        self._pass = SubproblemPass(program, solver or LpSolver(program.recourse, accelerations), ranks, callback)
        self._pricing = Pricing(self._pass)
        self._elastic = ElasticSubproblems(self._pass, ranks, callback)
        self._known_costs: dict[tuple[int, bytes], _KnownCost] = {}  # by group and its linking variables
        self._effort = Effort.USUAL
        multicut = accelerations.split_cuts and self.prefer_larger_master
        self.cut_groups = count_cut_groups(program, self._pass.chunks, least_cut_groups, multicut)

    @property
    def program(self) -> Program:
        return self._pass.program

    @property
    def solver(self) -> SubproblemSolver:
        return self._pass.solver

    @property
    def as_lp(self) -> Program:
        """The program in which each subproblem is one LP, as an extensive form needs it."""
        return replace(self.program, recourse=self.solver.as_lp().recourse)

    @property
    def prefer_larger_master(self) -> bool:
        """Whether a pass is so expensive that a larger master is worth the passes that it saves."""
        return self.solver.prefers_larger_master

    @property
    def cut_group_shares(self) -> Floats:
        """Each cut group's share of the scenarios' total weight."""
        by_chunk = np.bincount(self._pass.chunk_of_scenario, self.program.scenarios.weights).astype(float)
        weights = sum_by_cut_group(by_chunk, self.cut_groups)
        return np.asarray(weights / weights.sum())

    @property
    def layout(self) -> Ints:
        """The sizes that give a point or a cut its meaning. Checkpoints store them, so their order is fixed."""
        program = self.program
        groups, linking_count = program.linking_columns.shape
        columns = len(program.first_stage.cost)
        scenarios = len(program.scenarios.weights)
        return np.array([linking_count, groups, columns, scenarios, self._pass.chunks, self.cut_groups])

    def take_cut_groups(self, layout: Ints | None) -> None:
        """Groups the cuts as an earlier search of the same program did, so that its cuts still serve."""
        if layout is not None and np.array_equal(layout[:-1], self.layout[:-1]):
            self.cut_groups = int(layout[-1])

    def inherit(self, other: "Subproblems") -> None:
        """Takes over the solver and the prices of other subproblems with the same recourse, as warm starts."""
        self._pass.solver = other.solver
        self._pricing.warm_starts = other._pricing.warm_starts

    def set_own_data(self, own_data: Floats) -> None:
        """Goes on with a copy of this array as `Program.own_data`. Warm starts are kept, and known costs are not."""
        self._replace_program(replace(self.program, own_data=_read_only_copy(own_data)))

    def set_choices(self, choices: Floats) -> None:
        """Goes on with a copy of this array as `Program.choices`. Warm starts are kept, and known costs are not."""
        self._replace_program(replace(self.program, choices=_read_only_copy(choices)))

    def forget_costs(self) -> None:
        """Drops the known costs, so that `evaluate` solves every group again."""
        self._known_costs.clear()

    def set_accuracy(self, accuracy: float) -> None:
        """Sets the relative accuracy of the solutions that are reported."""
        self.solver.accuracy = accuracy

    def narrow(self, lower: Floats, upper: Floats, effort: Effort) -> None:
        """Lets later proving cuts hold only at first-stage points within these bounds, so that they may be tighter."""
        self._effort = effort
        self._pass.linking_ranges = self.program.linking_ranges(lower, upper)
        self.forget_costs()

    def evaluate(
        self, point: Floats, accuracy: float = 0.0, cut_tolerance: float = 0.0, for_distant_plans: bool = False
    ) -> Evaluation:
        """Returns the cost of each group at a first-stage point, and the cuts there.

        `accuracy` is how far, relatively, a cut may lie below the cost. By default it is that of the solver. With a
        `cut_tolerance`, the cuts together may lie about that far below, in money, and the costs are estimates.
        `for_distant_plans` is that of `Precision`.
        """
        nudged = self._nudged(point)
        linking_variables = nudged if cut_tolerance else self.program.linking_variables(point)
        precision = Precision(
            accuracy=accuracy or self.solver.accuracy,
            cut_tolerance=self._per_group(cut_tolerance),
            is_rough=cut_tolerance > 0 or not self.program.first_stage.is_integral(point),
            effort=self._effort,
            for_distant_plans=for_distant_plans,
        )
        keys = _cost_keys(linking_variables)
        unknown = [group for group, key in enumerate(keys) if not self._is_known(key, precision)]
        searches = self._pricing.search(linking_variables, unknown, precision)
        infeasible = [group for group in unknown if group not in searches]

        cuts = [NewCuts(Cuts.none(linking_variables.shape[1] - 1))]
        for group, search in searches.items():
            if search.cuts is not None:
                cuts.append(optimality_cuts(group, search.cuts, self.cut_groups))
            if search.feasibility_cuts is not None:  # each subproblem is feasible, but together they exceed a limit
                cuts.append(feasibility_cuts(group, search.feasibility_cuts, linking_variables[group]))
        if infeasible:
            cuts += self._elastic.cuts(linking_variables, nudged, infeasible, precision.is_rough, self._effort)

        for group in infeasible:
            self._known_costs[keys[group]] = _KnownCost(np.inf)
        for group, search in searches.items():
            # A search that fell short of the precision counts as having met it, so that it is not repeated in vain.
            cost_underestimate = min(search.cost_underestimate, precision.cut_tolerance)
            error = min(search.error, precision.accuracy)
            self._known_costs[keys[group]] = _KnownCost(search.cost + cost_underestimate, cost_underestimate, error)
        costs = np.array([self._known_costs[key].cost for key in keys])
        return Evaluation(costs, NewCuts.joined(cuts))

    def costs_by_cuts(self, cuts: AnyCuts, point: Floats) -> Floats:
        """Returns the cost of each group by the optimality cuts. It is -inf where some cut group has none yet."""
        return np.asarray(cuts.highest(self.program.linking_variables(point), self.cut_groups).sum(axis=1))

    def objective_by_cuts(self, cuts: AnyCuts, point: Floats) -> float:
        """Returns the master's objective at a point: inf if a cut forbids it, and -inf if some cost has no cut yet."""
        if cuts.rule_out(self.program.linking_variables(point)).any():
            return np.inf
        group_costs = self.costs_by_cuts(cuts, point)
        return self.program.objective(point, group_costs) if np.isfinite(group_costs).all() else -np.inf

    def rough_costs(self, point: Floats, accuracy: float) -> Floats:
        """Returns the cost of each group as `evaluate` has found it, or else an estimate, which may be too low."""
        linking_variables = self.program.linking_variables(point)
        costs = np.full(len(linking_variables), np.inf)
        unknown = []
        for group, key in enumerate(_cost_keys(linking_variables)):
            if key in self._known_costs:
                costs[group] = self._known_costs[key].cost
            else:
                unknown.append(group)
        precision = Precision(accuracy, is_rough=True, effort=Effort.NONE)
        for group, search in self._pricing.search(linking_variables, unknown, precision).items():
            costs[group] = search.cost + search.cost_underestimate
        return costs

    def slopes(self, point: Floats, cut_tolerance: float) -> Floats:
        """Returns the gradient of each group's cost: group x linking variable. An infeasible group's is NaN."""
        linking_variables = self.program.linking_variables(point)
        precision = Precision(
            accuracy=max(_SLOPE_ACCURACY, self.solver.accuracy),
            cut_tolerance=self._per_group(cut_tolerance),
            is_rough=True,
            effort=Effort.NONE,
        )
        searches = self._pricing.search(linking_variables, range(len(linking_variables)), precision)
        cuts = np.full_like(linking_variables, np.nan)
        for group, search in searches.items():
            if search.cuts is not None and np.isfinite(search.cost):
                cuts[group] = search.cuts.local.sum(axis=0)
        return cuts[:, 1:]  # without the constant

    def priced(self, point: Floats, groups: Sequence[int], with_solutions: bool = False) -> dict[int, PriceSearch]:
        """Finds the cost and the prices of the limits, for each of these groups that has no infeasible subproblem."""
        precision = Precision(self.solver.accuracy, effort=Effort.NONE)
        return self._pricing.search(self.program.linking_variables(point), groups, precision, with_solutions)

    def operate(self, point: Floats, groups: Sequence[int] | None = None) -> Iterator[Operated]:
        """Yields the solutions at a point, group by group. A group that is infeasible there is left out."""
        program = self.program
        linking_variables = program.linking_variables(point)
        if groups is None:
            groups = range(len(program.groups))
        values_per_group = len(program.scenarios.weights) * program.recourse.columns
        groups_at_once = max(1, _MOST_SOLUTION_VALUES // values_per_group)
        self.solver.forget_starts()
        for start in range(0, len(groups), groups_at_once):
            searches = self.priced(point, groups[start : start + groups_at_once], with_solutions=True)
            for group in list(searches):
                search = searches.pop(group)  # frees each group's solutions once they have been used
                if np.isfinite(search.cost):
                    yield self.ranks.locally(partial(self._blend_solutions, group, linking_variables, search))

    def violations(self, point: Floats) -> list[str]:
        """Describes what is missed at an infeasible point, where, and by how much: the worst case of each group."""
        program = self.program
        linking_variables = program.linking_variables(point)
        groups = range(len(program.groups))
        searches = self._pricing.search(linking_variables, groups, Precision(ELASTIC_ACCURACY))
        violations = []
        for group in groups:
            if group in searches:  # each subproblem is feasible, so only the group's limits can be missed
                for limit, excess in zip(program.recourse.limits, searches[group].total_excess, strict=True):
                    if excess:
                        violations.append(f"{program.groups[group].name}: {limit.missed_by(excess)}")
            else:
                violations += self._elastic.worst_violations(linking_variables, group)
        return violations

    def _replace_program(self, program: Program) -> None:
        """Goes on with a program that differs from the present one only in its data."""
        self._pass.program = program
        self.forget_costs()

    def _is_known(self, key: tuple[int, bytes], precision: Precision) -> bool:
        return key in self._known_costs and self._known_costs[key].meets(precision)

    def _per_group(self, cut_tolerance: float) -> float:
        """Turns a tolerance on the weighted sum of the groups' costs into one on each group's cost."""
        return cut_tolerance / float(self.program.weights.sum())

    def _nudged(self, point: Floats) -> Floats:
        """Returns the linking variables of a point that has been lifted a little off its lower bounds.

        Where a capacity is 0, many duals are optimal, and most of them give a cut that says little.
        """
        first_stage = self.program.first_stage
        least = np.minimum(first_stage.col_lower + _NUDGE, first_stage.col_upper)
        return self.program.linking_variables(np.maximum(point, least))

    def _blend_solutions(self, group: int, linking_variables: Floats, search: PriceSearch) -> Operated:
        """Combines this rank's solutions from the trials of a price search, in the shares that meet the limits."""
        trials = [outcome.solutions for outcome in search.outcomes if outcome.solutions is not None]
        scenarios = trials[0].scenarios
        shares = search.shares[:, self._pass.chunk_of_scenario[scenarios]]  # trial x scenario
        primal = np.sum([share[:, None] * trial.primal for share, trial in zip(shares, trials, strict=True)], axis=0)
        request = self._request_at_prices(group, scenarios, linking_variables, search.prices, Precision())
        mixed = np.flatnonzero(np.count_nonzero(shares, axis=0) > 1)
        if len(mixed):
            primal[mixed] = self.solver.blended(request[mixed], primal[mixed])
        return Operated(
            group=group,
            scenarios=scenarios,
            data=request.data,
            values=np.hstack([request.linking_variables, primal]),
            duals=trials[search.best_trial].duals,
            prices=search.prices,
        )

    def _request_at_prices(
        self, group: int, scenarios: Ints, linking_variables: Floats, prices: Floats, precision: Precision
    ) -> Request:
        """Builds the request for the full solutions of some scenarios of one group, at these prices of the limits."""
        groups = np.full(len(scenarios), group)
        objective_weights = np.tile(PriceTrial(prices).objective_weights, (len(scenarios), 1))
        return self._pass.request(
            groups, scenarios, linking_variables, objective_weights, precision, with_solutions=True
        )


def _cost_keys(linking_variables: Floats) -> list[tuple[int, bytes]]:
    return [(group, row.tobytes()) for group, row in enumerate(linking_variables)]


def _read_only_copy(array: Floats) -> Floats:
    copy = array.copy()
    copy.setflags(write=False)
    return copy
