"""Runs the price searches of several groups side by side, and decides how exact each of their passes has to be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decomposition.arrays import Floats
from decomposition.second_stage.dantzig_wolfe import PriceSearch, PriceTrial
from decomposition.second_stage.distribute import GroupOutcome, SubproblemPass
from decomposition.second_stage.solver import EXACT, Effort, Precision

_SHARE_OF_ACCURACY = 0.25  # goes to the subproblems under limits, since the search for the prices needs the rest
_TOO_COARSE = 10.0  # a search that misses its accuracy by more than this factor is worth the passes of a second one
_ORDER_OF_MAGNITUDE = Precision(accuracy=1.0, is_rough=True, effort=Effort.NONE)  # enough to tell the size of a cost


class Pricing:
    """Solves groups under their limits, which takes one pass if there are none. All ranks call it together."""

    def __init__(self, passes: SubproblemPass) -> None:
        program = passes.program
        self._pass = passes
        self._has_limits = bool(program.recourse.limits)
        self._total_weight = float(program.scenarios.weights.sum())
        self._least_mean_cost = np.inf  # the smallest size of the average subproblem's cost that any pass has shown
        unpriced = PriceTrial(np.zeros(len(program.recourse.limits)))
        self.warm_starts = [unpriced for _ in program.groups]  # the trial with which each group's next search begins

    def search(
        self,
        linking_variables: Floats,
        groups: Sequence[int],
        precision: Precision,
        with_solutions: bool = False,
    ) -> dict[int, PriceSearch]:
        """Returns the finished price search of each of these groups that has no infeasible subproblem.

        The `precision` is that of an entire group. If `with_solutions`, each search keeps those of this rank.
        """
        share = _SHARE_OF_ACCURACY if self._has_limits else 1.0
        if not self._has_limits or precision.is_rough:
            return self._search_once(linking_variables, groups, precision, share, with_solutions)
        if self._pass.solver.keeps_first_choices:
            # The choices that this solver fixes at the first prices should suit the last, so those are found roughly.
            self.search(linking_variables, groups, replace(precision, is_rough=True, effort=Effort.NONE))
        searches = self._search_once(linking_variables, groups, precision, share, with_solutions)

        # A subproblem's accuracy is relative to its priced cost, which a high price makes far larger than the cost.
        # Where that has left a group's cost too coarse, its search is repeated with more exact subproblems.
        error_ratios = {group: search.error / precision.accuracy for group, search in searches.items()}
        too_coarse = [group for group, ratio in error_ratios.items() if ratio > _TOO_COARSE]
        if not too_coarse or share * precision.accuracy <= EXACT:
            return searches
        finer_share = max(share / max(error_ratios.values()), EXACT / precision.accuracy)
        finer_searches = self._search_once(linking_variables, too_coarse, precision, finer_share, with_solutions)
        for group, finer in finer_searches.items():
            if np.isfinite(finer.cost) and finer.error < searches[group].error:
                searches[group] = finer
        return searches

    def _search_once(
        self,
        linking_variables: Floats,
        groups: Sequence[int],
        precision: Precision,
        share: float,
        with_solutions: bool,
    ) -> dict[int, PriceSearch]:
        """Runs passes until every search has ended. The subproblems are solved to `share` times the accuracy."""
        searches = {
            group: PriceSearch(
                linking_variables[group], self.warm_starts[group], self._total_weight, precision.accuracy
            )
            for group in groups
        }
        subproblem_precision = replace(
            precision,
            accuracy=share * precision.accuracy,
            cut_tolerance=precision.cut_tolerance / self._total_weight,
            usual_cost=self._usual_cost(linking_variables, groups),
        )
        while objective_weights := _next_weights(searches):
            outcomes = self._pass.run(linking_variables, objective_weights, subproblem_precision, with_solutions)
            self._note_costs(outcomes)
            for group, outcome in outcomes.items():
                if outcome.feasible:
                    searches[group].record(outcome)
                    self.warm_starts[group] = searches[group].warm_start
                else:
                    del searches[group]
        return searches

    def _usual_cost(self, linking_variables: Floats, groups: Sequence[int]) -> float:
        """Returns `Precision.usual_cost`. It is 0 unless the solver prefers a coarse accuracy, and a cost is known."""
        if not self._pass.solver.prefers_coarse_accuracy:
            return 0.0
        if self._least_mean_cost == np.inf and len(groups):
            objective_weights = {groups[0]: self.warm_starts[groups[0]].objective_weights}
            self._note_costs(self._pass.run(linking_variables, objective_weights, _ORDER_OF_MAGNITUDE))
        return self._least_mean_cost if self._least_mean_cost < np.inf else 0.0

    def _note_costs(self, outcomes: dict[int, GroupOutcome]) -> None:
        sizes = [np.abs(outcome.cost).sum() for outcome in outcomes.values() if outcome.feasible]
        if sizes:
            self._least_mean_cost = min(self._least_mean_cost, float(np.mean(sizes)) / self._total_weight)


def _next_weights(searches: dict[int, PriceSearch]) -> dict[int, Floats]:
    """Returns the weights of the next trial, for each group whose search has not ended."""
    return {
        group: search.next_trial.objective_weights
        for group, search in searches.items()
        if search.next_trial is not None
    }
