"""The power flows of a batch of subproblems, and the rows by which their LPs know of them.

A row stands for one function f of one case's flow, by a plane T(inputs) = gradient . inputs + constant:

    T <= its own column, or = it      for a supply, and for a voltage that a device follows
    T <= bound + the case's excess    for a limit
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled.basis_inverse import AT_LOWER
from decomposition.second_stage.solver import Request
from planning.radial.dispatch.device_lp import DeviceLps, OwnRows
from planning.radial.kernels import adjoint, ports, sweep
from planning.radial.kernels.lagrangian import OF_RATING, OF_VOLTAGE
from planning.radial.kernels.sweep import INPUTS
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import FIRST_LIMIT, QUANTITY, Kind, Shape

_MOST_PEAKS = 24  # that one case gets rows for at once
_NO_PLANES = np.zeros((0, 0, 0))


@dataclass(frozen=True)
class Rows:
    """In the order of their cases. The last three fields are what the latest LP has found."""

    case: Ints
    function: Ints
    slot: Ints  # of the gradient
    constant: Floats
    offset: Floats  # T where all ports are 0
    is_equality: Mask
    idle_rounds: Ints  # for how long it has been slack
    status: Ints
    multiplier: Floats
    level: Floats  # T

    def __len__(self) -> int:
        return len(self.case)

    def __getitem__(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(values[chosen] for values in vars(self).values()))

    def merged(self, other: "Rows") -> "Rows":
        joined = Rows.joined([self, other])
        return joined[np.argsort(joined.case, kind="stable")]

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        return Rows(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Rows)))


@dataclass(frozen=True)
class KeptRows:
    """The rows of one subproblem, for its next solve. Their cases are its steps."""

    shape: Shape
    rows: Rows
    gradients: Floats  # by row


class Flows:
    """Case number member x steps + step is that step of that member."""

    def __init__(self, coupling: Coupling, shape: Shape, request: Request) -> None:
        self.coupling = coupling
        self.shape = shape
        self.steps = coupling.steps
        self.buses = shape.scale.shape[1]
        self.cases = len(request) * self.steps
        self._constant_inputs = coupling.constant_inputs(request.data, request.linking_variables).reshape(
            self.cases, -1
        )
        self._inputs = self._constant_inputs.copy()
        self._applied = np.zeros((len(request), len(coupling.ports.column)))
        self._tolerance = sweep.ROUGH if request.precision.cut_tolerance else sweep.EXACT
        self._moved = np.ones(self.cases, dtype=bool)
        self.values = np.zeros((self.cases, 4, self.buses))
        self.solved = np.zeros(self.cases, dtype=bool)
        self._gradients = np.empty((0, INPUTS * self.buses))

    def cases_of(self, members: Ints) -> Ints:
        return (members[:, None] * self.steps + np.arange(self.steps)).ravel()

    def follow(self, members: Ints, primal: Floats, is_start: bool = False) -> None:
        """Solves the power flows that these dispatches have changed. Those of a start need not be exact."""
        ports.move_inputs(members, self.coupling.ports, primal, self._applied, self._inputs, self._moved)
        cases = self.cases_of(members)
        cases = cases[self._moved[cases]]
        inputs = self._inputs.reshape(self.cases, INPUTS, self.buses)
        sweep.sweep(
            cases, self.shape.network, inputs, self.values, self.solved, sweep.ROUGH if is_start else self._tolerance
        )
        self._moved[cases] = is_start and self._tolerance < sweep.ROUGH

    def value(self, case: Ints, function: Ints) -> Floats:
        kind, bus = np.divmod(function, self.buses)
        return np.asarray(self.shape.scale[kind, bus] * self.values[case, QUANTITY[kind], bus])

    def bound(self, function: Ints) -> Floats:
        return self.shape.bound.ravel()[function]

    def own_column(self, case: Ints, function: Ints) -> Ints:
        return self.coupling.own_column.reshape(self.steps, -1)[case % self.steps, function]

    def is_limit(self, function: Ints) -> Mask:
        return function >= FIRST_LIMIT * self.buses

    def outputs(self, cases: Ints) -> tuple[Ints, Ints]:
        """The case and the number of each function that has a column of its own."""
        functions = np.flatnonzero(self.coupling.own_column[0, :FIRST_LIMIT] >= 0)
        return np.repeat(cases, len(functions)), np.tile(functions, len(cases))

    def peaks(self, cases: Ints, floor: Floats) -> tuple[Ints, Ints, Floats]:
        """The case, the function and the violation of each limit that is a local peak above its case's floor."""
        limits = slice(FIRST_LIMIT, None)
        numbers = np.full(len(cases) * min(_MOST_PEAKS, self.buses), -1)
        violations = np.full((len(cases), min(_MOST_PEAKS, self.buses)), -np.inf)
        sweep.worst_peaks(
            *(cases, self.shape.network, self.values),
            *(QUANTITY[limits], self.shape.scale[limits], self.shape.bound[limits]),
            *(floor, numbers, violations),
        )
        found = np.flatnonzero(numbers >= 0)
        return cases[found // violations.shape[1]], FIRST_LIMIT * self.buses + numbers[found], violations.ravel()[found]

    def linearised(
        self, case: Ints, function: Ints, taken: Ints, planes: Floats = _NO_PLANES, plane: Ints | None = None
    ) -> Rows:
        """New rows, tight and with outputs as equalities. The gradients in the slots that are `taken` are kept.

        They are tangents, unless each row is given one of `planes`.
        """
        slot = self._free_slots(len(case), taken)
        kind, bus = np.divmod(function, self.buses)
        constant = adjoint.linearise(
            *(self.shape.network, self.values, planes, np.full(len(case), -1) if plane is None else plane),
            *(case, QUANTITY[kind], bus, self.shape.scale[kind, bus]),
            *(self._gradients.reshape(-1, INPUTS, self.buses), slot),
        )
        return Rows(
            case=case,
            function=function,
            slot=slot,
            constant=constant,
            offset=constant + ports.dot_rows(self._gradients, slot, self._constant_inputs, case),
            is_equality=kind < FIRST_LIMIT,
            idle_rounds=np.zeros(len(case), dtype=int),
            status=np.full(len(case), AT_LOWER, np.int8),
            multiplier=np.zeros(len(case)),
            level=np.zeros(len(case)),
        )

    def kept(self, rows: Rows, member: int) -> KeptRows:
        first, last = np.searchsorted(rows.case, [member * self.steps, (member + 1) * self.steps])
        own = rows[np.arange(first, last)]
        return KeptRows(self.shape, replace(own, case=own.case % self.steps), self._gradients[own.slot])

    def taken_up(self, kept: Mapping[int, KeptRows], taken: Ints) -> Rows:
        """The rows of these members, with their levels at the present flows."""
        rows = Rows.joined([one.rows for one in kept.values()])
        case = rows.case + self.steps * np.repeat(list(kept), [len(one.rows) for one in kept.values()])
        slot = self._free_slots(len(rows), taken)
        self._gradients[slot] = np.concatenate([one.gradients for one in kept.values()])
        return replace(
            rows,
            case=case,
            slot=slot,
            offset=rows.constant + ports.dot_rows(self._gradients, slot, self._constant_inputs, case),
            level=rows.constant + ports.dot_rows(self._gradients, slot, self._inputs, case),
        )

    def rows_of(self, rows: Rows, members: Ints) -> Ints:
        is_chosen = np.zeros(self.cases // self.steps, dtype=bool)
        is_chosen[members] = True
        return np.flatnonzero(is_chosen[rows.case // self.steps])

    def own_rows(self, lps: DeviceLps, rows: Rows) -> OwnRows:
        column = self.own_column(rows.case, rows.function)
        upper = self.bound(rows.function) - rows.offset
        return OwnRows(
            member=rows.case // self.steps,
            matrix=ports.lp_rows(self.coupling.ports, lps.status, self._gradients, rows.case, rows.slot, column),
            lower=np.where(rows.is_equality, upper, -np.inf),
            upper=upper,
            status=rows.status,
            multiplier=np.zeros(len(rows)),
            level=np.zeros(len(rows)),
        )

    def solve_lps(self, lps: DeviceLps, members: Ints, rows: Rows) -> Ints:
        """With these rows, which get their share of the solutions. Returns how each LP has ended."""
        chosen = self.rows_of(rows, members)
        column = self.own_column(rows.case[chosen], rows.function[chosen])
        own = self.own_rows(lps, rows[chosen])
        endings = lps.solve(members, own)
        rows.status[chosen] = own.status
        rows.multiplier[chosen] = np.where(rows.is_equality[chosen], own.multiplier, np.maximum(own.multiplier, 0))
        rows.level[chosen] = own.level + lps.primal[own.member, column] + rows.offset[chosen]
        return endings

    def prices(self, members: Ints, rows: Rows) -> "Prices":
        """What these members' rows add to their Lagrangians."""
        rows = rows[self.rows_of(rows, members)]
        rows = rows[rows.multiplier != 0]
        place = np.zeros(self.cases // self.steps, dtype=int)
        place[members] = np.arange(len(members))
        member = place[rows.case // self.steps]
        case = member * self.steps + rows.case % self.steps
        cases = len(members) * self.steps
        of_inputs = np.zeros((cases, INPUTS * self.buses))
        ports.add_rows(self._gradients, rows.slot, rows.multiplier, of_inputs, case)
        kind, bus = np.divmod(rows.function, self.buses)
        direct = np.zeros((cases, 2, self.buses))
        for which, of_kind in ((OF_VOLTAGE, kind == Kind.VOLTAGE), (OF_RATING, kind == Kind.CURRENT)):
            np.add.at(
                direct, (case[of_kind], which, bus[of_kind]), (rows.multiplier * self.shape.scale[kind, bus])[of_kind]
            )
        constant = np.bincount(case, rows.multiplier * (rows.constant - self.bound(rows.function)), cases).astype(float)
        is_output = kind < FIRST_LIMIT
        column = self.own_column(rows.case[is_output], rows.function[is_output])
        return Prices(of_inputs, direct, constant, (member[is_output], column), rows.multiplier[is_output])

    def _free_slots(self, count: int, taken: Ints) -> Ints:
        if (needed := count + len(taken)) > len(self._gradients):
            larger = np.empty((2 * needed, self._gradients.shape[1]))
            larger[taken] = self._gradients[taken]
            self._gradients = larger
        is_free = np.ones(len(self._gradients), dtype=bool)
        is_free[taken] = False
        return np.flatnonzero(is_free)[:count]


@dataclass(frozen=True)
class Prices:
    """Of some members, whose cases are numbered anew."""

    of_inputs: Floats  # by case: lambda, kappa and mu at each bus
    direct: Floats  # by case: the multipliers of the voltages that devices follow, and of the ratings
    constant: Floats  # by case: what the rows' own constants and bounds add
    outputs: tuple[Ints, Ints]  # a member and a column ...
    earned: Floats  # ... and what a unit of that column earns

    def of(self, cases: Ints) -> "Prices":
        """Those of the network alone, in some cases."""
        return replace(self, of_inputs=self.of_inputs[cases], direct=self.direct[cases], constant=self.constant[cases])
