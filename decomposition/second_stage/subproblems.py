"""The second stage as the methods see it: costs and cuts at a point, or the solutions there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from decomposition.accelerations import Accelerations
from decomposition.arrays import Floats, Ints
from decomposition.callback import SolverCallback
from decomposition.cuts.kinds import Cuts, LocalCuts, NewCuts
from decomposition.errors import SolverError
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.dantzig_wolfe import PriceSearch
from decomposition.second_stage.distribute import Solutions, SubproblemPass
from decomposition.second_stage.lp.solver import LpSolver
from decomposition.second_stage.pricing import Pricing
from decomposition.second_stage.solver import Effort, Precision, SubproblemSolver

_MOST_CUT_GROUPS = 256  # of all groups together
_SOLUTION_VALUES = 4_000_000  # held at once, on all ranks together
_VIOLATION = 1e-9
_NUDGE = 1e-3
_MOST_FEASIBILITY_CUTS = 4  # of one group at one point
_SLOPE_ACCURACY = 1e-6
_ELASTIC_ACCURACY = 1e-4


@dataclass(frozen=True)
class Evaluation:
    costs: Floats  # of each group; infinite where it is infeasible
    cuts: NewCuts  # none for a group that has been at these links before


@dataclass(frozen=True)
class Operated:
    """This rank's share of one group's solutions, one a row."""

    group: int
    scenarios: Ints
    data: Floats
    values: Floats  # the links and then the solution, as a `Form` takes them
    duals: Floats  # of the rows that are marked as priced
    prices: Floats  # of the group's limits


@dataclass(frozen=True)
class _Seen:
    """What a group was found to cost at some links, and how precisely."""

    cost: float
    shortfall: float
    error: float  # relative

    def meets(self, precision: Precision) -> bool:
        return self.shortfall <= precision.cut_tolerance and self.error <= 2 * precision.accuracy


class Subproblems:
    """Every method is called by all ranks together. Without a `solver`, each subproblem is solved as an LP."""

    def __init__(
        self,
        program: Program,
        ranks: Ranks,
        accelerations: Accelerations,
        callback: SolverCallback,
        least_cut_groups: int = 1,
        solver: SubproblemSolver | None = None,
    ) -> None:
        self.program = program
        self.ranks = ranks
        self._callback = callback
        self._pass = SubproblemPass(program, solver or LpSolver(program.recourse, accelerations), ranks, callback)
        self._pricing = Pricing(self._pass)
        self._seen: dict[tuple[int, bytes], _Seen] = {}
        self._effort = Effort.USUAL
        self.cut_groups = 1
        if not program.recourse.limits:
            split = _MOST_CUT_GROUPS // len(program.groups) if accelerations.split_cuts and self.are_large else 1
            self.cut_groups = min(max(split, least_cut_groups), self._pass.chunks)

    @property
    def solver(self) -> SubproblemSolver:
        return self._pass.solver

    @property
    def as_lp(self) -> Program:
        """The program in which each subproblem is one LP, as an extensive form needs it."""
        return replace(self.program, recourse=self.solver.as_lp().recourse)

    @property
    def are_large(self) -> bool:
        """For smaller ones, a larger master costs more than the passes that it saves."""
        return self.solver.is_large

    @property
    def cut_group_shares(self) -> Floats:
        """Of the scenarios' weight."""
        weights = self._by_cut_group(np.bincount(self._pass.chunk, self.program.scenarios.weights).astype(float))
        return np.asarray(weights / weights.sum())

    @property
    def layout(self) -> Ints:
        """The number of links, then whatever else gives a point or a cut its meaning."""
        program = self.program
        sizes = [*program.link_columns.shape[::-1], len(program.first_stage.cost), len(program.scenarios.weights)]
        return np.array([*sizes, self._pass.chunks, self.cut_groups])

    def take_cut_groups(self, layout: Ints | None) -> None:
        """Splits the cuts as an earlier search of the same program did, so that its cuts still serve."""
        if layout is not None and np.array_equal(layout[:-1], self.layout[:-1]):
            self.cut_groups = int(layout[-1])

    def evaluate(self, point: Floats, accuracy: float = 0.0, cut_tolerance: float = 0.0) -> Evaluation:
        """`accuracy` is how far, relatively, a cut may lie below the cost. By default it is that of the solver.

        With `cut_tolerance`, the cuts together may lie about that far below, and the costs are estimates.
        """
        inner = self._nudged(point)
        linking_variables = inner if cut_tolerance else self.program.linking_variables(point)
        keys = [(group, row.tobytes()) for group, row in enumerate(linking_variables)]
        tolerance = cut_tolerance / float(self.program.weights.sum())
        is_rough = cut_tolerance > 0 or not self.program.first_stage.is_integral(point)
        precision = Precision(accuracy or self.solver.accuracy, tolerance, is_rough, self._effort)
        fresh = [
            group for group, key in enumerate(keys) if key not in self._seen or not self._seen[key].meets(precision)
        ]
        searches = self._pricing.search(linking_variables, fresh, precision)
        cuts = [NewCuts(Cuts.none(linking_variables.shape[1] - 1))]
        for group, search in searches.items():
            if search.cuts is not None:
                cuts.append(_optimality_cuts(group, *map(self._by_cut_group, search.cuts)))
            if search.feasibility_cuts is not None:
                cuts.append(_feasibility_cuts(group, *search.feasibility_cuts, linking_variables[group]))
        if infeasible := [group for group in fresh if group not in searches]:
            cuts += self._elastic_cuts(linking_variables, inner, infeasible, is_rough)
        self._seen |= {keys[group]: _Seen(np.inf, 0.0, 0.0) for group in infeasible}
        for group, search in searches.items():
            shortfall = min(search.shortfall, tolerance)
            self._seen[keys[group]] = _Seen(search.cost + shortfall, shortfall, min(search.error, precision.accuracy))
        return Evaluation(np.array([self._seen[key].cost for key in keys]), NewCuts.joined(cuts))

    def rough_costs(self, point: Floats, accuracy: float) -> Floats:
        """Of each group, as `evaluate` has found them; or else estimated, which may be too low."""
        linking_variables = self.program.linking_variables(point)
        known = (self._seen.get((group, row.tobytes())) for group, row in enumerate(linking_variables))
        costs = np.array([seen.cost if seen else np.nan for seen in known])
        fresh = np.flatnonzero(np.isnan(costs)).tolist()
        searches = self._pricing.search(linking_variables, fresh, Precision(accuracy, 0.0, True, Effort.NONE))
        costs[fresh] = [searches[g].cost + searches[g].shortfall if g in searches else np.inf for g in fresh]
        return costs

    def inherit(self, other: "Subproblems") -> None:
        """Takes over the warm starts and prices of another with the same recourse."""
        self._pass.solver = other.solver
        self._pricing.weights = other._pricing.weights

    def forget(self) -> None:
        """For after a change to the program's own data."""
        self._seen.clear()

    def narrow(self, lower: Floats, upper: Floats, effort: Effort) -> None:
        """From now on, proving cuts hold only at first-stage points within these bounds, and may be tighter."""
        self._effort = effort
        self._pass.link_ranges = self.program.link_ranges(lower, upper)
        self.forget()

    def slopes(self, point: Floats, cut_tolerance: float) -> Floats:
        """The gradient of each group's cost in its links; NaN where the group is infeasible."""
        linking_variables = self.program.linking_variables(point)
        tolerance = cut_tolerance / float(self.program.weights.sum())
        slopes = np.full_like(linking_variables, np.nan)
        precision = Precision(max(_SLOPE_ACCURACY, self.solver.accuracy), tolerance, True, Effort.NONE)
        searches = self._pricing.search(linking_variables, range(len(linking_variables)), precision)
        for group, search in searches.items():
            if search.cuts is not None and np.isfinite(search.cost):
                slopes[group] = search.cuts.local.sum(axis=0)
        return slopes[:, 1:]

    def priced(self, point: Floats, groups: Sequence[int]) -> dict[int, PriceSearch]:
        """The cost and the prices of the limits, of each of these groups that has no infeasible subproblem."""
        return self._pricing.search(
            self.program.linking_variables(point), groups, Precision(self.solver.accuracy, effort=Effort.NONE)
        )

    def operate(self, point: Floats, groups: Sequence[int] | None = None) -> Iterator[Operated]:
        """The solutions at a point, group by group. A group that is infeasible there is left out."""
        program = self.program
        linking_variables = program.linking_variables(point)
        groups = range(len(linking_variables)) if groups is None else groups
        at_once = max(1, _SOLUTION_VALUES // (len(program.scenarios.weights) * program.recourse.columns))
        self.solver.forget_starts()
        for start in range(0, len(groups), at_once):
            tries: dict[int, list[Solutions]] = {group: [] for group in groups[start : start + at_once]}
            searches = self._pricing.search(
                linking_variables, list(tries), Precision(self.solver.accuracy, effort=Effort.NONE), tries
            )
            for group, found in tries.items():
                if group in searches and np.isfinite(searches[group].cost):
                    yield self.ranks.locally(partial(self._operated, group, linking_variables, searches[group], found))

    def violations(self, point: Floats) -> list[str]:
        """What is missed at an infeasible point, where, and by how much: the worst case of each group."""
        program = self.program
        linking_variables = program.linking_variables(point)
        searches = self._pricing.search(linking_variables, range(len(linking_variables)), Precision(_ELASTIC_ACCURACY))
        violations = []
        for group in range(len(linking_variables)):
            if group in searches:
                missed = zip(program.recourse.limits, searches[group].excess, strict=True)
                violations += [f"{program.groups[group].name}: {soft.missed_by(by)}" for soft, by in missed if by]
                continue
            found: dict[int, Solutions] = {}
            self._elastic.run(linking_variables, {group: np.ones(1)}, Precision(), found)
            worst = self.ranks.each(partial(self._worst_violation, group, linking_variables, found[group]))
            for _, scenario, words in sorted(filter(None, worst))[:1]:
                violations.append(f"{program.place(group, scenario)}: {words}")
        return violations

    def _by_cut_group(self, by_chunk: Floats) -> Floats:
        """Cut groups take the chunks in turn, so that they are alike. Progressive hedging needs that to agree soon."""
        member = np.arange(self._pass.chunks) % self.cut_groups == np.arange(self.cut_groups)[:, None]
        return np.asarray(member @ by_chunk)

    def _operated(self, group: int, linking_variables: Floats, search: PriceSearch, tries: list[Solutions]) -> Operated:
        scenarios = tries[0].scenarios
        shares = search.blend[:, self._pass.chunk[scenarios]]
        primal = np.sum([share[:, None] * one.primal for share, one in zip(shares, tries, strict=True)], axis=0)
        groups = np.full(len(scenarios), group)
        weights = np.tile(np.append(1.0, search.prices), (len(scenarios), 1))
        request = self._pass.request(groups, scenarios, linking_variables, weights, Precision(), in_full=True)
        if len(mixed := np.flatnonzero(np.count_nonzero(shares, axis=0) > 1)):
            primal[mixed] = self.solver.blended(request[mixed], primal[mixed])
        values = np.hstack([request.linking_variables, primal])
        return Operated(group, scenarios, request.data, values, tries[search.best_try].duals, search.prices)

    def _worst_violation(self, group: int, linking_variables: Floats, mine: Solutions) -> tuple[float, int, str] | None:
        """Of this rank's elastic solutions: the amount, negated; the scenario; and the words."""
        recourse = self.program.recourse
        slack = (
            mine.primal[:, recourse.columns :].reshape(len(mine.scenarios), 2, len(recourse.elastic_rows)).sum(axis=1)
        )
        for at, soft in np.argwhere(slack > max(_VIOLATION, 0.999 * slack.max(initial=0.0))):
            place = np.array([group]), mine.scenarios[[at]]
            request = self._pass.request(*place, linking_variables, np.ones((1, 1)), Precision(), in_full=True)
            words = self.solver.blame(request, mine.primal[at], list(recourse.elastic_rows)[soft], slack[at, soft])
            return -slack[at, soft], int(mine.scenarios[at]), words
        return None

    def _nudged(self, point: Floats) -> Floats:
        """The links, lifted a little off their lower bounds.

        Where a capacity is 0, many duals are optimal, and most of them give a cut that says little.
        """
        first = self.program.first_stage
        return self.program.linking_variables(np.maximum(point, np.minimum(first.col_lower + _NUDGE, first.col_upper)))

    def _elastic_cuts(
        self, linking_variables: Floats, inner: Floats, groups: list[int], is_rough: bool
    ) -> Iterator[NewCuts]:
        self._elastic.link_ranges = self._pass.link_ranges
        for at in (inner, linking_variables):
            weights = {group: np.ones(1) for group in groups}
            precision = Precision(_ELASTIC_ACCURACY, is_rough=is_rough or at is inner, effort=self._effort)
            for group, totals in self._elastic.run(at, weights, precision).items() if groups else ():
                if not totals.feasible:
                    raise SolverError(f"{self.program.groups[group].name} is infeasible whichever limit gives way.")
                if len(cuts := _feasibility_cuts(group, totals.cut, totals.local_cut, linking_variables[group])):
                    groups = [other for other in groups if other != group]
                    yield cuts

    @cached_property
    def _elastic(self) -> SubproblemPass:
        return SubproblemPass(self.program.unweighted(), self.solver.elastic(), self.ranks, self._callback)


def _optimality_cuts(group: int, proving: Floats, local: Floats) -> NewCuts:
    is_convex = np.array_equal(proving, local)
    return NewCuts(Cuts.optimality(group, proving), None if is_convex else LocalCuts.optimality(group, local))


def _feasibility_cuts(group: int, proving: Floats, local: Floats, linking_variables: Floats) -> NewCuts:
    """Of those given, the ones that these links violate most."""
    violation = local @ linking_variables
    worst = np.argsort(-violation, kind="stable")[:_MOST_FEASIBILITY_CUTS]
    worst = worst[violation[worst] > 0]
    is_convex = np.array_equal(proving[worst], local[worst])
    return NewCuts(
        Cuts.feasibility(group, proving[worst]), None if is_convex else LocalCuts.feasibility(group, local[worst])
    )
