"""The second stage as the solvers see it: costs and cuts at a point, or the solutions there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.errors import SolverError
from decomposition.options import Accelerations, SolverCallback
from decomposition.problem.cuts import Cuts
from decomposition.problem.program import Program
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.dantzig_wolfe import PriceSearch
from decomposition.second_stage.distribute import Solutions, SubproblemPass

_SPLIT_FROM = 1_000  # columns; for smaller LPs a larger master costs more than the passes that it saves
_MOST_CUT_GROUPS = 256  # of all groups together
_SOLUTION_VALUES = 4_000_000  # held at once, on all ranks together
_VIOLATION = 1e-9
_EXACT = 1e-9
_NUDGE = 1e-3


@dataclass(frozen=True)
class Evaluation:
    costs: Floats  # of each group; infinite where it is infeasible
    cuts: Cuts  # none for a group that has been at these links before


@dataclass(frozen=True)
class Operated:
    """This rank's share of one group's verified solutions, one a row."""

    group: int
    scenarios: Ints
    data: Floats
    values: Floats  # the links and then the solution, as a `Form` takes them
    prices: Floats  # of the group's limits


class Subproblems:
    """Every method is called by all ranks together."""

    def __init__(
        self, program: Program, ranks: Ranks, fast: Accelerations, callback: SolverCallback, least_cut_groups: int = 1
    ) -> None:
        self.program, self.ranks, self._fast, self._callback = program, ranks, fast, callback
        self.subproblem_pass = SubproblemPass(program, program.recourse, ranks, fast, callback)
        self._weights = np.tile(np.eye(1 + len(program.recourse.limits))[0], (len(program.groups), 1))
        self._seen: dict[tuple[int, bytes], tuple[float, float]] = {}  # the cost and its shortfall
        self.are_large = program.recourse.columns >= _SPLIT_FROM
        split = fast.split_cuts and self.are_large and not program.recourse.limits
        self.cut_groups = (
            min(self.subproblem_pass.chunks, max(1, _MOST_CUT_GROUPS // len(program.groups))) if split else 1
        )
        if not program.recourse.limits:
            self.cut_groups = max(self.cut_groups, min(least_cut_groups, self.subproblem_pass.chunks))
        # Parts take the chunks in turn, so that they are alike. Progressive hedging needs that to agree soon.
        self.in_cut_group = (
            np.arange(self.subproblem_pass.chunks) % self.cut_groups == np.arange(self.cut_groups)[:, None]
        )

    @property
    def cut_group_shares(self) -> Floats:
        """Of the scenarios' weight."""
        weights = self.in_cut_group @ np.bincount(self.subproblem_pass.chunk, self.program.scenarios.weights)
        return np.asarray(weights / weights.sum())

    @property
    def layout(self) -> Ints:
        """The number of links, then whatever else gives a point or a cut its meaning."""
        program = self.program
        sizes = [*program.link_columns.shape[::-1], len(program.first_stage.cost), len(program.scenarios.weights)]
        return np.array([*sizes, self.subproblem_pass.chunks, self.cut_groups])

    def evaluate(self, point: Floats, accuracy: float = _EXACT, cut_tolerance: float = 0.0) -> Evaluation:
        """`accuracy` is how far, relatively, a cut may lie below the cost where limits couple a group.

        With `cut_tolerance`, the cuts together may lie about that far below, and the costs are estimates.
        """
        inner = self._nudged(point)
        linking_variables = inner if cut_tolerance else self.program.linking_variables(point)
        keys = [(group, row.tobytes()) for group, row in enumerate(linking_variables)]
        tolerance = cut_tolerance / float(self.program.weights.sum())
        fresh = [group for group, key in enumerate(keys) if self._seen.get(key, (0.0, np.inf))[1] > tolerance]
        searches = self._search(linking_variables, fresh, accuracy, tolerance=tolerance)
        cuts = [Cuts.none(linking_variables.shape[1] - 1)]
        for group, search in searches.items():
            if search.cut is not None:
                cuts.append(Cuts.optimality(group, self.in_cut_group @ search.cut))
            if search.feasibility_cut is not None:
                cuts.append(Cuts.feasibility(group, search.feasibility_cut[None]))
        if infeasible := [group for group in fresh if group not in searches]:
            cuts += self._feasibility_cuts(linking_variables, inner, infeasible)
        self._seen |= {keys[group]: (np.inf, 0.0) for group in infeasible}
        self._seen |= {keys[g]: (search.cost, min(search.shortfall, tolerance)) for g, search in searches.items()}
        return Evaluation(np.array([sum(self._seen[key]) for key in keys]), Cuts.joined(cuts))

    def inherit(self, other: "Subproblems") -> None:
        """Takes over the bases and prices of another with the same recourse."""
        self.subproblem_pass.kernel, self._weights = other.subproblem_pass.kernel, other._weights

    def forget(self) -> None:
        """For after a change to the program's own data."""
        self._seen.clear()

    def slopes(self, point: Floats, cut_tolerance: float) -> Floats:
        """The gradient of each group's cost in its links; NaN where the group is infeasible."""
        linking_variables = self.program.linking_variables(point)
        tolerance = cut_tolerance / float(self.program.weights.sum())
        slopes = np.full_like(linking_variables, np.nan)
        for group, search in self._search(
            linking_variables, range(len(linking_variables)), 1e-6, tolerance=tolerance
        ).items():
            if search.cut is not None and np.isfinite(search.cost):
                slopes[group] = search.cut.sum(axis=0)
        return slopes[:, 1:]

    def priced(self, point: Floats, groups: Sequence[int]) -> dict[int, PriceSearch]:
        """The cost and the prices of the limits, of each of these groups that has no infeasible subproblem."""
        return self._search(self.program.linking_variables(point), groups, _EXACT)

    def operate(self, point: Floats, groups: Sequence[int] | None = None) -> Iterator[Operated]:
        """The solutions at a point, group by group. A group that is infeasible there is left out."""
        program, linking_variables = self.program, self.program.linking_variables(point)
        groups = range(len(linking_variables)) if groups is None else groups
        at_once = max(1, _SOLUTION_VALUES // (len(program.scenarios.weights) * program.recourse.columns))
        for start in range(0, len(groups), at_once):
            tries: dict[int, list[Solutions]] = {group: [] for group in groups[start : start + at_once]}
            searches = self._search(linking_variables, list(tries), _EXACT, tries)
            for group, found in tries.items():
                if group not in searches or not np.isfinite(searches[group].cost):
                    continue
                scenarios = found[0].scenarios
                shares = searches[group].blend[:, self.subproblem_pass.chunk[scenarios], None]
                primal = sum(share * one.primal for share, one in zip(shares, found, strict=True))
                values = np.hstack([np.tile(linking_variables[group], (len(scenarios), 1)), primal])
                data = program.data(np.full(len(scenarios), group), scenarios)
                yield Operated(group, scenarios, data, values, searches[group].prices)

    def violations(self, point: Floats) -> list[str]:
        """What is missed at an infeasible point, where, and by how much: the worst case of each group."""
        program, linking_variables, violations = self.program, self.program.linking_variables(point), []
        searches = self._search(linking_variables, range(len(linking_variables)), 1.0)
        for group in range(len(linking_variables)):
            if group in searches:
                missed = zip(program.recourse.limits, searches[group].excess, strict=True)
                violations += [f"{program.groups[group].name}: {soft.missed_by(by)}" for soft, by in missed if by]
                continue
            found: dict[int, Solutions] = {}
            self._elastic.run(linking_variables, {group: np.ones(1)}, found)
            soft, mine = list(program.recourse.soft.values()), found[group]
            slack = mine.primal[:, program.recourse.columns :].reshape(len(mine.scenarios), 2, len(soft)).sum(axis=1)
            places = np.argwhere(slack > max(_VIOLATION, 0.999 * slack.max(initial=0.0)))[:1]
            local = [(-slack[at, row], mine.scenarios[at], row) for at, row in places]
            for amount, scenario, row in sorted(w for part in self.ranks.each(local.copy) for w in part)[:1]:
                violations.append(f"{program.place(group, scenario)}: {soft[row].missed_by(-amount)}")
        return violations

    def _nudged(self, point: Floats) -> Floats:
        """The links, lifted a little off their lower bounds.

        Where a capacity is 0, many duals are optimal, and most of them give a cut that says little.
        """
        first = self.program.first_stage
        return self.program.linking_variables(np.maximum(point, np.minimum(first.col_lower + _NUDGE, first.col_upper)))

    def _feasibility_cuts(self, linking_variables: Floats, inner: Floats, groups: list[int]) -> Iterator[Cuts]:
        for at in (inner, linking_variables):
            for group, totals in self._elastic.run(at, {g: np.ones(1) for g in groups}).items() if groups else ():
                if not totals.feasible:
                    raise SolverError(f"{self.program.groups[group].name} is infeasible whichever limit gives way.")
                if len(violated := _most_violated(totals.cut, linking_variables[group])):
                    groups = [other for other in groups if other != group]
                    yield Cuts.feasibility(group, violated)

    @cached_property
    def _elastic(self) -> SubproblemPass:
        return SubproblemPass(
            self.program.unweighted(), self.program.recourse.elastic(), self.ranks, self._fast, self._callback
        )

    def _search(
        self,
        linking_variables: Floats,
        groups: Sequence[int],
        accuracy: float,
        tries: dict[int, list[Solutions]] | None = None,
        tolerance: float = 0.0,
    ) -> dict[int, PriceSearch]:
        """The finished price search of each group that has no infeasible subproblem."""
        total_weight = float(self.program.scenarios.weights.sum())
        searches = {
            g: PriceSearch(linking_variables[g], self._weights[g].copy(), total_weight, accuracy) for g in groups
        }
        while prices := {group: search.next for group, search in searches.items() if search.next is not None}:
            found: dict[int, Solutions] = {}
            for group, totals in self.subproblem_pass.run(
                linking_variables, prices, None if tries is None else found, tolerance / total_weight
            ).items():
                if not totals.feasible:
                    del searches[group]
                    continue
                searches[group].record(totals)
                self._weights[group] = searches[group].restart
                if tries is not None:
                    tries[group].append(found[group])
        return searches


def _most_violated(cuts: Floats, linking_variables: Floats, most: int = 4) -> Floats:
    violation = cuts @ linking_variables
    worst = np.argsort(-violation, kind="stable")[:most]
    return cuts[worst[violation[worst] > 0]]
