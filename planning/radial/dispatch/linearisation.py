"""Solves the power flows of a batch of subproblems, and linearises them into the `rows` of their LPs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled.basis_inverse import AT_LOWER
from decomposition.second_stage.solver import Request
from planning.radial.dispatch.device_lp import DeviceLps, OwnRows
from planning.radial.dispatch.rows import KeptRows, NetworkDuals, NetworkRows
from planning.radial.kernels import adjoint, ports, sweep
from planning.radial.kernels.lagrangian import OF_RATING, OF_VOLTAGE
from planning.radial.kernels.sweep import QUANTITIES, SUSCEPTANCE, Q
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import Configuration
from planning.radial.network.limits import FIRST_LIMIT, QUANTITY, Kind

_MOST_PEAKS = 24  # the limits that one case gets rows for at once. More make the LP larger, and fewer need more rounds
_NO_PLANES = np.zeros((0, 0, 0))


class Peaks(NamedTuple):
    """Limits that are violated more than those at the neighbouring buses. Along a feeder, only these need rows."""

    case: Ints
    function: Ints
    violation: Floats  # in pu or MVA; negative for a limit that is met


class BatchFlows:
    """The power flow of every case of one batch, and the gradients of its rows."""

    def __init__(self, coupling: Coupling, configuration: Configuration, request: Request) -> None:
        self.coupling = coupling
        self.configuration = configuration
        self.steps = coupling.steps
        self.buses = configuration.scale.shape[1]
        self.cases = len(request) * self.steps
        self.values = np.zeros((self.cases, max(QUANTITIES, coupling.inputs), self.buses))
        self.solved = np.zeros(self.cases, dtype=bool)  # whether the case's power flow has a solution

        constant_inputs = coupling.constant_inputs(request.data, request.linking_variables)
        self._constant_inputs = constant_inputs.reshape(self.cases, -1)  # case x flattened input
        self._inputs = self._constant_inputs.copy()
        self._applied = np.zeros((len(request), len(coupling.ports.column)))  # the ports' values in `_inputs`
        self._needs_sweep = np.ones(self.cases, dtype=bool)
        self._tolerance = sweep.ROUGH if request.precision.cut_tolerance else sweep.EXACT
        # slot x flattened input. Rows refer to their gradients by slot, so that copying a row is cheap.
        self._gradients = np.empty((0, coupling.inputs * self.buses))

    def cases_of(self, members: Ints) -> Ints:
        return (members[:, None] * self.steps + np.arange(self.steps)).ravel()

    def rows_of(self, rows: NetworkRows, members: Ints) -> Ints:
        """Returns the indices of the rows that belong to these members."""
        is_chosen = np.zeros(self.cases // self.steps, dtype=bool)
        is_chosen[members] = True
        return np.flatnonzero(is_chosen[rows.case // self.steps])

    def update(self, members: Ints, primal: Floats, is_start: bool = False) -> None:
        """Solves the members' power flows at the dispatch `primal`, in the cases that have changed.

        Those of a starting point are solved only roughly, and the next update makes them exact if that is needed.
        """
        ports.move_inputs(members, self.coupling.ports, primal, self._applied, self._inputs, self._needs_sweep)
        cases = self.cases_of(members)
        cases = cases[self._needs_sweep[cases]]
        inputs = self._inputs.reshape(self.cases, self.coupling.inputs, self.buses)
        tolerance = sweep.ROUGH if is_start else self._tolerance
        sweep.sweep(cases, self.configuration.network, inputs, self.values, self.solved, tolerance)
        self._needs_sweep[cases] = tolerance > self._tolerance

    def value(self, case: Ints, function: Ints) -> Floats:
        """Returns the true value of each function in its case."""
        kind, bus = np.divmod(function, self.buses)
        return np.asarray(self.configuration.scale[kind, bus] * self.values[case, QUANTITY[kind], bus])

    def bound(self, function: Ints) -> Floats:
        return self.configuration.bound.ravel()[function]

    def own_column(self, case: Ints, function: Ints) -> Ints:
        return self.coupling.own_column.reshape(self.steps, -1)[case % self.steps, function]

    def is_limit(self, function: Ints) -> Mask:
        return function >= FIRST_LIMIT * self.buses

    def outputs(self, cases: Ints) -> tuple[Ints, Ints]:
        """Returns the case and the function of every output in these cases."""
        functions = np.flatnonzero(self.coupling.own_column[0, :FIRST_LIMIT] >= 0)
        return np.repeat(cases, len(functions)), np.tile(functions, len(cases))

    def peaks(self, cases: Ints, floor: Floats) -> Peaks:
        """Finds the worst peaks of each case whose violations exceed its `floor`."""
        most = min(_MOST_PEAKS, self.buses)
        limits = np.full(len(cases) * most, -1)  # numbered from the first limit
        violations = np.full((len(cases), most), -np.inf)
        sweep.worst_peaks(
            cases,
            self.configuration.network,
            self.values,
            QUANTITY[FIRST_LIMIT:],
            self.configuration.scale[FIRST_LIMIT:],
            self.configuration.bound[FIRST_LIMIT:],
            floor,
            limits,
            violations,
        )
        found = np.flatnonzero(limits >= 0)
        return Peaks(cases[found // most], FIRST_LIMIT * self.buses + limits[found], violations.ravel()[found])

    def linearised(
        self, case: Ints, function: Ints, slots_in_use: Ints, planes: Floats = _NO_PLANES, plane: Ints | None = None
    ) -> NetworkRows:
        """Makes a row for each function at its case's present flow. All start tight, and outputs as equalities.

        The rows are tangents, unless `plane` gives each an index into `planes`, as `adjoint.linearise` explains.
        The gradients of other rows may be overwritten, except for those in `slots_in_use`.
        """
        slot = self._free_slots(len(case), slots_in_use)
        kind, bus = np.divmod(function, self.buses)
        constant = adjoint.linearise(
            self.configuration.network,
            self.values,
            planes,
            np.full(len(case), -1) if plane is None else plane,
            case,
            QUANTITY[kind],
            bus,
            self.configuration.scale[kind, bus],
            self._gradients.reshape(-1, self.coupling.inputs, self.buses),
            slot,
        )
        return NetworkRows(
            case=case,
            function=function,
            slot=slot,
            constant=constant,
            offset=constant + ports.dot_rows(self._gradients, slot, self._constant_inputs, case),
            is_equality=kind < FIRST_LIMIT,
            slack_rounds=np.zeros(len(case), dtype=int),
            status=np.full(len(case), AT_LOWER, np.int8),
            multiplier=np.zeros(len(case)),
            activity=np.zeros(len(case)),
        )

    def rows_to_keep(self, rows: NetworkRows, member: int) -> KeptRows:
        """Copies one member's rows and their gradients out of the batch."""
        first, last = np.searchsorted(rows.case, [member * self.steps, (member + 1) * self.steps])
        own = rows[np.arange(first, last)]
        return KeptRows(self.configuration, replace(own, case=own.case % self.steps), self._gradients[own.slot])

    def restored_rows(self, kept: Mapping[int, KeptRows], slots_in_use: Ints) -> NetworkRows:
        """Brings the kept rows of some members into this batch, with their activities at the present inputs."""
        rows = NetworkRows.joined([one.rows for one in kept.values()])
        member = np.repeat(list(kept), [len(one.rows) for one in kept.values()])
        case = rows.case + self.steps * member
        slot = self._free_slots(len(rows), slots_in_use)
        self._gradients[slot] = np.concatenate([one.gradients for one in kept.values()])
        return replace(
            rows,
            case=case,
            slot=slot,
            offset=rows.constant + ports.dot_rows(self._gradients, slot, self._constant_inputs, case),
            activity=rows.constant + ports.dot_rows(self._gradients, slot, self._inputs, case),
        )

    def own_rows(self, lps: DeviceLps, rows: NetworkRows) -> OwnRows:
        """Writes the rows in the LPs' active columns, as T - offset - own column <= bound - offset."""
        column = self.own_column(rows.case, rows.function)
        upper = self.bound(rows.function) - rows.offset
        return OwnRows(
            member=rows.case // self.steps,
            matrix=ports.lp_rows(self.coupling.ports, lps.status, self._gradients, rows.case, rows.slot, column),
            lower=np.where(rows.is_equality, upper, -np.inf),
            upper=upper,
            status=rows.status,
            multiplier=np.zeros(len(rows)),
            activity=np.zeros(len(rows)),
        )

    def solve_lps(self, lps: DeviceLps, members: Ints, rows: NetworkRows) -> Ints:
        """Solves the members' LPs with these rows, and returns the outcome of each.

        It writes the statuses, multipliers and activities of the members' rows.
        """
        chosen = self.rows_of(rows, members)
        column = self.own_column(rows.case[chosen], rows.function[chosen])
        own = self.own_rows(lps, rows[chosen])
        outcomes = lps.solve(members, own)
        rows.status[chosen] = own.status
        rows.multiplier[chosen] = np.where(rows.is_equality[chosen], own.multiplier, np.maximum(own.multiplier, 0))
        rows.activity[chosen] = own.activity + lps.primal[own.member, column] + rows.offset[chosen]
        return outcomes

    def duals(self, members: Ints, rows: NetworkRows) -> NetworkDuals:
        """Sums the members' rows, each times its multiplier, which gives the nodal prices."""
        rows = rows[self.rows_of(rows, members)]
        rows = rows[rows.multiplier != 0]
        kind, bus = np.divmod(rows.function, self.buses)

        # Number the members and their cases from 0.
        new_number = np.zeros(self.cases // self.steps, dtype=int)
        new_number[members] = np.arange(len(members))
        member = new_number[rows.case // self.steps]
        case = member * self.steps + rows.case % self.steps
        cases = len(members) * self.steps

        prices = np.zeros((cases, self.coupling.inputs * self.buses))
        ports.add_rows(self._gradients, rows.slot, rows.multiplier, prices, case)

        direct = np.zeros((cases, 2, self.buses))
        per_quantity = rows.multiplier * self.configuration.scale[kind, bus]
        for which, is_of_kind in ((OF_VOLTAGE, kind == Kind.VOLTAGE), (OF_RATING, kind == Kind.CURRENT)):
            np.add.at(direct, (case[is_of_kind], which, bus[is_of_kind]), per_quantity[is_of_kind])
        if self.coupling.inputs > SUSCEPTANCE:  # its term is linear in v, just as that of a voltage's own row
            reactive_prices = prices[:, Q * self.buses : (Q + 1) * self.buses]
            direct[:, OF_VOLTAGE] -= self.values[self.cases_of(members), SUSCEPTANCE] * reactive_prices

        constant_by_row = rows.multiplier * (rows.constant - self.bound(rows.function))
        is_output = kind < FIRST_LIMIT
        return NetworkDuals(
            prices=prices,
            direct=direct,
            constant=np.bincount(case, constant_by_row, cases).astype(float),
            outputs=(member[is_output], self.own_column(rows.case[is_output], rows.function[is_output])),
            output_multipliers=rows.multiplier[is_output],
        )

    def _free_slots(self, count: int, slots_in_use: Ints) -> Ints:
        """Returns `count` slots for gradients, and enlarges the store of them if it has too few."""
        needed = count + len(slots_in_use)
        if needed > len(self._gradients):
            larger = np.empty((2 * needed, self._gradients.shape[1]))
            larger[slots_in_use] = self._gradients[slots_in_use]
            self._gradients = larger
        is_free = np.ones(len(self._gradients), dtype=bool)
        is_free[slots_in_use] = False
        return np.flatnonzero(is_free)[:count]
