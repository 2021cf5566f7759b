"""Finds a feasible dispatch for each of a batch of subproblems, or concludes that it has none.

There are two stages. In the relaxed one, stores may waste energy. In the second, bars give them directions.

The network's rows and the stores' bars may both cut off feasible dispatches, so an infeasible LP proves nothing. As in
the feasibility restoration of nonlinear programming, the elastic subproblem then finds the dispatch that violates
least. If that violates nothing, it is the new starting point. Otherwise the subproblem counts as infeasible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.second_stage.solver import Request
from planning.radial.dispatch import milps
from planning.radial.dispatch.dispatcher import Dispatcher, DispatchStatus, has_dispatch
from planning.radial.dispatch.diving import dive

_FEASIBLE = 1e-8  # a violation below this is rounding noise
_WORTH_A_DIVE = 10.0  # in tolerances: what the first bars must have cost, since a dive takes many LPs


class KnownDirections:
    """Remembers the bars that each subproblem has been given at each value of its linking variables.

    Its later dispatches there keep the same bars, so that they can be blended, and so that a plan stays feasible.
    """

    def __init__(self) -> None:
        self._barred: dict[tuple[int, bytes], Mask] = {}  # side x pair x step

    def load(self, dispatcher: Dispatcher, members: Ints) -> Mask:
        """Sets the bars that are known, forbids reversing them, and says which members have any."""
        is_known = np.zeros(len(members), dtype=bool)
        if not self._barred:
            return is_known
        for i, member in enumerate(members):
            key = _key(dispatcher.request, member)
            if key in self._barred:
                is_known[i] = True
                dispatcher.directions.set_bars(members[[i]], self._barred[key][None])
        dispatcher.directions.may_reverse[members[is_known]] = False
        return is_known

    def save(self, dispatcher: Dispatcher, members: Ints) -> None:
        for member in members:
            self._barred[_key(dispatcher.request, member)] = dispatcher.directions.barred[member].copy()

    def adopt(self, other: "KnownDirections") -> None:
        self._barred |= other._barred


def _key(request: Request, member: int) -> tuple[int, bytes]:
    return int(request.keys[member]), request.linking_variables[member].tobytes() + request.data[member].tobytes()


@dataclass(frozen=True)
class DispatchSearch:
    """Takes one dispatcher through both stages."""

    dispatcher: Dispatcher
    known: KnownDirections
    # Builds the search of some members' elastic subproblems, in their order. None if this one is elastic itself.
    elastic: Callable[[Ints], "DispatchSearch"] | None

    def solve_relaxed(self) -> Ints:
        """Dispatches all members with their stores free to waste, and returns the outcome of each."""
        outcomes = self.dispatcher.optimise(self.dispatcher.lps.everyone)
        infeasible = np.flatnonzero(outcomes == DispatchStatus.INFEASIBLE)
        if len(infeasible):
            outcomes[infeasible] = self._restore_feasibility(infeasible, with_bars=False)
        return outcomes

    def remove_waste(self, members: Ints) -> Ints:
        """Goes on from these members' relaxed dispatches until no store wastes, and returns the outcome of each."""
        outcomes = np.full(len(members), DispatchStatus.OPTIMAL)
        is_known = self.known.load(self.dispatcher, members)
        needs_bars = is_known | self.dispatcher.directions.wastes(members)
        if needs_bars.any():
            outcomes[needs_bars] = self._solve_with_bars(members[needs_bars], is_known[needs_bars])
        return outcomes

    def _solve_with_bars(self, members: Ints, is_known: Mask) -> Ints:
        """Tries the quick choice of bars first, and slower ones where that costs much or is infeasible."""
        dispatcher = self.dispatcher
        relaxed_objective = dispatcher.lps.objectives(members)
        dispatcher.directions.bar_waste(members)
        outcomes = dispatcher.iterate(members, with_bars=True)

        objective = dispatcher.lps.objectives(members)
        is_costly = objective - relaxed_objective > _WORTH_A_DIVE * dispatcher.tolerance[members]
        needs_dive = has_dispatch(outcomes) & is_costly & ~is_known
        if needs_dive.any():
            outcomes[needs_dive] = self._try_dive(members[needs_dive], objective[needs_dive])

        # An elastic objective above 0 declares the plan infeasible, which should not rest on a heuristic.
        if self.elastic is None and dispatcher.request.with_solutions:
            bars_violate = (relaxed_objective <= _FEASIBLE) & (dispatcher.lps.objectives(members) > _FEASIBLE)
            for i in np.flatnonzero(bars_violate).tolist():
                barred = milps.best_bars(dispatcher, int(members[i]))
                if barred is not None:
                    dispatcher.directions.set_bars(members[[i]], barred[None])
                    outcomes[i] = dispatcher.iterate(members[[i]], with_bars=True)[0]

        is_infeasible = outcomes == DispatchStatus.INFEASIBLE
        if is_infeasible.any():
            outcomes[is_infeasible] = self._restore_feasibility(members[is_infeasible], with_bars=True)
        self.known.save(dispatcher, members[has_dispatch(outcomes)])
        return outcomes

    def _try_dive(self, members: Ints, objective: Floats) -> Ints:
        """Dives for better bars, and goes back to the present ones where those do worse than `objective`."""
        dispatcher = self.dispatcher
        first_bars = dispatcher.directions.barred[members]
        dive(dispatcher, members)
        outcomes = dispatcher.iterate(members, with_bars=True)
        is_worse = ~has_dispatch(outcomes) | (dispatcher.lps.objectives(members) > objective)
        dispatcher.directions.set_bars(members[is_worse], first_bars[is_worse])
        outcomes[is_worse] = dispatcher.optimise(members[is_worse], with_bars=True)
        return outcomes

    def _restore_feasibility(self, members: Ints, with_bars: bool) -> Ints:
        """Solves the elastic subproblems of members whose LPs are infeasible, and returns the members' new outcomes."""
        if self.elastic is None:
            return np.full(len(members), DispatchStatus.INFEASIBLE)
        elastic = self.elastic(members)
        elastic_lps = elastic.dispatcher.lps
        columns = self.dispatcher.lps.shared.columns  # the slacks follow these

        def violates_nothing(outcomes: Ints) -> Mask:
            """The slacks are not weighted here, since a weight would magnify the noise too."""
            return np.asarray(has_dispatch(outcomes) & (elastic_lps.primal[:, columns:].sum(axis=1) <= _FEASIBLE))

        elastic_outcomes = elastic.solve_relaxed()
        is_feasible = violates_nothing(elastic_outcomes)
        if with_bars and is_feasible.any():
            if self.dispatcher.request.with_solutions:  # the bars that the search has found feasible here come first
                elastic.known.adopt(self.known)
            elastic_outcomes[is_feasible] = elastic.remove_waste(np.flatnonzero(is_feasible))
            is_feasible = violates_nothing(elastic_outcomes)

        outcomes = np.where(
            has_dispatch(elastic_outcomes) & ~is_feasible, DispatchStatus.INFEASIBLE, DispatchStatus.FAILED
        )
        if is_feasible.any():
            start = elastic_lps.primal[is_feasible, :columns]
            outcomes[is_feasible] = self._restart(members[is_feasible], start, with_bars)
        return outcomes

    def _restart(self, members: Ints, start: Floats, with_bars: bool) -> Ints:
        """Optimises from dispatches that are known to be feasible, so that an infeasible LP counts as a failure."""
        dispatcher = self.dispatcher
        dispatcher.lps.start_cold(members)
        dispatcher.lps.primal[members] = start
        if with_bars:
            dispatcher.directions.clear(members)
            dispatcher.directions.bar_smaller_flow(members)
        outcomes = dispatcher.optimise(members, with_bars)
        return np.where(outcomes == DispatchStatus.INFEASIBLE, DispatchStatus.FAILED, outcomes)
