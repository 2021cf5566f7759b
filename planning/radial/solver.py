"""The radial solver, as the second stage sees it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled import batch_lp
from decomposition.problem.linear import LinearProgram
from decomposition.problem.recourse import USAGE, Recourse
from decomposition.second_stage.solver import (
    EXACT,
    FALLBACKS,
    Answers,
    Effort,
    Request,
    SubproblemSolver,
    Tick,
    Unsettled,
)
from planning.radial.cuts.proof import Prover
from planning.radial.dispatch import closing, milps
from planning.radial.dispatch.device_lp import SharedLp
from planning.radial.dispatch.dispatcher import Dispatcher, Outcome, has_dispatch
from planning.radial.dispatch.settling import KnownDirections, Settler
from planning.radial.dispatch.warm_starts import WarmStarts
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import FIRST_LIMIT, Grid, Kind, Shape
from planning.task import kept_bus_cases

_BATCH_BUS_CASES = 60_000  # buses x cases. Smaller batches spend their time in Python, and larger ones leave the cache
_LARGE_FROM = 200  # columns
_ELASTIC_ACCURACY = 1e-4
_ROUNDING = 1e-8  # of the terms of a limit


class RadialSolver(SubproblemSolver):
    """`lp` builds the LP solver of the same subproblems, on first need.

    `slack` counts the columns of an elastic recourse.
    """

    def __init__(
        self,
        recourse: Recourse,
        coupling: Coupling,
        grid: Grid,
        lp: Callable[[], SubproblemSolver],
        accuracy: float = EXACT,
        slack: int = 0,
    ) -> None:
        super().__init__(recourse)
        self.accuracy = accuracy
        self._coupling = coupling
        self._grid = grid
        self._lp = cache(lp)
        self._is_elastic = slack > 0
        self._shared = SharedLp(recourse, coupling.exclusive)
        self._first_slack = recourse.columns - slack
        self.is_dear = self._shared.is_dear
        self._starts = self._no_starts()
        self._directions = KnownDirections()
        self.restricts = coupling.exclusive.size > 0

    @property
    def is_large(self) -> bool:
        return self.recourse.columns >= _LARGE_FROM

    def batch_size(self, in_full: bool) -> int:
        return max(1, _BATCH_BUS_CASES // (self._coupling.steps * self._grid.buses + self._shared.variables // 4))

    def solve(self, request: Request, tick: Tick) -> Answers:
        answers = self._blank(request)
        for_lp = []
        for shape, members in self._by_shape(request):
            if shape is None:  # only the LP can give a meaning to a fraction of a switch
                for_lp.append(members)
                continue
            found, failed = self._solve_on(
                shape, request[members], lambda done: tick(int(answers.feasible.sum()) + done)
            )
            answers.put(members, found)
            for_lp.append(members[failed])
            self.counts[FALLBACKS] += len(failed)
        if len(members := np.sort(np.concatenate(for_lp))):
            if request.in_full:
                raise Unsettled("The radial solver could not settle a subproblem.")
            answers.put(members, self.as_lp().solve(request[members], tick))
            self.counts += self.as_lp().counts
            self.as_lp().counts.clear()
        return answers

    def elastic(self) -> "RadialSolver":
        return self._elastic

    def settled(self, first_datum: int) -> "RadialSolver":
        recourse = self.recourse.settled(first_datum)
        return RadialSolver(
            recourse, self._coupling, self._grid, lambda: self.as_lp().settled(first_datum), self.accuracy
        )

    def as_lp(self) -> SubproblemSolver:
        return self._lp()

    def linearised(self, request: Request) -> LinearProgram | None:
        ((shape, _),) = self._by_shape(request)
        assert shape
        settler = self._settler(shape, request, lambda _: None)
        return milps.linearised_program(settler.dispatcher, 0) if has_dispatch(settler.relaxed()).all() else None

    def blended(self, request: Request, primal: Floats) -> Floats:
        """Each may use no more of any limit than it does now, so that together they still meet it."""
        shared = self._with_usage_rows
        by_limit = self.recourse.cost_by_price[len(self.recourse.cost_data) :]
        most = (by_limit @ primal.T + _ROUNDING * (abs(by_limit) @ np.abs(primal).T + 1)).T
        unpriced = replace(request, weights=request.weights * np.eye(request.weights.shape[1])[0])
        for shape, members in self._by_shape(request):
            assert shape
            dispatcher = Dispatcher(shared, self._coupling, shape, unpriced[members], lambda _: None)
            dispatcher.tolerance[:] = np.inf
            lps = dispatcher.lps
            lps.start_cold(lps.everyone)
            lps.primal[:] = primal[members]
            lps.upper[:, shared.columns + shared.recourse.marked[USAGE]] = most[members]
            if not closing.close(dispatcher, lps.everyone).all():
                raise Unsettled("The radial solver could not blend the dispatches under a yearly limit.")
            primal[members] = lps.primal
        return primal

    def blame(self, request: Request, primal: Floats, row: int, amount: float) -> str:
        """The row of a step's excess is blamed on the limit that is missed most."""
        study = self._grid.study
        (steps,) = np.nonzero(
            np.isin(self._coupling.own_column[:, FIRST_LIMIT, 0], self.recourse.matrix[[row]].indices)
        )
        if not len(steps):
            return super().blame(request, primal, row, amount)
        ((shape, _),) = self._by_shape(request)
        assert shape
        flows = self._dispatcher(shape, request, lambda _: None).flows
        flows.follow(np.zeros(1, dtype=int), primal[None])
        _, functions, violations = flows.peaks(steps, np.full(1, -np.inf))
        kind, bus = divmod(int(functions[violations.argmax()]), self._grid.buses)
        branch = study.topology.arcs[shape.arc[shape.network.line_into[bus]]].line.branch
        words, unit = {
            Kind.HIGH_VOLTAGE: (f"{study.tree.buses[bus].label} is above its voltage band", "pu"),
            Kind.LOW_VOLTAGE: (f"{study.tree.buses[bus].label} is below its voltage band", "pu"),
            Kind.CURRENT: (f"{branch.label} exceeds its rating", "MVA"),
        }[Kind(kind)]
        when = f"in step {study.step_numbers[steps[0]]}, " if study.steps > 1 else ""
        return replace(self.recourse.elastic_rows[row], description=when + words, unit=unit).missed_by(amount)

    def forget_starts(self) -> None:
        """Dear LPs keep theirs: a cold start would take several times as long, and end within `accuracy`."""
        if self.is_dear:
            return
        self._starts = self._no_starts()
        if "_elastic" in vars(self):
            self._elastic.forget_starts()

    def _no_starts(self) -> WarmStarts:
        return WarmStarts(takes_nearest=self.is_dear, keeps_rows=self.is_large and kept_bus_cases(self._grid.study) > 0)

    @cached_property
    def _with_usage_rows(self) -> SharedLp:
        return SharedLp(self.recourse.with_usage_rows(), self._coupling.exclusive)

    @cached_property
    def _elastic(self) -> "RadialSolver":
        recourse = self.recourse.elastic()
        slack = recourse.columns - self.recourse.columns
        return RadialSolver(recourse, self._coupling, self._grid, lambda: self.as_lp().elastic(), self.accuracy, slack)

    def _by_shape(self, request: Request) -> list[tuple[Shape | None, Ints]]:
        in_use = request.linking_variables[:, self._coupling.options]
        if not in_use.size:
            return [(self._grid.shape(np.zeros(0)), np.arange(len(request)))]
        distinct, which = np.unique(in_use, axis=0, return_inverse=True)
        return [(self._grid.shape(one), np.flatnonzero(which == i)) for i, one in enumerate(distinct)]

    def _dispatcher(self, shape: Shape, request: Request, tick: Tick) -> Dispatcher:
        dispatcher = Dispatcher(self._shared, self._coupling, shape, request, tick)
        self._starts.load(dispatcher)
        return dispatcher

    def _settler(self, shape: Shape, request: Request, tick: Tick) -> Settler:
        dispatcher = self._dispatcher(shape, request, tick)

        def elastic(members: Ints) -> Settler:
            precision = replace(request.precision, accuracy=_ELASTIC_ACCURACY, cut_tolerance=0.0)
            unweighted = replace(request[members], weights=np.ones((len(members), 1)), precision=precision)
            return self._elastic._settler(shape, unweighted, lambda _: dispatcher.tick())

        return Settler(dispatcher, self._directions, None if self._is_elastic else elastic)

    def _solve_on(self, shape: Shape, request: Request, tick: Tick) -> tuple[Answers, Ints]:
        """The answers, and the members that have none."""
        settler = self._settler(shape, request, tick)
        dispatcher = settler.dispatcher
        lps = dispatcher.lps
        answers = self._blank(request)
        outcomes = settler.relaxed()
        if len(members := np.flatnonzero(has_dispatch(outcomes))):
            is_sound = Prover(dispatcher, self._grid, self._first_slack).fill_in(members, answers)
            outcomes[members[~is_sound]] = Outcome.FAILED
            lps.rest(members)
            self._starts.save(dispatcher, members)
        if request.precision.is_rough:
            answers.shortfall[:] = np.maximum(dispatcher.shortfall, 0)
        else:
            self._make_feasible(settler, outcomes, answers)
        self.counts["lp_solves"] += dispatcher.rounds

        answers.feasible[:] = has_dispatch(outcomes)
        by_price = np.zeros((len(request), len(self._shared.cost_by_price.start) - 1))
        batch_lp.add_products(np.flatnonzero(answers.feasible), self._shared.cost_by_price, lps.primal, by_price)
        by_datum, answers.usage[:] = np.hsplit(by_price, [len(self.recourse.cost_data)])
        answers.cost[:] = np.einsum("ij,ij->i", by_datum, request.data[:, self.recourse.cost_data])
        if request.in_full:
            answers.primal[:] = lps.primal
        return answers, np.flatnonzero(outcomes == Outcome.FAILED)

    def _make_feasible(self, settler: Settler, outcomes: Ints, answers: Answers) -> None:
        """Updates the outcomes, and the answers of the members for which the stores' directions have cost something."""
        dispatcher = settler.dispatcher
        members = np.flatnonzero(has_dispatch(outcomes))
        relaxed_value = dispatcher.lps.values(members)
        outcomes[members] = settler.directed(members)
        added = dispatcher.lps.values(members) - relaxed_value
        is_dearer = has_dispatch(outcomes[members]) & (added > dispatcher.tolerance[members])
        if is_dearer.any():
            Prover(dispatcher, self._grid, self._first_slack).restrict(members[is_dearer], answers)
        members = np.flatnonzero(has_dispatch(outcomes))
        if dispatcher.request.precision.effort is Effort.THOROUGH:
            Prover(dispatcher, self._grid, self._first_slack, by_milp=True).tighten_by_milp(members, answers)
        if not self._is_elastic:
            outcomes[members[~closing.close(dispatcher, members)]] = Outcome.FAILED

    def _blank(self, request: Request) -> Answers:
        return Answers.blank(request, self.recourse.columns, 2 * self._grid.buses * self._coupling.steps)
