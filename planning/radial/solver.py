"""The radial solver, as the second stage sees it.

It splits a request by the configuration of the network, and takes each batch through these steps:

1. Dispatch the devices, with the stores free to waste energy. That is a relaxation.
2. Make the cuts from its multipliers.
3. Unless estimates will do, give the stores directions, and polish the dispatch until it is exactly AC feasible.

A subproblem for which any step fails is left to the LP solver.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled import batch_lp
from decomposition.problem.linear import ElasticConstraint, LinearProgram
from decomposition.problem.recourse import USAGE, Recourse
from decomposition.second_stage.solver import (
    EXACT,
    FALLBACKS,
    Answers,
    Effort,
    NoDispatchFound,
    Request,
    SubproblemSolver,
    Tick,
)
from planning.radial.cuts.proof import Prover, tighten_cuts
from planning.radial.dispatch import milps, polishing
from planning.radial.dispatch.device_lp import SharedLp
from planning.radial.dispatch.dispatcher import Dispatcher, DispatchStatus, has_dispatch
from planning.radial.dispatch.search import DispatchSearch, KnownDirections
from planning.radial.dispatch.warm_starts import WarmStarts
from planning.radial.kernels.sweep import SUSCEPTANCE
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import Configuration, Grid
from planning.radial.network.limits import Kind
from planning.study.per_unit import POWER_TOLERANCE, SIZE_PER_UNIT
from planning.task import kept_bus_cases

_BATCH_BUS_CASES = 60_000  # buses x cases. Smaller batches spend their time in Python, and larger ones leave the cache
_VARIABLES_PER_BUS_CASE = 4  # so many variables of the LP count as much towards that as one bus in one case
_LARGE_FROM = 200  # columns. From this size on, a pass over the subproblems is slow enough to keep rows for
_ELASTIC_ACCURACY = 1e-4  # suffices to restore feasibility, which asks only whether the least violation is 0
_ROUNDING = 1e-8  # the margin on a blend's usage of a yearly limit, relative to its terms, for rounding errors
_LAST_MARGIN = 0.9 * POWER_TOLERANCE * SIZE_PER_UNIT  # for a blend that needs more: less than the recomputation allows


class RadialSolver(SubproblemSolver):
    """Solves subproblems whose recourse has only the devices, and whose network is given by `coupling` and `grid`.

    `lp` builds the LP solver of the same subproblems, when it is first needed. `slacks` is the number of slack
    columns at the end of an elastic recourse.
    """

    def __init__(
        self,
        recourse: Recourse,
        coupling: Coupling,
        grid: Grid,
        lp: Callable[[], SubproblemSolver],
        accuracy: float = EXACT,
        slacks: int = 0,
    ) -> None:
        super().__init__(recourse)
        self.accuracy = accuracy
        self._coupling = coupling
        self._grid = grid
        self._lp = cache(lp)
        self._is_elastic = slacks > 0
        self._first_slack = recourse.columns - slacks
        self._shared = SharedLp(recourse, coupling.exclusive)
        self.solves_group_by_group = self._shared.is_expensive
        self.prefers_coarse_accuracy = self._shared.is_expensive
        self.keeps_first_choices = coupling.exclusive.size > 0
        self._starts = self._empty_starts()
        self._directions = KnownDirections()

    @property
    def prefers_larger_master(self) -> bool:
        return self._is_large

    @property
    def _is_large(self) -> bool:
        return self.recourse.columns >= _LARGE_FROM

    def batch_size(self, with_solutions: bool) -> int:
        bus_cases = self._coupling.steps * self._grid.buses + self._shared.variables // _VARIABLES_PER_BUS_CASE
        return max(1, _BATCH_BUS_CASES // bus_cases)

    def solve(self, request: Request, tick: Tick) -> Answers:
        answers = self._blank_answers(request)

        def tick_in_batch(done: int) -> None:
            tick(int(answers.feasible.sum()) + done)

        left_over = []
        for configuration, members in self._by_configuration(request):
            if configuration is None:  # only the LP can give a meaning to a partly closed switch
                left_over.append(members)
                continue
            found, failed = self._solve_batch(configuration, request[members], tick_in_batch)
            answers.put(members, found)
            left_over.append(members[failed])
            self.counts[FALLBACKS] += len(failed)

        for_lp = np.sort(np.concatenate(left_over))
        if len(for_lp):
            if request.with_solutions:  # the LP solver's solutions have other columns
                raise NoDispatchFound("The radial solver could not find the dispatch of a subproblem.")
            lp_solver = self.as_lp()
            answers.put(for_lp, lp_solver.solve(request[for_lp], tick))
            self.counts += lp_solver.counts
            lp_solver.counts.clear()
        return answers

    def elastic(self, keep_forcing: bool = False) -> "RadialSolver":
        return self._new_elastic(keep_forcing) if keep_forcing else self._elastic

    def with_soft_limits(self, price: float) -> "RadialSolver":
        """Returns a solver that may break the network's limits, at this price for 1 pu or MVA in all steps."""
        rows = np.flatnonzero(self.recourse.matrix[:, self._coupling.excess_column].sum(axis=1))
        recourse = self.recourse.with_soft_rows(rows, price / self._coupling.steps)
        return RadialSolver(recourse, self._coupling, self._grid, self.as_lp, self.accuracy, slacks=len(rows))

    def with_fixed_discrete(self, first_datum: int) -> "RadialSolver":
        recourse = self.recourse.with_fixed_discrete(first_datum)
        return RadialSolver(
            recourse, self._coupling, self._grid, lambda: self.as_lp().with_fixed_discrete(first_datum), self.accuracy
        )

    def as_lp(self) -> SubproblemSolver:
        return self._lp()

    def linearised(self, request: Request) -> LinearProgram | None:
        search = self._dispatch_search(self._only_configuration(request), request, _no_tick)
        if not has_dispatch(search.solve_relaxed()).all():
            return None
        return milps.linearised_program(search.dispatcher, 0)

    def blended(self, request: Request, primal: Floats) -> Floats:
        """Polishes blends of dispatches in place, since the power flow of a blend is not the blend of the flows.

        None may use more of any yearly limit than it did, so that together they still meet it. A blend that just breaks
        a nonconvex limit may have no other way out, though, and then gets a margin.
        """
        shared = self._with_usage_rows
        usage_rows = shared.columns + shared.recourse.marked[USAGE]
        usage = self.recourse.cost_by_parameter[len(self.recourse.cost_data) :]  # yearly limit x column
        used = (usage @ primal.T).T  # member x yearly limit
        rounding = _ROUNDING * (abs(usage) @ np.abs(primal).T + 1).T
        cost_only = np.zeros_like(request.objective_weights)
        cost_only[:, 0] = request.objective_weights[:, 0]
        unpriced = replace(request, objective_weights=cost_only)

        for configuration, members in self._by_configuration(request):
            assert configuration
            dispatcher = Dispatcher(shared, self._coupling, configuration, unpriced[members], _no_tick)
            dispatcher.tolerance[:] = np.inf  # only feasibility counts
            lps = dispatcher.lps
            left = lps.everyone
            for margin in (rounding, _LAST_MARGIN):
                lps.start_cold(left)
                lps.primal[left] = primal[members[left]]
                lps.upper[left[:, None], usage_rows] = (used + margin)[members[left]]
                left = left[~polishing.polish(dispatcher, left)]
                if not len(left):
                    break
            else:
                raise NoDispatchFound("The radial solver could not blend the dispatches under a yearly limit.")
            primal[members] = lps.primal
        return primal

    def describe_violation(self, request: Request, primal: Floats, row: int, amount: float) -> str:
        """Describes a violated row. One row caps the excess over all limits of a step, so it names the worst."""
        excess_columns = self._coupling.excess_column
        steps = np.flatnonzero(np.isin(excess_columns, self.recourse.matrix[[row]].indices))
        if not len(steps):
            return super().describe_violation(request, primal, row, amount)

        configuration = self._only_configuration(request)
        flows = self._dispatcher(configuration, request, _no_tick).flows
        flows.update(np.zeros(1, dtype=int), primal[None])
        peaks = flows.peaks(steps, np.full(1, -np.inf))
        kind, bus = divmod(int(peaks.function[peaks.violation.argmax()]), self._grid.buses)

        study = self._grid.study
        arc = configuration.main_arc[configuration.network.line_into[bus]]
        words, unit = {
            Kind.HIGH_VOLTAGE: (f"{study.tree.buses[bus].label} is above its voltage band", "pu"),
            Kind.LOW_VOLTAGE: (f"{study.tree.buses[bus].label} is below its voltage band", "pu"),
            Kind.CURRENT: (f"{study.topology.arcs[arc].line.branch.label} exceeds its rating", "MVA"),
        }[Kind(kind)]
        when = f"in step {study.step_numbers[steps[0]]}, " if study.steps > 1 else ""
        fault = when + study.with_reserve(words, bus)
        return ElasticConstraint(fault, unit, base=study.base.of(unit)).missed_by(amount)

    def forget_starts(self) -> None:
        """Expensive LPs keep their starts: a cold one would take several times as long, and end within `accuracy`."""
        if self._shared.is_expensive:
            return
        self._starts = self._empty_starts()
        if "_elastic" in vars(self):  # the cached property has been built
            self._elastic.forget_starts()

    def _empty_starts(self) -> WarmStarts:
        keeps_rows = self._is_large and kept_bus_cases(self._grid.study) > 0
        # Where a susceptance grows over the years, the rows of another year are those of another network.
        takes_nearest = self._shared.is_expensive and self._grid.inputs <= SUSCEPTANCE
        return WarmStarts(takes_nearest=takes_nearest, keeps_rows=keeps_rows)

    @cached_property
    def _with_usage_rows(self) -> SharedLp:
        return SharedLp(self.recourse.with_usage_rows(), self._coupling.exclusive)

    @cached_property
    def _elastic(self) -> "RadialSolver":
        return self._new_elastic(keep_forcing=False)

    def _new_elastic(self, keep_forcing: bool) -> "RadialSolver":
        recourse = self.recourse.elastic(keep_forcing)
        slacks = recourse.columns - self.recourse.columns
        return RadialSolver(
            recourse, self._coupling, self._grid, lambda: self.as_lp().elastic(keep_forcing), self.accuracy, slacks
        )

    def _by_configuration(self, request: Request) -> list[tuple[Configuration | None, Ints]]:
        """Groups the members by their use of the options. A partly closed switch gives no configuration."""
        in_use = request.linking_variables[:, self._coupling.options]  # member x option
        if self._grid.has_limits_by_stage:
            distinct, which = np.unique(np.column_stack([request.groups, in_use]), axis=0, return_inverse=True)
            configurations = [self._grid.configuration(one[1:], stage=int(one[0])) for one in distinct]
            return [(configuration, np.flatnonzero(which == i)) for i, configuration in enumerate(configurations)]
        if not in_use.size:
            return [(self._grid.configuration(np.zeros(0)), np.arange(len(request)))]
        distinct, which = np.unique(in_use, axis=0, return_inverse=True)
        return [(self._grid.configuration(one), np.flatnonzero(which == i)) for i, one in enumerate(distinct)]

    def _only_configuration(self, request: Request) -> Configuration:
        """Returns the configuration of a single subproblem at an integral plan."""
        ((configuration, _),) = self._by_configuration(request)
        assert configuration
        return configuration

    def _dispatcher(self, configuration: Configuration, request: Request, tick: Tick) -> Dispatcher:
        dispatcher = Dispatcher(self._shared, self._coupling, configuration, request, tick)
        self._starts.load(dispatcher)
        return dispatcher

    def _dispatch_search(self, configuration: Configuration, request: Request, tick: Tick) -> DispatchSearch:
        dispatcher = self._dispatcher(configuration, request, tick)

        def elastic(members: Ints) -> DispatchSearch:
            precision = replace(request.precision, accuracy=_ELASTIC_ACCURACY, cut_tolerance=0.0)
            unweighted = replace(request[members], objective_weights=np.ones((len(members), 1)), precision=precision)
            return self._elastic._dispatch_search(configuration, unweighted, lambda _: dispatcher.tick())

        return DispatchSearch(dispatcher, self._directions, None if self._is_elastic else elastic)

    def _solve_batch(self, configuration: Configuration, request: Request, tick: Tick) -> tuple[Answers, Ints]:
        """Solves subproblems of one configuration. Returns their answers, and the members that have failed."""
        search = self._dispatch_search(configuration, request, tick)
        dispatcher = search.dispatcher
        answers = self._blank_answers(request)
        outcomes = search.solve_relaxed()

        members = np.flatnonzero(has_dispatch(outcomes))
        if len(members):
            prover = Prover(dispatcher, self._grid, self._first_slack)
            has_cuts = prover.write_cuts(members, answers)
            if request.precision.for_distant_plans and configuration.is_integral and prover.has_other_conductors:
                prover.value_weaker_conductors(members, answers)
            outcomes[members[~has_cuts]] = DispatchStatus.FAILED
            dispatcher.lps.deactivate_unused(members)
            self._starts.save(dispatcher, members)

        if request.precision.is_rough:
            answers.cost_underestimate[:] = np.maximum(dispatcher.cost_underestimate, 0)
        else:
            self._make_feasible(search, outcomes, answers)
        self.counts["lp_solves"] += dispatcher.rounds
        answers.feasible[:] = has_dispatch(outcomes)
        self._write_costs(request, dispatcher.lps.primal, answers)
        return answers, np.flatnonzero(outcomes == DispatchStatus.FAILED)

    def _make_feasible(self, search: DispatchSearch, outcomes: Ints, answers: Answers) -> None:
        """Removes the stores' waste and polishes the dispatches. It updates `outcomes` and the cuts in place."""
        dispatcher = search.dispatcher
        members = np.flatnonzero(has_dispatch(outcomes))
        relaxed_objective = dispatcher.lps.objectives(members)
        outcomes[members] = search.remove_waste(members)

        # Where the bars have cost something, the local cut of the relaxation no longer meets the cost.
        cost_of_bars = dispatcher.lps.objectives(members) - relaxed_objective
        is_costlier = has_dispatch(outcomes[members]) & (cost_of_bars > dispatcher.tolerance[members])
        if is_costlier.any():
            Prover(dispatcher, self._grid, self._first_slack).rewrite_local_cuts(members[is_costlier], answers)

        members = np.flatnonzero(has_dispatch(outcomes))
        if dispatcher.request.precision.effort is Effort.THOROUGH:
            tighten_cuts(dispatcher, self._grid, self._first_slack, members, answers)
        if not self._is_elastic:
            is_polished = polishing.polish(dispatcher, members)
            outcomes[members[~is_polished]] = DispatchStatus.FAILED

    def _write_costs(self, request: Request, primal: Floats, answers: Answers) -> None:
        """Writes the feasible members' costs and usage of the yearly limits, and the solutions if they are wanted."""
        cost_data = self.recourse.cost_data
        cost_transposed = self._shared.cost_transposed
        # member x cost parameter: the quantity that each multiplies. Those of the yearly limits come last.
        quantities = np.zeros((len(request), len(cost_transposed.start) - 1))
        batch_lp.add_products(np.flatnonzero(answers.feasible), cost_transposed, primal, quantities)
        answers.cost[:] = np.einsum("ij,ij->i", quantities[:, : len(cost_data)], request.data[:, cost_data])
        answers.usage[:] = quantities[:, len(cost_data) :]
        if request.with_solutions:
            answers.primal[:] = primal

    def _blank_answers(self, request: Request) -> Answers:
        nodal_prices = 2 * self._grid.buses * self._coupling.steps  # for P and for Q
        return Answers.blank(request, self.recourse.columns, nodal_prices)


def _no_tick(done: int) -> None:
    """Stands in for a `Tick` where no progress is reported."""
