"""Solves the elastic form of infeasible subproblems, which minimises the weighted violation of their elastic rows.

Its duals give feasibility cuts, and its solutions tell the user which limit is missed.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats
from decomposition.callback import SolverCallback
from decomposition.cuts.from_duals import feasibility_cuts
from decomposition.cuts.kinds import NewCuts
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.distribute import GroupOutcome, Solutions, SubproblemPass
from decomposition.second_stage.solver import Effort, NoDispatchFound, Precision

ELASTIC_ACCURACY = 1e-4  # of a violation. It trades the depth of a feasibility cut against the solver's time
_NEGLIGIBLE_VIOLATION = 1e-9  # a smaller one is rounding, and is not reported
_NEARLY_WORST = 0.999  # of violations within this share of the worst, the first is reported, whatever the rounding


class _RowViolation(NamedTuple):
    amount: float
    scenario: int
    description: str
    is_forcing: bool


class ElasticSubproblems:
    """The elastic form of the subproblems that `original` solves. All ranks call its methods together."""

    def __init__(self, original: SubproblemPass, ranks: Ranks, callback: SolverCallback) -> None:
        self._original = original
        self._ranks = ranks
        self._callback = callback

    def cuts(
        self,
        linking_variables: Floats,
        nudged: Floats,
        groups: list[int],
        is_rough: bool,
        effort: Effort,
    ) -> list[NewCuts]:
        """Returns feasibility cuts that rule out `linking_variables`, for groups that are infeasible there.

        The cuts at the `nudged` linking variables are tried first, since they usually say more. A group in which
        those rule nothing out is solved again at the linking variables themselves.
        """
        self._pass.linking_ranges = self._original.linking_ranges
        attempts = [
            (nudged, Precision(ELASTIC_ACCURACY, is_rough=True, effort=effort)),
            (linking_variables, Precision(ELASTIC_ACCURACY, is_rough=is_rough, effort=effort)),
        ]
        if effort is Effort.THOROUGH:  # the tightest proving cuts come from the linking variables themselves
            attempts.reverse()
        found: dict[int, NewCuts] = {}
        for solved_at, precision in attempts:
            remaining = [group for group in groups if group not in found]
            if not remaining:
                break
            for group, outcome in self._run(self._pass, solved_at, remaining, precision).items():
                if not outcome.feasible:  # whichever limit gives way, as it may be at an absurd point
                    continue
                cuts = feasibility_cuts(group, outcome.cuts, linking_variables[group])
                if len(cuts):
                    found[group] = cuts
        return list(found.values())

    def worst_violations(self, linking_variables: Floats, group: int) -> list[str]:
        """Describes the largest violation in any scenario of a group, if there is one.

        If that is of a forcing row, the largest violation while such rows are kept follows it.
        """
        name = partial(self._original.program.subproblem_name, group)
        worst = self._worst(self._pass, linking_variables, group)
        if worst is None:
            return []
        described = [f"{name(worst.scenario)}: {worst.description}"]
        if worst.is_forcing:
            caused = self._worst(self._pass_keeping_forced, linking_variables, group)
            if caused and not caused.is_forcing:
                described.append(f"{name(caused.scenario)}: if that is not cut back, {caused.description}")
        return described

    @cached_property
    def _pass(self) -> SubproblemPass:
        """It is built on first need, and then kept for the warm starts of its solver."""
        return self._new_pass(keep_forcing=False)

    @cached_property
    def _pass_keeping_forced(self) -> SubproblemPass:
        return self._new_pass(keep_forcing=True)

    def _new_pass(self, keep_forcing: bool) -> SubproblemPass:
        solver = self._original.solver.elastic(keep_forcing)
        return SubproblemPass(self._original.program.unweighted(), solver, self._ranks, self._callback)

    def _run(
        self,
        passes: SubproblemPass,
        linking_variables: Floats,
        groups: list[int],
        precision: Precision,
        with_solutions: bool = False,
    ) -> dict[int, GroupOutcome]:
        passes.program = self._original.program.unweighted()  # the original may have been given new data
        objective_weights = {group: np.ones(1) for group in groups}  # the elastic form has a cost, and no limits
        return passes.run(linking_variables, objective_weights, precision, with_solutions)

    def _worst(self, passes: SubproblemPass, linking_variables: Floats, group: int) -> _RowViolation | None:
        try:
            outcome = self._run(passes, linking_variables, [group], Precision(), with_solutions=True)[group]
        except NoDispatchFound:
            return None
        if not outcome.feasible or outcome.solutions is None:
            return None
        by_rank = self._ranks.each(partial(self._worst_on_this_rank, linking_variables, group, outcome.solutions))
        violations = [violation for violation in by_rank if violation is not None]
        return min(violations, key=lambda violation: (-violation.amount, violation.scenario), default=None)

    def _worst_on_this_rank(self, linking_variables: Floats, group: int, solutions: Solutions) -> _RowViolation | None:
        recourse = self._original.program.recourse
        rows = list(recourse.elastic_rows)
        # The elastic form adds two columns for each elastic row: one for falling below it, and one for exceeding it.
        slacks = solutions.primal[:, recourse.columns :].reshape(len(solutions.scenarios), 2, len(rows))
        amounts = slacks.sum(axis=1)  # scenario x elastic row
        threshold = max(_NEGLIGIBLE_VIOLATION, _NEARLY_WORST * amounts.max(initial=0.0))
        worst = np.argwhere(amounts > threshold)
        if not len(worst):
            return None
        member, row = worst[0]
        request = self._original.request(
            groups=np.array([group]),
            scenarios=solutions.scenarios[[member]],
            linking_variables=linking_variables,
            objective_weights=np.ones((1, 1)),
            precision=Precision(),
            with_solutions=True,
        )
        amount = amounts[member, row]
        description = self._original.solver.describe_violation(request, solutions.primal[member], rows[row], amount)
        return _RowViolation(
            amount, int(solutions.scenarios[member]), description, recourse.elastic_rows[rows[row]].is_forcing
        )
