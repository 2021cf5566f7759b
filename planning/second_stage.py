"""Builds a task's model and its subproblems, with the solver that suits them: the radial solver or the LP solver."""

from functools import cached_property, partial

import numpy as np

from decomposition.callback import SolverCallback
from decomposition.methods.ph import loop as hedging
from decomposition.runtime.ranks import Ranks
from decomposition.second_stage.integer.discrete import subproblems_of
from decomposition.second_stage.lp.solver import LpSolver
from decomposition.second_stage.solver import EXACT, FALLBACKS, SubproblemSolver
from decomposition.second_stage.subproblems import Subproblems
from planning.formulation.investment import Investment
from planning.formulation.model import Model
from planning.task import Method, Task, suits_radial_solver

# The relative accuracy of the radial solver's final dispatch. A finer one takes longer, and uses up less of the gap.
_ACCURACY_SHARE = 0.04  # as a share of the gap
_ACCURACY_SHARE_IF_EXPENSIVE = 0.1  # that of the search, whose last solutions then serve as they are
_COARSEST_ACCURACY = 2e-4  # however wide the gap is


class SecondStage:
    """The `model` of a task and its `subproblems`. Every method is called by all ranks together.

    `is_radial` says whether the radial solver has the subproblems.
    """

    def __init__(self, task: Task, investment: Investment, ranks: Ranks, callback: SolverCallback) -> None:
        self._task = task
        self._investment = investment
        self._ranks = ranks
        self._callback = callback
        self._fallbacks_before = ranks.clock.counts[FALLBACKS]
        self.spare_radial: tuple[Model, Subproblems] | None = None  # where it has been built, and then set aside
        self.is_radial = _takes_radial_solver(task)
        if self.is_radial:
            self.model, self.subproblems = self._with_radial_solver()
            if task.method is Method.MONOLITH and self.model.program.recourse.discrete:
                # The monolith's bound is that of the LP's losses, and no cuts can raise it where the operation is
                # discrete. So the plan is costed with those losses too.
                self.is_radial = False
                self.spare_radial = self.model, self.subproblems
        if not self.is_radial:
            self.model, self.subproblems = self._with_lp_solver()

    def fall_back(self) -> tuple[Model, Subproblems]:
        """Returns the model and the subproblems of the LP solver, for a plan on which the radial solver has failed."""
        if self._ranks.is_first:  # `fallbacks` sums over the ranks, so only one may count these
            self._ranks.clock.counts[FALLBACKS] += self._task.study.subproblems
        return self._fallback

    def fallbacks(self) -> int:
        """How often the radial solver has had to leave a subproblem to the LP solver."""
        on_this_rank = self._ranks.clock.counts[FALLBACKS] - self._fallbacks_before
        return int(sum(self._ranks.all_of(on_this_rank)))

    @cached_property
    def repairable_model(self) -> Model:
        """A further model, whose subproblems a repair can restrict."""
        return self._ranks.locally(partial(self._build, Model, repairable=True))

    @cached_property
    def _fallback(self) -> tuple[Model, Subproblems]:
        return self._with_lp_solver()

    def _with_radial_solver(self) -> tuple[Model, Subproblems]:
        # These modules load Numba, which a run on the LP solver does not need.
        from decomposition.compiled import jit
        from planning.radial.model import RadialModel
        from planning.radial.solver import RadialSolver

        with self._ranks.clock("build"):
            self._ranks.first(partial(jit.load, self._callback))  # the others then find the machine code in the cache
            self._ranks.locally(partial(jit.load, self._callback))
        model = self._ranks.locally(partial(self._build, RadialModel))
        assert isinstance(model, RadialModel)

        def build_lp_solver() -> LpSolver:
            return LpSolver(self._build(Model).program.recourse, self._task.accelerations)

        solver = RadialSolver(model.program.recourse, model.coupling, model.grid, build_lp_solver)
        share = _ACCURACY_SHARE_IF_EXPENSIVE if solver.prefers_coarse_accuracy else _ACCURACY_SHARE
        solver.accuracy = float(np.clip(share * self._task.gap.relative, EXACT, _COARSEST_ACCURACY))
        return model, self._subproblems(model, solver)

    def _with_lp_solver(self) -> tuple[Model, Subproblems]:
        model = self._ranks.locally(partial(self._build, Model))
        solver = LpSolver(model.program.recourse, self._task.accelerations)
        return model, self._subproblems(model, solver)

    def _build(self, model_class: type[Model], repairable: bool = False) -> Model:
        task = self._task
        first_stage = self._investment.program_with_fixed(task.plan)
        with self._ranks.clock("build"), self._callback.activity("Building the model"):
            return model_class(
                task.study,
                self._investment,
                first_stage,
                merge=task.accelerations.merge_duplicates,
                repairable=repairable,
                tangents=task.tangents,
                tick=self._callback.check,
            )

    def _subproblems(self, model: Model, solver: SubproblemSolver) -> Subproblems:
        task = self._task
        # With one future, progressive hedging bundles the scenarios instead, and each bundle needs cuts of its own.
        bundles_scenarios = task.method is Method.PH and len(task.study.timeline.paths) == 1
        cut_groups = hedging.WEATHER_BUNDLES if bundles_scenarios else 1
        return subproblems_of(
            model.program, self._ranks, task.accelerations, self._callback, task.gap, cut_groups, solver
        )


def _takes_radial_solver(task: Task) -> bool:
    return task.accelerations.radial_solver and suits_radial_solver(task.study)
