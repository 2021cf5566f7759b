"""The best dispatch of a batch of subproblems, by successive linear programming.

Each round solves the device LPs, runs the power flows of their solutions, and linearises those again where the rows
were wrong. A row that still lies below its convex function is kept, as in Kelley's cutting-plane method. Any other is
replaced, as in the convex-concave procedure (Lipp and Boyd, Optim. Eng. 17, 2016). A subproblem has converged when no
limit is violated, and the rows' errors are worth less than its tolerance at their multipliers.

Where only convex functions bind, that is the global optimum. Elsewhere it is a local one.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled import batch_lp, dual_simplex
from decomposition.compiled.basis_inverse import AT_LOWER, BASIC
from decomposition.second_stage.solver import Request
from planning.radial.coupling import Coupling
from planning.radial.device_lp import DeviceLps, SharedLp
from planning.radial.directions import Directions
from planning.radial.grid import FIRST_LIMIT, IS_CONVEX, Kind, Shape
from planning.radial.kernels import ports
from planning.radial.linearisation import Flows, Prices, Rows

_MOST_ROUNDS = 60
_MOST_IDLE_ROUNDS = 4  # for which a slack row is kept
_NEAR = 2e-4  # in pu or MVA: a limit that is this near to binding gets a row
_ROUGH_VIOLATION, _VIOLATION = 2e-5, 1e-7  # likewise: what a limit may be missed by before the dispatch is closed
_MISMATCH = 2e-3  # of an output that has no price, as a share of the case's largest flow
_NOISE = 1e-10


class Outcome(IntEnum):
    OPTIMAL = dual_simplex.OPTIMAL
    INFEASIBLE = dual_simplex.INFEASIBLE  # as linearised
    FAILED = dual_simplex.FAILED
    UNFINISHED = 3


def has_dispatch(outcomes: Ints) -> Mask:
    return np.asarray((outcomes == Outcome.OPTIMAL) | (outcomes == Outcome.UNFINISHED))


class Dispatcher:
    """For subproblems that have the same shape of the network. Arrays of members are sorted."""

    def __init__(
        self, shared: SharedLp, coupling: Coupling, shape: Shape, request: Request, tick: Callable[[], None]
    ) -> None:
        self.request = request
        self.tick = tick
        outputs = coupling.own_column[:, :FIRST_LIMIT]
        self.lps = DeviceLps(shared, request, outputs[outputs >= 0])
        self.flows = Flows(coupling, shape, request)
        self.directions = Directions(self.lps)
        nothing = np.zeros(0, dtype=int)
        self.rows = self.flows.linearised(nothing, nothing, nothing)
        self.tolerance = np.zeros(len(request))  # in money
        self.shortfall = np.zeros(len(request))  # what the rows' errors hide of the cost
        self.rounds = 0
        self._functions = len(Kind) * self.flows.buses

    def optimise(self, members: Ints, with_bars: bool = False) -> Ints:
        """Starts from the members' present solutions and statuses, and returns the outcome of each.

        `with_bars`, stores that run both ways are held to one.
        """
        self.flows.follow(members, self.lps.primal)
        self._start_rows(members)
        return self.carry_on(members, with_bars)

    def carry_on(self, members: Ints, with_bars: bool) -> Ints:
        """Likewise, but with the rows that they have."""
        lps = self.lps
        outcomes = np.full(len(self.request), Outcome.UNFINISHED)
        active = members
        for _ in range(_MOST_ROUNDS if len(members) else 0):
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
            is_done[is_done] = ~self._widen(active[is_done])
            outcomes[active[is_done]] = Outcome.OPTIMAL
            if not len(active := active[~is_done]):
                break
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
        lps = self.lps
        precision = self.request.precision
        terms = lps.cost[members] * lps.primal[members]
        size = np.maximum(np.abs(terms.sum(axis=1)), 0.1 * np.abs(terms).sum(axis=1))
        self.tolerance[members] = np.maximum(precision.accuracy * size + _NOISE, precision.cut_tolerance)

        chosen = flows.rows_of(self.rows, members)
        rows = self.rows[chosen]
        value = flows.value(rows.case, rows.function)
        error = value - rows.level
        noise = _NOISE * (1 + np.abs(value))
        worth = np.abs(rows.multiplier * error) * (np.abs(error) > noise)
        by_case = np.bincount(rows.case, worth, flows.cases).reshape(-1, flows.steps)
        self.shortfall[members] = np.bincount(rows.case // flows.steps, rows.multiplier * error, len(by_case))[members]

        cases = flows.cases_of(members)
        peak_case, peak_function, violation = flows.peaks(cases, self.excess(cases) - _NEAR)
        is_wrong = ~flows.solved
        allowed = _ROUGH_VIOLATION if precision.is_rough else _VIOLATION
        is_wrong[peak_case[violation > self.excess(peak_case) + allowed]] = True

        # An output's rows may be inequalities only while it has a price. Else the LP could invent losses.
        keys, of_row = np.unique(self._keys(rows.case, rows.function), return_inverse=True)
        member = rows.case // flows.steps
        is_priced = np.bincount(of_row, rows.multiplier)[of_row] > _NOISE * lps.supply_cost[member] + _NOISE**2
        is_output = ~flows.is_limit(rows.function)
        mismatch = (value - lps.primal[member, flows.own_column(rows.case, rows.function)]) * is_output
        is_wrong[rows.case[~rows.is_equality & ~is_priced & (mismatch < -_VIOLATION)]] = True
        doubtful = np.flatnonzero(np.abs(mismatch) > _MISMATCH * np.abs(value) + _VIOLATION)
        largest = np.abs(flows.values[rows.case[doubtful], :2]).max(axis=(1, 2))
        is_wrong[rows.case[doubtful[np.abs(mismatch[doubtful]) > _MISMATCH * largest]]] = True

        wrong_by_step = is_wrong.reshape(-1, flows.steps)
        is_open = np.zeros(len(by_case), dtype=bool)
        is_open[members] = (wrong_by_step.any(axis=1) | (by_case.sum(axis=1) > self.tolerance))[members]
        is_stale = (
            is_open[:, None] & (wrong_by_step | (by_case > 0.5 * self.tolerance[:, None] / flows.steps))
        ).ravel()
        if is_stale.any():
            self.rows.idle_rounds[chosen] = np.where(rows.status == BASIC, rows.idle_rounds + 1, 0)
            lies_below = IS_CONVEX[rows.function // flows.buses] & (error > noise) & (is_priced | ~is_output)
            is_replaced = is_stale[rows.case] & ~(lies_below & (self.rows.idle_rounds[chosen] < _MOST_IDLE_ROUNDS))
            self.rows.is_equality[chosen[is_stale[rows.case]]] = False
            new_keys = np.union1d(keys, self._keys(peak_case, peak_function))
            new_keys = new_keys[is_stale[new_keys // self._functions]]
            kept = self.rows[np.delete(np.arange(len(self.rows)), chosen[is_replaced])]
            new = flows.linearised(new_keys // self._functions, new_keys % self._functions, kept.slot)
            is_inequality = is_priced & IS_CONVEX[rows.function // flows.buses]
            new.is_equality[np.isin(new_keys, keys[of_row[is_inequality]])] = False
            was_tight = np.isin(new_keys, keys[of_row[is_replaced & (rows.status != BASIC)]])
            new.status[:] = np.where(was_tight, AT_LOWER, BASIC)
            self.rows = kept.merged(new)
        return np.asarray(~is_open[members])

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
