"""Where each subproblem's next solve begins."""

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled.basis_inverse import AT_UPPER
from planning.radial.dispatch.device_lp import DeviceLps
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.dispatch.linearisation import KeptRows


class WarmStarts:
    """The last statuses and solution of each subproblem, each in a *place* of its own.

    A value between two bounds is kept as its fraction of the way, so that it follows the units in service.
    """

    def __init__(self, takes_nearest: bool, keeps_rows: bool) -> None:
        """With `takes_nearest`, a subproblem starts from its scenario's latest solve if that had the nearer inputs.

        With `keeps_rows`, it also starts with the network's rows of that solve.
        """
        self._takes_nearest = takes_nearest
        self._keeps_rows = keeps_rows
        self._place_of_key = np.zeros(0, dtype=int)  # -1 where there is none
        self._latest_of_scenario: dict[int, int] = {}
        self._count = 0
        self._status = np.zeros((0, 0), np.int8)  # this and those below are by place
        self._fraction = np.zeros((0, 0), np.float32)
        self._leniency = np.zeros(0, np.float32)
        self._inputs: dict[int, Floats] = {}
        self._rows: dict[int, KeptRows] = {}

    def load(self, dispatcher: Dispatcher) -> None:
        request = dispatcher.request
        lps = dispatcher.lps
        if (missing := int(request.keys.max()) + 1 - len(self._place_of_key)) > 0:
            self._place_of_key = np.append(self._place_of_key, np.full(missing + len(self._place_of_key), -1))
        places = self._place_of_key[request.keys]
        if self._takes_nearest:
            for member, scenario in enumerate(request.scenarios.tolist()):
                places[member] = self._nearest(places[member], scenario, lps.rhs_parameters[member])
        cold = np.flatnonzero(places < 0)
        lps.start_cold(cold)
        lps.rest(cold)
        if len(warm := np.flatnonzero(places >= 0)):
            origin, span = _spans(lps, warm)
            dispatcher.leniency[warm] = self._leniency[places[warm]]
            lps.status[warm] = self._status[places[warm]]
            lps.primal[warm] = origin + span * self._fraction[places[warm]]
        if self._keeps_rows:
            kept = {member: self._rows[places[member]] for member in warm.tolist()}
            dispatcher.kept_rows = {member: one for member, one in kept.items() if one.shape is dispatcher.flows.shape}

    def save(self, dispatcher: Dispatcher, members: Ints) -> None:
        keys = dispatcher.request.keys[members]
        lps = dispatcher.lps
        new = keys[self._place_of_key[keys] < 0]
        self._place_of_key[new] = self._count + np.arange(len(new))
        self._count += len(new)
        if self._count >= len(self._status):
            room = self._count + self._count // 2 + 1
            self._leniency.resize(room, refcheck=False)
            self._status.resize((room, lps.shared.variables), refcheck=False)
            self._fraction.resize((room, lps.shared.columns), refcheck=False)
        origin, span = _spans(lps, members)
        status = lps.status[members]
        at_upper = status[:, : lps.shared.columns] == AT_UPPER
        places = self._place_of_key[keys]
        self._status[places] = status
        self._leniency[places] = dispatcher.leniency[members]
        self._fraction[places] = np.divide(
            lps.primal[members] - origin, span, out=at_upper.astype(float), where=span > 0
        )
        if self._takes_nearest:
            self._inputs |= zip(places.tolist(), lps.rhs_parameters[members], strict=True)
            self._latest_of_scenario |= zip(
                dispatcher.request.scenarios[members].tolist(), places.tolist(), strict=True
            )
        if self._keeps_rows:
            for place, member in zip(places.tolist(), members.tolist(), strict=True):
                self._rows[place] = dispatcher.flows.kept(dispatcher.rows, member)

    def _nearest(self, own: int, scenario: int, inputs: Floats) -> int:
        known = [place for place in (own, self._latest_of_scenario.get(scenario, -1)) if place >= 0]
        return min(known, key=lambda place: np.abs(self._inputs[place] - inputs).sum(), default=-1)


def _spans(lps: DeviceLps, members: Ints) -> tuple[Floats, Floats]:
    """Of the columns. One that lacks a bound counts from 0 in units of 1."""
    columns = lps.shared.columns
    has_both = lps.shared.has_bounds[:columns] == 3
    origin = np.where(has_both, lps.true_lower[members, :columns], 0.0)
    return origin, np.where(has_both, lps.true_upper[members, :columns], 1.0) - origin
