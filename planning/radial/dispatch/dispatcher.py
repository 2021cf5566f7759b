"""Finds the best dispatch of a batch of subproblems, by successive linear programming.

Each round solves the device LPs, runs the power flows of their solutions, and linearises those again where the rows
were wrong. A row that still lies below its convex function is kept, as in Kelley's cutting-plane method. Any other is
replaced, as in the convex-concave procedure (Lipp and Boyd, Optim. Eng. 17, 2016).

A row's *error* is its function's true value less the row's own, f - T. Times the row's multiplier, that estimates what
the error is worth in money. A subproblem has converged when no limit is violated, its errors are worth less than its
tolerance, and no column that was left out would pay.

Where only convex functions bind, that is the global optimum. Elsewhere it is a local one.

The glossary in `planning/radial/__init__.py` defines member, case, function, bar and the other terms used here.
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
from planning.radial.dispatch.linearisation import BatchFlows, Peaks
from planning.radial.dispatch.rows import KeptRows, NetworkDuals, NetworkRows
from planning.radial.kernels import ports
from planning.radial.kernels.sweep import P, Q
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import Configuration
from planning.radial.network.limits import FIRST_LIMIT, IS_CONVEX, Kind

_MOST_ROUNDS = 60  # ends a subproblem that cycles or tails off. It keeps its last dispatch
_MOST_SLACK_ROUNDS = 4  # a row that is slack for so long is dropped. Longer makes LPs larger, and shorter risks cycles
_NEARLY_BINDING = 2e-4  # in pu or MVA: a limit this near gets a row, since the next round might well violate it

# By how much a limit may be missed, in pu or MVA. More saves rounds, but leaves more to the polishing.
_LEAST_VIOLATION = 1e-7  # is always allowed
_MOST_VIOLATION = 1e-5  # is allowed if it is worth little
_LEAST_ROUGH_VIOLATION = 2e-5  # the same two, where the cost may be an estimate
_MOST_ROUGH_VIOLATION = 1e-3

# Shares of a subproblem's tolerance. Smaller ones give a more exact dispatch, for more rows and rounds.
_VIOLATION_SHARE = 0.1  # a violation that is worth less is worth little
_RENEWAL_SHARE = 0.5  # is divided among the steps. A step whose errors are worth more gets new rows
_REVERSAL_SHARE = 0.01  # a store's direction is reversed only for a larger gain

_LEAST_COST_SHARE = 0.1  # of the sum of a cost's absolute terms. A cost that nets to 0 would get a tolerance of 0
_LEAST_LOSS_SHARE = 0.003  # takes its place where only losses are paid for, which are a few such shares
_MISMATCH = 1e-2  # of a case's largest flow: an output without a price that is further off might hide a violation
_LENIENCY_PER_ROUND = 0.5  # what each unconverged round adds to the factor on the tolerance, if the LP is expensive
_MOST_LENIENCY = 5.0  # caps that factor, and so the error of any one subproblem
_MISMATCH_EXPONENT = 2  # `_MISMATCH` grows by this power of that factor. More saves rounds, but may hide a violation
_NOISE = 1e-10  # keeps tolerances and the least price above rounding errors


class DispatchStatus(IntEnum):
    OPTIMAL = dual_simplex.OPTIMAL
    INFEASIBLE = dual_simplex.INFEASIBLE  # the LP is, which does not prove that the subproblem is
    FAILED = dual_simplex.FAILED
    UNFINISHED = 3  # there is a dispatch, but it has not converged


def has_dispatch(outcomes: Ints) -> Mask:
    return np.asarray((outcomes == DispatchStatus.OPTIMAL) | (outcomes == DispatchStatus.UNFINISHED))


@dataclass(frozen=True)
class _RowErrors:
    """How far some rows are from their functions, at the flows of their LPs' solutions. Each array is by row."""

    indices: Ints  # among all rows of the dispatcher
    rows: NetworkRows
    value: Floats  # f
    error: Floats  # f - T
    is_priced: Mask  # whether the multipliers of all the function's rows add up to more than 0


class Dispatcher:
    """The LPs, power flows and rows of a batch of subproblems that have the same configuration of the network."""

    def __init__(
        self, shared: SharedLp, coupling: Coupling, configuration: Configuration, request: Request, tick: Tick
    ) -> None:
        self.request = request
        self._tick = tick
        outputs = coupling.own_column[:, :FIRST_LIMIT]
        self.lps = DeviceLps(shared, request, outputs[outputs >= 0])
        self.flows = BatchFlows(coupling, configuration, request)
        self.directions = Directions(self.lps)
        empty = np.zeros(0, dtype=int)
        self.rows = self.flows.linearised(empty, empty, empty)
        self.kept_rows: dict[int, KeptRows] = {}  # for the members that start with the rows of an earlier solve
        self.rounds = 0  # summed over the members
        self._functions_per_case = len(Kind) * self.flows.buses

        # The arrays below are by member.
        self.tolerance = np.zeros(len(request))  # in money
        self.cost_underestimate = np.zeros(len(request))  # the cost that the rows' errors hide
        self._has_ever_converged = np.zeros(len(request), dtype=bool)
        # With many stores the cutting planes tail off slowly, in the few subproblems whose prices leave those stores
        # indifferent. Their tolerances grow by this factor, and so take up what the others leave unused.
        self.leniency = np.ones(len(request))
        is_lenient = shared.is_expensive and request.precision.effort is not Effort.THOROUGH
        self._most_leniency = _MOST_LENIENCY if is_lenient else 1.0

    def tick(self) -> None:
        """Reports the progress, and lets a stop end the work."""
        self._tick(min(int(self._has_ever_converged.sum()), len(self.request) - 1))

    def optimise(self, members: Ints, with_bars: bool = False) -> Ints:
        """Linearises at the members' present solutions, iterates from there, and returns the outcome of each.

        If `with_bars` is set, stores that waste energy are held to one direction.
        """
        self.flows.update(members, self.lps.primal, is_start=True)
        self._start_rows(np.setdiff1d(members, list(self.kept_rows)))
        if self.kept_rows:
            self.rows = self.rows.merged(self.flows.restored_rows(self.kept_rows, self.rows.slot))
            self._check_and_refine(np.array(list(self.kept_rows)))
            self.kept_rows = {}
        return self.iterate(members, with_bars)

    def iterate(self, members: Ints, with_bars: bool) -> Ints:
        """Runs rounds from the rows that the members have, and returns the outcome of each."""
        outcomes = np.full(len(self.request), DispatchStatus.UNFINISHED)
        active = members
        for round_number in range(_MOST_ROUNDS):
            if not len(active):
                break
            self.tick()
            self.rounds += len(active)
            lp_outcomes = self._solve_lps(active)
            outcomes[active] = np.where(lp_outcomes == DispatchStatus.OPTIMAL, DispatchStatus.UNFINISHED, lp_outcomes)
            active = active[lp_outcomes == DispatchStatus.OPTIMAL]

            has_new_bars = self.directions.bar_waste(active) if with_bars else np.False_
            self.flows.update(active, self.lps.primal)
            is_done = self._check_and_refine(active) & ~has_new_bars
            # Columns are priced on convergence, and once halfway, since a member that never converges needs them too.
            is_due = is_done | (round_number == _MOST_ROUNDS // 2)
            is_done[is_due] &= ~self._add_profitable_columns(active[is_due])

            outcomes[active[is_done]] = DispatchStatus.OPTIMAL
            self._has_ever_converged[active[is_done]] = True
            active = active[~is_done]
            self.leniency[active] += _LENIENCY_PER_ROUND

        if len(active):  # these have new rows, and need multipliers that belong to them
            lp_outcomes = self.flows.solve_lps(self.lps, active, self.rows)
            outcomes[active] = np.where(lp_outcomes == DispatchStatus.OPTIMAL, DispatchStatus.UNFINISHED, lp_outcomes)
            self.flows.update(active, self.lps.primal)
        return outcomes[members]

    def duals(self, members: Ints) -> NetworkDuals:
        return self.flows.duals(members, self.rows)

    def reduced_costs(self, members: Ints, duals: NetworkDuals) -> Floats:
        """Computes the reduced costs of all columns, active or not, from the multipliers, as member x column."""
        lps = self.lps
        everyone = np.arange(len(members))
        reduced = lps.cost[members]
        entries = lps.entries_of(members)
        batch_lp.add_transposed_products(everyone, lps.shared.matrix, entries, lps.multipliers(members), reduced)
        ports.charge_ports(everyone, self.flows.coupling.ports, duals.prices, reduced)
        np.subtract.at(reduced, duals.outputs, duals.output_multipliers)
        return reduced

    def has_tight_row(self, rows: NetworkRows, case: Ints, function: Ints) -> Mask:
        """Says for each function in its case whether one of `rows` stands for it and is tight."""
        tight_keys = self._keys(rows.case, rows.function)[rows.status != BASIC]
        return np.isin(self._keys(case, function), tight_keys)

    def functions_of(self, rows: NetworkRows, case: Ints, function: Ints) -> tuple[Ints, Ints]:
        """Lists the cases and functions of the rows together with those given, each pair once and in order."""
        return self._split_keys(np.union1d(self._keys(rows.case, rows.function), self._keys(case, function)))

    def _solve_lps(self, members: Ints) -> Ints:
        """Solves the members' LPs. One that is infeasible is tried again with all its columns active."""
        outcomes = self.flows.solve_lps(self.lps, members, self.rows)
        infeasible = np.flatnonzero(outcomes == DispatchStatus.INFEASIBLE)
        retried = infeasible[self.lps.activate_columns(members[infeasible])]
        if len(retried):
            outcomes[retried] = self.flows.solve_lps(self.lps, members[retried], self.rows)
        return outcomes

    def _start_rows(self, members: Ints) -> None:
        """Replaces the members' rows by one for each output, and one for each peak that is nearly binding."""
        flows = self.flows
        cases = flows.cases_of(members)
        peaks = self._nearly_binding(cases)
        keys = np.append(self._keys(peaks.case, peaks.function), self._keys(*flows.outputs(cases)))
        case, function = self._split_keys(np.sort(keys))
        others = self.rows.without(flows.rows_of(self.rows, members))
        self.rows = others.merged(flows.linearised(case, function, others.slot))

    def _check_and_refine(self, members: Ints) -> Mask:
        """Says which members have converged, and gives the others new rows in the cases that need them."""
        flows = self.flows
        leniency = np.minimum(self.leniency, self._most_leniency)
        self.tolerance[members] = self._tolerances(members, leniency[members])

        # What the errors are worth, as member x step. A row that is too low hides a cost, and one that is too high
        # forgoes a gain.
        errors = self._errors(members)
        worth = errors.rows.multiplier * errors.error
        hidden = np.bincount(errors.rows.case, np.maximum(worth, 0), flows.cases).reshape(-1, flows.steps)
        forgone = np.bincount(errors.rows.case, np.maximum(-worth, 0), flows.cases).reshape(-1, flows.steps)
        self.cost_underestimate[members] = hidden.sum(axis=1)[members]
        gap = np.maximum(hidden.sum(axis=1), forgone.sum(axis=1))

        peaks = self._nearly_binding(flows.cases_of(members))
        is_infeasible = self._infeasible_cases(errors, peaks, leniency).reshape(-1, flows.steps)
        is_unconverged = np.zeros(len(gap), dtype=bool)
        is_unconverged[members] = (is_infeasible.any(axis=1) | (gap > self.tolerance))[members]

        is_inexact = np.maximum(hidden, forgone) > _RENEWAL_SHARE * self.tolerance[:, None] / flows.steps
        is_stale = (is_unconverged[:, None] & (is_infeasible | is_inexact)).ravel()  # by case
        if is_stale.any():
            self._renew_rows(errors, is_stale, peaks)
        return np.asarray(~is_unconverged[members])

    def _tolerances(self, members: Ints, leniency: Floats) -> Floats:
        """Turns the relative accuracy of the request into money, at the members' present costs."""
        precision = self.request.precision
        terms = self.lps.cost[members] * self.lps.primal[members]
        # Losses are paid for as supply less demand. Where they are all that a supply costs, the terms always cancel.
        loss_cost = self.lps.cost[members, self.flows.coupling.loss_marker[0]]
        pays_only_losses = loss_cost > (1 - _LEAST_COST_SHARE) * self.lps.supply_cost[members]
        least_share = np.where(pays_only_losses, _LEAST_LOSS_SHARE, _LEAST_COST_SHARE)
        size = np.maximum(np.abs(terms.sum(axis=1)), least_share * np.abs(terms).sum(axis=1))
        size = np.maximum(size, precision.usual_cost)
        return np.asarray(np.maximum(leniency * precision.accuracy * size + _NOISE, precision.cut_tolerance))

    def _errors(self, members: Ints) -> _RowErrors:
        flows = self.flows
        indices = flows.rows_of(self.rows, members)
        rows = self.rows[indices]
        value = flows.value(rows.case, rows.function)
        error = value - rows.activity
        # A new row would not move a solution that meets it within the simplex's tolerance.
        error[np.abs(error) <= dual_simplex.PRIMAL_TOLERANCE * (1 + np.abs(value))] = 0.0
        _, function_of_row = np.unique(self._keys(rows.case, rows.function), return_inverse=True)
        price = np.bincount(function_of_row, rows.multiplier)[function_of_row]
        least_price = _NOISE * (self.lps.supply_cost[rows.case // flows.steps] + _NOISE)
        return _RowErrors(indices, rows, value, error, price > least_price)

    def _nearly_binding(self, cases: Ints) -> Peaks:
        return self.flows.peaks(cases, self._excess(cases) - _NEARLY_BINDING)

    def _excess(self, cases: Ints) -> Floats:
        """Returns by how much each case may miss its limits, which is 0 except in an elastic LP."""
        member, step = np.divmod(cases, self.flows.steps)
        return self.lps.primal[member, self.flows.coupling.excess_column[step]]

    def _infeasible_cases(self, errors: _RowErrors, peaks: Peaks, leniency: Floats) -> Mask:
        """Marks the cases whose power flow has no solution, violates a limit, or is far from the LP's outputs."""
        is_infeasible = ~self.flows.solved
        violation = peaks.violation - self._excess(peaks.case)
        is_violated = violation > self._allowed_violation(errors.rows)[peaks.case]
        is_infeasible[peaks.case[is_violated]] = True
        allowed_mismatch = _MISMATCH * leniency**_MISMATCH_EXPONENT  # by member
        is_infeasible[self._mismatched_cases(errors, allowed_mismatch)] = True
        return is_infeasible

    def _allowed_violation(self, rows: NetworkRows) -> Floats:
        """Returns by how much each case may miss a limit, and leave the rest to the polishing.

        That is as much as is worth little at the highest multiplier of any of its member's limits.
        """
        flows = self.flows
        highest = np.zeros(len(self.tolerance))
        np.maximum.at(highest, rows.case // flows.steps, np.where(flows.is_limit(rows.function), rows.multiplier, 0.0))
        cheap = np.divide(_VIOLATION_SHARE * self.tolerance, highest, out=np.zeros_like(highest), where=highest > 0)
        if self.request.precision.is_rough:
            allowed = np.clip(cheap, _LEAST_ROUGH_VIOLATION, _MOST_ROUGH_VIOLATION)
        else:
            allowed = np.clip(cheap, _LEAST_VIOLATION, _MOST_VIOLATION)
        return np.repeat(allowed, flows.steps)

    def _mismatched_cases(self, errors: _RowErrors, shares: Floats) -> Ints:
        """Lists the cases in which an output without a price is so far from its true value that it may hide a limit.

        The errors of such an output are worth nothing, so the test in money misses them. `shares` is by member, and
        says how far it may be off, relative to the case's largest flow.
        """
        flows = self.flows
        rows = errors.rows
        member = rows.case // flows.steps
        lp_value = self.lps.primal[member, flows.own_column(rows.case, rows.function)]
        mismatch = np.where(flows.is_limit(rows.function) | errors.is_priced, 0.0, errors.value - lp_value)
        # Under an inequality, the LP can take more supply than the network draws.
        is_overstated = ~rows.is_equality & (mismatch < -_LEAST_VIOLATION)

        # Finding a case's largest flow is slow, so a test against the output's own value comes first.
        share = shares[member]
        suspects = np.flatnonzero(np.abs(mismatch) > share * np.abs(errors.value) + _LEAST_VIOLATION)
        powers = flows.values[rows.case[suspects, None], [P, Q]]  # suspect x (P, Q) x bus
        largest_flow = np.abs(powers).max(axis=(1, 2))
        is_large = np.abs(mismatch[suspects]) > share[suspects] * largest_flow
        return np.append(rows.case[is_overstated], rows.case[suspects[is_large]])

    def _renew_rows(self, errors: _RowErrors, is_stale: Mask, peaks: Peaks) -> None:
        """Linearises the stale cases again, for every function that has a row or is a peak.

        An output's rows are inequalities, and so can accumulate as cutting planes, only while it has a price. Without
        one, nothing would press its column down onto them.
        """
        flows = self.flows
        rows = errors.rows
        in_stale_case = is_stale[rows.case]
        slack_rounds = np.where(rows.status == BASIC, rows.slack_rounds + 1, 0)
        self.rows.slack_rounds[errors.indices] = slack_rounds
        self.rows.is_equality[errors.indices[in_stale_case]] = False

        # In a stale case, only the cutting planes that lie below their functions and were lately tight are kept.
        is_convex = IS_CONVEX[rows.function // flows.buses]
        is_cutting_plane = is_convex & (errors.is_priced | flows.is_limit(rows.function))
        is_worth_keeping = is_cutting_plane & (errors.error > 0) & (slack_rounds < _MOST_SLACK_ROUNDS)
        is_replaced = in_stale_case & ~is_worth_keeping
        kept = self.rows.without(errors.indices[is_replaced])

        old_keys = self._keys(rows.case, rows.function)
        keys = np.append(old_keys, self._keys(peaks.case, peaks.function))
        keys = np.unique(keys[is_stale[keys // self._functions_per_case]])
        case, function = self._split_keys(keys)
        new = flows.linearised(case, function, kept.slot)
        new.is_equality[np.searchsorted(keys, old_keys[is_cutting_plane & in_stale_case])] = False
        # A new row starts tight only in place of a tight one, so that the statuses remain near to a basis.
        new.status[:] = BASIC
        new.status[np.searchsorted(keys, old_keys[is_replaced & (rows.status != BASIC)])] = AT_LOWER
        self.rows = kept.merged(new)

    def _add_profitable_columns(self, members: Ints) -> Mask:
        """Lets in the inactive and barred columns that would pay at the nodal prices. Says which members had any."""
        reduced = self.reduced_costs(members, self.duals(members))
        pays = (reduced < 0) & (self.lps.true_upper[members, : reduced.shape[1]] > 0)
        has_activated = self.lps.activate_columns(members, pays)
        has_reversed = self.directions.reverse_profitable(members, reduced, _REVERSAL_SHARE * self.tolerance[members])
        return has_activated | has_reversed

    def _keys(self, case: Ints, function: Ints) -> Ints:
        """Gives each pair of a case and a function one number. These sort by case."""
        return case * self._functions_per_case + function

    def _split_keys(self, keys: Ints) -> tuple[Ints, Ints]:
        return keys // self._functions_per_case, keys % self._functions_per_case
