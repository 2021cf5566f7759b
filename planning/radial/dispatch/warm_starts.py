"""Keeps each subproblem's last solution, as the starting point of its next solve."""

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled.basis_inverse import AT_UPPER
from decomposition.compiled.batch_lp import HAS_LOWER, HAS_UPPER
from planning.radial.dispatch.device_lp import DeviceLps
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.dispatch.rows import KeptRows


class WarmStarts:
    """One numbered *record* for each subproblem that has been solved, with its last statuses and solution.

    A value between two bounds is kept as a fraction of their span, so that it scales with the units in service.
    """

    def __init__(self, takes_nearest: bool, keeps_rows: bool) -> None:
        """Begins with no records.

        With `takes_nearest`, a subproblem starts from its scenario's latest solve in any year, if that had nearer rhs
        parameters than its own last one. With `keeps_rows`, it also starts with the network's rows of that solve.
        """
        self._takes_nearest = takes_nearest
        self._keeps_rows = keeps_rows
        self._record_of_key = np.zeros(0, dtype=int)  # by the subproblem's key; -1 if it has none
        self._latest_of_scenario: dict[int, int] = {}
        self._count = 0  # of the records

        # The records. The arrays have spare room at their ends.
        self._status = np.zeros((0, 0), np.int8)  # record x variable
        self._fraction = np.zeros((0, 0), np.float32)  # record x column
        self._leniency = np.zeros(0, np.float32)
        self._rhs_parameters: dict[int, Floats] = {}
        self._rows: dict[int, KeptRows] = {}

    def load(self, dispatcher: Dispatcher) -> None:
        """Gives every member of a new dispatcher its starting point, which is a cold one if it has no record."""
        lps = dispatcher.lps
        records = self._records_for(dispatcher)
        cold = np.flatnonzero(records < 0)
        lps.start_cold(cold)
        lps.deactivate_unused(cold)

        warm = np.flatnonzero(records >= 0)
        if len(warm):
            origin, span = _origins_and_spans(lps, warm)
            dispatcher.leniency[warm] = self._leniency[records[warm]]
            lps.status[warm] = self._status[records[warm]]
            lps.primal[warm] = origin + span * self._fraction[records[warm]]
        if self._keeps_rows:
            for member in warm.tolist():
                kept = self._rows[records[member]]
                if kept.configuration is dispatcher.flows.configuration:
                    dispatcher.kept_rows[member] = kept

    def save(self, dispatcher: Dispatcher, members: Ints) -> None:
        lps = dispatcher.lps
        keys = dispatcher.request.keys[members]
        self._add_records(keys[self._record_of_key[keys] < 0], lps)
        records = self._record_of_key[keys]

        status = lps.status[members]
        origin, span = _origins_and_spans(lps, members)
        # Where the bounds coincide, as those of an unbuilt unit do, the status says at which the column would be.
        fraction = np.where(status[:, : lps.shared.columns] == AT_UPPER, 1.0, 0.0)
        np.divide(lps.primal[members] - origin, span, out=fraction, where=span > 0)
        self._status[records] = status
        self._fraction[records] = fraction
        self._leniency[records] = dispatcher.leniency[members]

        if self._takes_nearest:
            scenarios = dispatcher.request.scenarios[members]
            self._rhs_parameters.update(zip(records.tolist(), lps.rhs_parameters[members], strict=True))
            self._latest_of_scenario.update(zip(scenarios.tolist(), records.tolist(), strict=True))
        if self._keeps_rows:
            for record, member in zip(records.tolist(), members.tolist(), strict=True):
                self._rows[record] = dispatcher.flows.rows_to_keep(dispatcher.rows, member)

    def _records_for(self, dispatcher: Dispatcher) -> Ints:
        """Returns the record that each member starts from, or -1."""
        request = dispatcher.request
        missing = int(request.keys.max()) + 1 - len(self._record_of_key)
        if missing > 0:  # at least double the table, so that it seldom has to grow
            self._record_of_key = np.append(self._record_of_key, np.full(missing + len(self._record_of_key), -1))
        records = self._record_of_key[request.keys]
        if self._takes_nearest:
            for member, scenario in enumerate(request.scenarios.tolist()):
                records[member] = self._nearest(records[member], scenario, dispatcher.lps.rhs_parameters[member])
        return records

    def _nearest(self, own_record: int, scenario: int, rhs_parameters: Floats) -> int:
        """Chooses between a subproblem's own record and its scenario's latest. Returns -1 if neither exists."""
        records = [record for record in (own_record, self._latest_of_scenario.get(scenario, -1)) if record >= 0]
        return min(records, key=lambda record: np.abs(self._rhs_parameters[record] - rhs_parameters).sum(), default=-1)

    def _add_records(self, new_keys: Ints, lps: DeviceLps) -> None:
        self._record_of_key[new_keys] = self._count + np.arange(len(new_keys))
        self._count += len(new_keys)
        if self._count >= len(self._status):
            room = self._count + self._count // 2 + 1
            self._leniency.resize(room, refcheck=False)
            self._status.resize((room, lps.shared.variables), refcheck=False)
            self._fraction.resize((room, lps.shared.columns), refcheck=False)


def _origins_and_spans(lps: DeviceLps, members: Ints) -> tuple[Floats, Floats]:
    """Returns the lower bounds and the spans, as member x column. A column that lacks a bound gets 0 and 1."""
    columns = lps.shared.columns
    has_both = lps.shared.has_bounds[:columns] == (HAS_LOWER | HAS_UPPER)
    origin = np.where(has_both, lps.true_lower[members, :columns], 0.0)
    end = np.where(has_both, lps.true_upper[members, :columns], 1.0)
    return origin, end - origin
