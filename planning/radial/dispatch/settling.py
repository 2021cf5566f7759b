"""Takes a batch of subproblems to dispatches that are feasible, or finds that they have none.

The network's rows and the stores' bars are both restrictions, so an infeasible LP proves nothing. The dispatch that
violates least decides. It is found in the elastic subproblem, and is a new start if it violates nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Ints, Mask
from decomposition.second_stage.solver import Request
from planning.radial.dispatch import milps
from planning.radial.dispatch.dispatcher import Dispatcher, Outcome, has_dispatch
from planning.radial.dispatch.diving import dive

_FEASIBLE = 1e-8  # the weighted violation that counts as none
_WORTH_A_DIVE = 10.0  # times a subproblem's tolerance: what the first bars have to cost


class KnownDirections:
    """The bars that subproblems have been given at some links.

    Their next dispatches there keep to the same, so that those can be blended, and so that a plan stays feasible.
    """

    def __init__(self) -> None:
        self._barred: dict[tuple[int, bytes], Mask] = {}

    def load(self, dispatcher: Dispatcher, members: Ints) -> Mask:
        """Says which members have any."""
        is_known = np.zeros(len(members), dtype=bool)
        for i, key in enumerate(_keys(dispatcher.request, members) if self._barred else ()):
            if key in self._barred:
                is_known[i] = True
                dispatcher.directions.put(members[[i]], self._barred[key][None])
        dispatcher.directions.may_turn[members[is_known]] = False
        return is_known

    def save(self, dispatcher: Dispatcher, members: Ints) -> None:
        for member, key in zip(members, _keys(dispatcher.request, members), strict=True):
            self._barred[key] = dispatcher.directions.barred[member].copy()

    def adopt(self, other: "KnownDirections") -> None:
        self._barred |= other._barred


@dataclass(frozen=True)
class Settler:
    dispatcher: Dispatcher
    known: KnownDirections
    # The settler of the elastic subproblems of some members, in their order. An elastic one has none.
    elastic: Callable[[Ints], "Settler"] | None

    def relaxed(self) -> Ints:
        """The outcome of each member, with stores free to waste."""
        outcomes = self.dispatcher.optimise(self.dispatcher.lps.everyone)
        if len(stuck := np.flatnonzero(outcomes == Outcome.INFEASIBLE)):
            outcomes[stuck] = self._restored(stuck, with_bars=False)
        return outcomes

    def directed(self, members: Ints) -> Ints:
        """The outcome of each of these members, whose relaxed dispatch is known, once no store wastes."""
        dispatcher = self.dispatcher
        directions = dispatcher.directions
        outcomes = np.full(len(members), Outcome.OPTIMAL)
        is_known = self.known.load(dispatcher, members)
        if not len(chosen := np.flatnonzero(is_known | directions.wastes(members))):
            return outcomes
        members = members[chosen]
        relaxed_value = dispatcher.lps.values(members)
        directions.bar_waste(members)
        found = dispatcher.carry_on(members, with_bars=True)

        value = dispatcher.lps.values(members)
        is_dear = has_dispatch(found) & (value - relaxed_value > _WORTH_A_DIVE * dispatcher.tolerance[members])
        if len(dear := np.flatnonzero(is_dear & ~is_known[chosen])):
            first_bars = directions.barred[members[dear]]
            dive(dispatcher, members[dear])
            found[dear] = dispatcher.carry_on(members[dear], with_bars=True)
            is_worse = ~has_dispatch(found[dear]) | (dispatcher.lps.values(members[dear]) > value[dear])
            directions.put(members[dear[is_worse]], first_bars[is_worse])
            found[dear[is_worse]] = dispatcher.optimise(members[dear[is_worse]], with_bars=True)
        if self.elastic is None and dispatcher.request.in_full:  # a plan is not turned down on the word of a heuristic
            for i in np.flatnonzero(
                (relaxed_value <= _FEASIBLE) & (dispatcher.lps.values(members) > _FEASIBLE)
            ).tolist():
                if (barred := milps.best_bars(dispatcher, int(members[i]))) is not None:
                    directions.put(members[[i]], barred[None])
                    found[i] = dispatcher.carry_on(members[[i]], with_bars=True)[0]
        if (is_stuck := found == Outcome.INFEASIBLE).any():
            found[is_stuck] = self._restored(members[is_stuck], with_bars=True)
        self.known.save(dispatcher, members[has_dispatch(found)])
        outcomes[chosen] = found
        return outcomes

    def _restored(self, members: Ints, with_bars: bool) -> Ints:
        if self.elastic is None:
            return np.full(len(members), Outcome.INFEASIBLE)
        elastic = self.elastic(members)
        relief = elastic.dispatcher.lps
        found = elastic.relaxed()
        if with_bars and len(hopeful := np.flatnonzero(has_dispatch(found) & (relief.values() <= _FEASIBLE))):
            if self.dispatcher.request.in_full:  # the bars that the search has found feasible here come first
                elastic.known.adopt(self.known)
            found[hopeful] = elastic.directed(hopeful)
        is_feasible = has_dispatch(found) & (relief.values() <= _FEASIBLE)
        outcomes = np.where(has_dispatch(found) & ~is_feasible, Outcome.INFEASIBLE, Outcome.FAILED)
        if len(feasible := members[is_feasible]):
            dispatcher = self.dispatcher
            dispatcher.lps.start_cold(feasible)
            dispatcher.lps.primal[feasible] = relief.primal[is_feasible, : dispatcher.lps.shared.columns]
            if with_bars:
                dispatcher.directions.put(feasible, np.zeros_like(dispatcher.directions.barred[feasible]))
                dispatcher.directions.hold(feasible)
                dispatcher.directions.may_turn[feasible] = True
            again = dispatcher.optimise(feasible, with_bars)
            outcomes[is_feasible] = np.where(again == Outcome.INFEASIBLE, Outcome.FAILED, again)
        return outcomes


def _keys(request: Request, members: Ints) -> list[tuple[int, bytes]]:
    return [(int(request.keys[i]), request.linking_variables[i].tobytes() + request.data[i].tobytes()) for i in members]
