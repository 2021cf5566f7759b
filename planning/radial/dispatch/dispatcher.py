"""The best dispatch of a batch of subproblems, by successive linear programming.

Each round solves the device LPs, runs the power flows of their solutions, and linearises those again where the rows
were wrong. A row that still lies below its convex function is kept, as in Kelley's cutting-plane method. Any other is
replaced, as in the convex-concave procedure (Lipp and Boyd, Optim. Eng. 17, 2016). A subproblem has converged when no
limit is violated, and the rows' errors are worth less than its tolerance at their multipliers.

Where only convex functions bind, that is the global optimum. Elsewhere it is a local one.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled import batch_lp, dual_simplex
from decomposition.compiled.basis_inverse import AT_LOWER, BASIC
from decomposition.second_stage.solver import Effort, Request, Tick
from planning.radial.dispatch.device_lp import DeviceLps, SharedLp
from planning.radial.dispatch.directions import Directions
from planning.radial.dispatch.linearisation import Flows, KeptRows, Prices, Rows
from planning.radial.kernels import ports
from planning.radial.kernels.sweep import V
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import FIRST_LIMIT, IS_CONVEX, Kind, Shape

_MOST_ROUNDS = 60
_MOST_IDLE_ROUNDS = 4  # for which a slack row is kept
_NEAR = 2e-4  # in pu or MVA: a limit that is this near to binding gets a row
_VIOLATIONS = 1e-7, 1e-5  # likewise, the least and the most that a limit may be missed by before the closing
_ROUGH_VIOLATIONS = 2e-5, 1e-3
_LEAST_SIZE = 0.1  # of the cost terms, summed without their signs: a cost that nets to less counts as this large
_MISMATCH = 1e-2  # of an output that has no price, as a share of the case's largest flow
_LENIENCY_PER_ROUND = 0.5
_MOST_LENIENCY = 5.0
_NOISE = 1e-10


class Outcome(IntEnum):
    OPTIMAL = dual_simplex.OPTIMAL
    INFEASIBLE = dual_simplex.INFEASIBLE  # as linearised
    FAILED = dual_simplex.FAILED
    UNFINISHED = 3


def has_dispatch(outcomes: Ints) -> Mask:
    return np.asarray((outcomes == Outcome.OPTIMAL) | (outcomes == Outcome.UNFINISHED))


@dataclass(frozen=True)
class _Errors:
    """Of some rows, at the flows of their LPs' solutions."""

    places: Ints  # among all rows
    rows: Rows
    value: Floats  # of the function
    error: Floats  # that, less the row's
    is_priced: Mask  # whether the multipliers of all the function's rows add up to more than 0


class Dispatcher:
    """For subproblems that have the same shape of the network. Arrays of members are sorted."""

    def __init__(self, shared: SharedLp, coupling: Coupling, shape: Shape, request: Request, tick: Tick) -> None:
        self.request = request
        self._tick = tick
        self._has_converged = np.zeros(len(request), dtype=bool)  # at some time
        outputs = coupling.own_column[:, :FIRST_LIMIT]
        self.lps = DeviceLps(shared, request, outputs[outputs >= 0])
        self.flows = Flows(coupling, shape, request)
        self.directions = Directions(self.lps)
        nothing = np.zeros(0, dtype=int)
        self.rows = self.flows.linearised(nothing, nothing, nothing)
        self.tolerance = np.zeros(len(request))  # in money
        self.shortfall = np.zeros(len(request))  # what the rows' errors hide of the cost
        self.rounds = 0
        # With many stores the cutting planes tail off slowly, in the few subproblems whose prices leave those stores
        # indifferent. Their tolerances grow by this factor, and so take up what the others leave unused.
        self.leniency = np.ones(len(request))
        is_lenient = shared.is_dear and request.precision.effort is not Effort.THOROUGH
        self._most_leniency = _MOST_LENIENCY if is_lenient else 1.0
        self.kept_rows: dict[int, KeptRows] = {}  # of the members that start with those of an earlier solve
        self._functions = len(Kind) * self.flows.buses

    def tick(self) -> None:
        """Reports the progress, and lets a stop end the work."""
        self._tick(min(int(self._has_converged.sum()), len(self.request) - 1))

    def optimise(self, members: Ints, with_bars: bool = False) -> Ints:
        """Starts from the members' present solutions and statuses, and returns the outcome of each.

        `with_bars`, stores that run both ways are held to one.
        """
        self.flows.follow(members, self.lps.primal, is_start=True)
        self._start_rows(np.setdiff1d(members, list(self.kept_rows)))
        if self.kept_rows:
            self.rows = self.rows.merged(self.flows.taken_up(self.kept_rows, self.rows.slot))
            self._refine(np.array(list(self.kept_rows)))
            self.kept_rows = {}
        return self.carry_on(members, with_bars)

    def carry_on(self, members: Ints, with_bars: bool) -> Ints:
        """Likewise, but with the rows that they have."""
        lps = self.lps
        outcomes = np.full(len(self.request), Outcome.UNFINISHED)
        active = members
        for done in range(_MOST_ROUNDS if len(members) else 0):
            self.tick()
            self.rounds += len(active)
            endings = self.flows.solve_lps(lps, active, self.rows)
            short = np.flatnonzero(endings == Outcome.INFEASIBLE)
            if len(short := short[lps.wake(active[short])]):
                endings[short] = self.flows.solve_lps(lps, active[short], self.rows)
            outcomes[active] = np.where(endings == Outcome.OPTIMAL, Outcome.UNFINISHED, endings)
            active = active[endings == Outcome.OPTIMAL]

            was_wasteful = self.directions.bar_waste(active) if with_bars else np.False_
            self.flows.follow(active, lps.primal)
            is_done = self._refine(active) & ~was_wasteful
            is_due = is_done | (done == _MOST_ROUNDS // 2)  # one that never converges needs those columns too
            is_done[is_due] &= ~self._widen(active[is_due])
            outcomes[active[is_done]] = Outcome.OPTIMAL
            self._has_converged[active[is_done]] = True
            if not len(active := active[~is_done]):
                break
            self.leniency[active] += _LENIENCY_PER_ROUND
        if len(active):  # so that their multipliers belong to their rows
            endings = self.flows.solve_lps(lps, active, self.rows)
            outcomes[active] = np.where(endings == Outcome.OPTIMAL, Outcome.UNFINISHED, endings)
            self.flows.follow(active, lps.primal)
        return outcomes[members]

    def excess(self, cases: Ints) -> Floats:
        """By how much each case may miss its limits. It is 0 except in an elastic LP."""
        columns = self.flows.coupling.own_column[cases % self.flows.steps, FIRST_LIMIT, 0]
        return self.lps.primal[cases // self.flows.steps, columns]

    def reduced_costs(self, members: Ints, prices: Prices) -> Floats:
        """Of all columns, idle or not, worked out anew from the multipliers."""
        lps = self.lps
        everyone = np.arange(len(members))
        reduced = lps.cost[members]
        entries = lps.entries_of(members)
        batch_lp.add_transposed_products(everyone, lps.shared.matrix, entries, lps.multipliers(members), reduced)
        ports.charge_ports(everyone, self.flows.coupling.ports, prices.of_inputs, reduced)
        np.subtract.at(reduced, prices.outputs, prices.earned)
        return reduced

    def _start_rows(self, members: Ints) -> None:
        flows = self.flows
        cases = flows.cases_of(members)
        case, function, _ = flows.peaks(cases, self.excess(cases) - _NEAR)
        keys = np.sort(np.append(self._keys(case, function), self._keys(*flows.outputs(cases))))
        others = self.rows[np.delete(np.arange(len(self.rows)), flows.rows_of(self.rows, members))]
        self.rows = others.merged(flows.linearised(*np.divmod(keys, self._functions), others.slot))

    def _refine(self, members: Ints) -> Mask:
        """Says which members have converged, and gives the others new rows in the cases that need them."""
        flows = self.flows
        precision = self.request.precision
        terms = self.lps.cost[members] * self.lps.primal[members]
        size = np.maximum(np.abs(terms.sum(axis=1)), _LEAST_SIZE * np.abs(terms).sum(axis=1))
        size = np.maximum(size, precision.usual_cost)
        leniency = np.minimum(self.leniency, self._most_leniency)
        self.tolerance[members] = np.maximum(
            leniency[members] * precision.accuracy * size + _NOISE, precision.cut_tolerance
        )

        errors = self._errors(members)
        rows = errors.rows
        worth = rows.multiplier * errors.error
        hidden = np.bincount(rows.case, np.maximum(worth, 0), flows.cases).reshape(-1, flows.steps)  # of the cost
        forgone = np.bincount(rows.case, np.maximum(-worth, 0), flows.cases).reshape(-1, flows.steps)  # of a gain
        self.shortfall[members] = hidden.sum(axis=1)[members]

        cases = flows.cases_of(members)
        peak_case, peak_function, violation = flows.peaks(cases, self.excess(cases) - _NEAR)
        is_wrong = ~flows.solved
        is_wrong[peak_case[violation - self.excess(peak_case) > self._allowed_violation(rows)[peak_case]]] = True
        is_wrong[self._mismatched(errors, _MISMATCH * leniency**2)] = True
        wrong_by_step = is_wrong.reshape(-1, flows.steps)
        gap = np.maximum(hidden.sum(axis=1), forgone.sum(axis=1))
        is_open = np.zeros(len(gap), dtype=bool)
        is_open[members] = (wrong_by_step.any(axis=1) | (gap > self.tolerance))[members]
        is_coarse = np.maximum(hidden, forgone) > 0.5 * self.tolerance[:, None] / flows.steps
        if (is_stale := (is_open[:, None] & (wrong_by_step | is_coarse)).ravel()).any():
            self._renew(errors, is_stale, self._keys(peak_case, peak_function))
        return np.asarray(~is_open[members])

    def _errors(self, members: Ints) -> _Errors:
        flows = self.flows
        places = flows.rows_of(self.rows, members)
        rows = self.rows[places]
        value = flows.value(rows.case, rows.function)
        error = value - rows.level
        error[np.abs(error) <= dual_simplex.PRIMAL_TOLERANCE * (1 + np.abs(value))] = 0.0  # no new row would move it
        _, function = np.unique(self._keys(rows.case, rows.function), return_inverse=True)
        least_price = _NOISE * (self.lps.supply_cost[rows.case // flows.steps] + _NOISE)
        return _Errors(places, rows, value, error, np.bincount(function, rows.multiplier)[function] > least_price)

    def _allowed_violation(self, rows: Rows) -> Floats:
        """By case. Where limits have prices, a violation that is worth little at the highest is left to the closing."""
        flows = self.flows
        highest = np.zeros(len(self.tolerance))
        np.maximum.at(highest, rows.case // flows.steps, rows.multiplier * flows.is_limit(rows.function))
        negligible = np.divide(0.1 * self.tolerance, highest, out=np.zeros_like(highest), where=highest > 0)
        least, most = _ROUGH_VIOLATIONS if self.request.precision.is_rough else _VIOLATIONS
        return np.repeat(np.clip(negligible, least, most), flows.steps)

    def _mismatched(self, errors: _Errors, shares: Floats) -> Ints:
        """The cases in which an output has no price, and is so far from its true value that it may hide a limit."""
        flows = self.flows
        rows = errors.rows
        taken = self.lps.primal[rows.case // flows.steps, flows.own_column(rows.case, rows.function)]
        mismatch = np.where(flows.is_limit(rows.function) | errors.is_priced, 0.0, errors.value - taken)
        is_invented = ~rows.is_equality & (mismatch < -_VIOLATIONS[0])
        share = shares[rows.case // flows.steps]
        doubtful = np.flatnonzero(np.abs(mismatch) > share * np.abs(errors.value) + _VIOLATIONS[0])
        largest = np.abs(flows.values[rows.case[doubtful], :V]).max(axis=(1, 2))
        is_large = np.abs(mismatch[doubtful]) > share[doubtful] * largest
        return np.append(rows.case[is_invented], rows.case[doubtful[is_large]])

    def _renew(self, errors: _Errors, is_stale: Mask, peak_keys: Ints) -> None:
        """Linearises the stale cases again. An output's rows are inequalities only while it has a price."""
        flows = self.flows
        rows = errors.rows
        idle_rounds = np.where(rows.status == BASIC, rows.idle_rounds + 1, 0)
        self.rows.idle_rounds[errors.places] = idle_rounds
        self.rows.is_equality[errors.places[is_stale[rows.case]]] = False
        is_cut = IS_CONVEX[rows.function // flows.buses] & (errors.is_priced | flows.is_limit(rows.function))
        is_replaced = is_stale[rows.case] & ~(is_cut & (errors.error > 0) & (idle_rounds < _MOST_IDLE_ROUNDS))
        kept = self.rows[np.delete(np.arange(len(self.rows)), errors.places[is_replaced])]

        old_keys = self._keys(rows.case, rows.function)
        keys = np.append(old_keys, peak_keys)
        keys = np.unique(keys[is_stale[keys // self._functions]])
        new = flows.linearised(keys // self._functions, keys % self._functions, kept.slot)
        new.is_equality[np.searchsorted(keys, old_keys[is_cut & is_stale[rows.case]])] = False
        new.status[:] = BASIC
        new.status[np.searchsorted(keys, old_keys[is_replaced & (rows.status != BASIC)])] = AT_LOWER
        self.rows = kept.merged(new)

    def _widen(self, members: Ints) -> Mask:
        """Lets in the idle and the barred columns that would pay at the nodal prices. Says which members have any."""
        reduced = self.reduced_costs(members, self.flows.prices(members, self.rows))
        least_gain = 0.01 * self.tolerance[members]
        pays = (reduced < 0) & (self.lps.true_upper[members, : reduced.shape[1]] > 0)
        return self.lps.wake(members, pays) | self.directions.turn(members, reduced, least_gain)

    def _keys(self, case: Ints, function: Ints) -> Ints:
        return case * self._functions + function

    def has_tight(self, rows: Rows, case: Ints, function: Ints) -> Mask:
        """For each function, whether one of these rows of it is tight."""
        return np.isin(self._keys(case, function), self._keys(rows.case, rows.function)[rows.status != BASIC])

    def functions_of(self, rows: Rows, case: Ints, function: Ints) -> tuple[Ints, Ints]:
        """Those of the rows and those given, each once, in the order of their cases."""
        keys = np.union1d(self._keys(rows.case, rows.function), self._keys(case, function))
        return keys // self._functions, keys % self._functions
