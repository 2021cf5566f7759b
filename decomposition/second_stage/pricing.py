"""Runs passes over the subproblems until each group's limits have their prices, and says how exact each pass is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decomposition.arrays import Floats
from decomposition.second_stage.dantzig_wolfe import PriceSearch
from decomposition.second_stage.distribute import Solutions, SubproblemPass, Totals
from decomposition.second_stage.solver import EXACT, Effort, Precision

_SHARE_OF_ACCURACY = 0.25  # for each subproblem, where the search for a limit's price needs the rest
_TOO_COARSE = 10.0  # times the accuracy: an error of a price search for which it is repeated
_GLANCE = Precision(accuracy=1.0, is_rough=True, effort=Effort.NONE)  # enough to tell the size of a cost


class Pricing:
    """Every method is called by all ranks together. Without limits, a search is one pass."""

    def __init__(self, passes: SubproblemPass) -> None:
        program = passes.program
        self._pass = passes
        self._has_limits = bool(program.recourse.limits)
        self._total_weight = float(program.scenarios.weights.sum())
        self._usual_cost = np.inf  # the least that any pass has shown
        # By group: those of the cost and of each limit, at which its next search begins.
        self.weights = np.tile(np.eye(1 + len(program.recourse.limits))[0], (len(program.groups), 1))

    def search(
        self,
        linking_variables: Floats,
        groups: Sequence[int],
        precision: Precision,
        tries: dict[int, list[Solutions]] | None = None,
    ) -> dict[int, PriceSearch]:
        """The finished price search of each group that has no infeasible subproblem.

        The `precision` is that of a group. Given `tries`, this rank's solutions at each price are left in there.
        """
        share = _SHARE_OF_ACCURACY if self._has_limits else 1.0
        if not self._has_limits or precision.is_rough:
            return self._search_once(linking_variables, groups, precision, share, tries)
        if self._pass.solver.restricts:  # what it fixes at the first prices should suit the last
            self.search(linking_variables, groups, replace(precision, is_rough=True, effort=Effort.NONE))
        searches = self._search_once(linking_variables, groups, precision, share, tries)

        # A subproblem's accuracy is relative to its priced cost, which a high price makes far larger than the cost.
        errors = {group: search.error / precision.accuracy for group, search in searches.items()}
        coarse = [group for group, error in errors.items() if error > _TOO_COARSE]
        if not coarse or share * precision.accuracy <= EXACT:
            return searches
        share = max(share / max(errors.values()), EXACT / precision.accuracy)
        again: dict[int, list[Solutions]] = {group: [] for group in coarse}
        finer = self._search_once(linking_variables, coarse, precision, share, None if tries is None else again)
        for group, search in finer.items():
            if np.isfinite(search.cost) and search.error < searches[group].error:
                searches[group] = search
                if tries is not None:
                    tries[group] = again[group]
        return searches

    def _search_once(
        self,
        linking_variables: Floats,
        groups: Sequence[int],
        precision: Precision,
        share: float,
        tries: dict[int, list[Solutions]] | None,
    ) -> dict[int, PriceSearch]:
        """`share` is that of the accuracy which each subproblem gets."""
        searches = {
            group: PriceSearch(
                linking_variables[group], self.weights[group].copy(), self._total_weight, precision.accuracy
            )
            for group in groups
        }
        of_each = replace(
            precision,
            accuracy=share * precision.accuracy,
            cut_tolerance=precision.cut_tolerance / self._total_weight,
            usual_cost=self._usual(linking_variables, groups),
        )
        while weights := {group: search.next for group, search in searches.items() if search.next is not None}:
            found: dict[int, Solutions] = {}
            passed = self._pass.run(linking_variables, weights, of_each, None if tries is None else found)
            self._note_costs(passed)
            for group, totals in passed.items():
                if not totals.feasible:
                    del searches[group]
                    continue
                searches[group].record(totals)
                self.weights[group] = searches[group].restart
                if tries is not None:
                    tries[group].append(found[group])
        return searches

    def _usual(self, linking_variables: Floats, groups: Sequence[int]) -> float:
        """The size of the average subproblem's cost, for a solver that is dear. Otherwise 0."""
        if not self._pass.solver.is_dear:
            return 0.0
        if self._usual_cost == np.inf and len(groups):
            self._note_costs(self._pass.run(linking_variables, {groups[0]: self.weights[groups[0]]}, _GLANCE))
        return self._usual_cost if self._usual_cost < np.inf else 0.0

    def _note_costs(self, passed: dict[int, Totals]) -> None:
        if sizes := [np.abs(totals.cost).sum() for totals in passed.values() if totals.feasible]:
            self._usual_cost = min(self._usual_cost, float(np.mean(sizes)) / self._total_weight)
