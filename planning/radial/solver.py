"""The radial solver, as the second stage sees it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled import batch_lp
from decomposition.problem.recourse import Recourse
from decomposition.second_stage.solver import FALLBACKS, Answers, Precision, Request, SubproblemSolver, Tick, Unsettled
from planning.radial import closing
from planning.radial.coupling import Coupling
from planning.radial.device_lp import SharedLp, WarmStarts
from planning.radial.dispatch import Dispatcher, Outcome
from planning.radial.grid import FIRST_LIMIT, Grid, Kind, Shape
from planning.radial.proof import Prover

_BATCH_BUS_CASES = 60_000  # buses x cases. Smaller batches spend their time in Python, and larger ones leave the cache
_LARGE_FROM = 200  # columns
_FEASIBLE = 1e-8  # the weighted violation that counts as none
_ELASTIC_PRECISION = Precision(1e-4)
_INFLATION = 1.001  # of the limits' prices as a blend is closed, so that no tie is broken against a limit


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
        accuracy: float,
        slack: int = 0,
    ) -> None:
        super().__init__(recourse)
        self.accuracy = accuracy
        self._coupling = coupling
        self._grid = grid
        self._lp = cache(lp)
        self._is_elastic = slack > 0
        self._shared = SharedLp(recourse)
        self._first_slack = recourse.columns - slack
        self._starts = WarmStarts()

    @property
    def is_large(self) -> bool:
        return self.recourse.columns >= _LARGE_FROM

    def batch_size(self, in_full: bool) -> int:
        return max(1, _BATCH_BUS_CASES // (self._coupling.steps * self._grid.buses + self._shared.variables // 4))

    def solve(self, request: Request, tick: Tick) -> Answers:
        answers = Answers.blank(request, self.recourse.columns, 2 * self._grid.buses * self._coupling.steps)
        for_lp = []
        for shape, members in self._by_shape(request):
            if shape is None:  # only the LP can give a meaning to a fraction of a switch
                for_lp.append(members)
                continue
            found, failed = self._solve_on(shape, request[members], lambda: tick(int(answers.feasible.sum())))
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

    def blended(self, request: Request, primal: Floats) -> Floats:
        weights = request.weights * np.append(1.0, np.full(request.weights.shape[1] - 1, _INFLATION))
        for shape, members in self._by_shape(request):
            assert shape
            dispatcher = self._dispatcher(shape, replace(request, weights=weights)[members], lambda: None)
            lps = dispatcher.lps
            lps.primal[:] = primal[members]
            lps.wake(lps.everyone, lps.primal != 0)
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
        flows = self._dispatcher(shape, request, lambda: None).flows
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
        return replace(self.recourse.soft[row], complaint=when + words, unit=unit).missed_by(amount)

    def forget_starts(self) -> None:
        self._starts = WarmStarts()
        if "_elastic" in vars(self):
            self._elastic.forget_starts()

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

    def _dispatcher(self, shape: Shape, request: Request, tick: Callable[[], None]) -> Dispatcher:
        dispatcher = Dispatcher(self._shared, self._coupling, shape, request, tick)
        self._starts.load(request.keys, dispatcher.lps)
        return dispatcher

    def _solve_on(self, shape: Shape, request: Request, tick: Callable[[], None]) -> tuple[Answers, Ints]:
        """The answers, and the members that have none."""
        dispatcher = self._dispatcher(shape, request, tick)
        lps = dispatcher.lps
        outcomes = dispatcher.optimise(lps.everyone)
        if not self._is_elastic and len(stuck := np.flatnonzero(outcomes == Outcome.INFEASIBLE)):
            outcomes[stuck] = self._restore(dispatcher, stuck)
        self.counts["lp_solves"] += dispatcher.rounds
        self.counts["unfinished"] += int((outcomes == Outcome.UNFINISHED).sum())

        answers = Answers.blank(request, self.recourse.columns, 2 * self._grid.buses * self._coupling.steps)
        failed = outcomes == Outcome.FAILED
        if len(members := np.flatnonzero((outcomes == Outcome.OPTIMAL) | (outcomes == Outcome.UNFINISHED))):
            proof = Prover(dispatcher, self._grid, self._first_slack).cuts(members)
            lps.rest(members)
            self._starts.save(request.keys, lps, members)
            failed[members] = ~proof.is_sound
            is_rough = self._is_elastic or request.precision.cut_tolerance > 0
            answers.shortfall[members] = np.maximum(dispatcher.shortfall[members], 0) * is_rough
            if not is_rough:
                failed[members] |= ~closing.close(dispatcher, members)
            by_price = np.zeros((len(request), len(self._shared.cost_by_price.start) - 1))
            batch_lp.add_products(members, self._shared.cost_by_price, lps.primal, by_price)
            by_datum, answers.usage[:] = np.hsplit(by_price, [len(self.recourse.cost_data)])
            answers.cost[:] = np.einsum("ij,ij->i", by_datum, request.data[:, self.recourse.cost_data])
            answers.feasible[members] = True
            answers.cut[members] = proof.cut
            answers.local_cut[members] = proof.local_cut
            if request.in_full:
                answers.primal[members] = lps.primal[members]
                answers.duals[members] = proof.nodal_prices.reshape(len(members), -1)
        return answers, np.flatnonzero(failed)

    def _restore(self, dispatcher: Dispatcher, members: Ints) -> Ints:
        """New outcomes for members whose LP is infeasible. A concave row or a bar alone may be to blame for that.

        They start again from the dispatch that violates least, if that violates nothing.
        """
        elastic = self._elastic
        request = replace(dispatcher.request[members], weights=np.ones((len(members), 1)), precision=_ELASTIC_PRECISION)
        relief = elastic._dispatcher(dispatcher.flows.shape, request, dispatcher.tick)
        is_solved = relief.optimise(relief.lps.everyone) == Outcome.OPTIMAL
        elastic._starts.save(request.keys, relief.lps, np.flatnonzero(is_solved))
        is_feasible = is_solved & ((relief.lps.cost * relief.lps.primal).sum(axis=1) <= _FEASIBLE)
        outcomes = np.where(is_solved & ~is_feasible, Outcome.INFEASIBLE, Outcome.FAILED)
        if len(feasible := members[is_feasible]):
            lps = dispatcher.lps
            lps.start_cold(feasible)
            lps.primal[feasible] = relief.lps.primal[is_feasible, : self.recourse.columns]
            dispatcher.directions.put(feasible, relief.directions.barred[is_feasible])
            again = dispatcher.optimise(feasible)
            outcomes[is_feasible] = np.where(again == Outcome.INFEASIBLE, Outcome.FAILED, again)
        return outcomes
