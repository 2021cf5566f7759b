"""The cuts of subproblems whose dispatch has converged.

Both kinds are a Lagrangian, with every device variable at the bound that its reduced cost asks for. They differ in what
stands for the network. The local cut takes the rows of the last LP. The proving cut takes `least_lagrangian`, which
holds for every AC flow, so that it rests on weak duality alone: neither on convergence, nor on the LP solver.

Where a case is convex, the two agree. Where it is not, the multipliers of the tangents give a poor bound. Better ones
come from solving the LP again with `bounding_planes` in that case.

No bar on a store's direction enters a proving cut, and a store that is indifferent between two steps cannot be
anchored. A MILP of the devices, with only the network priced, makes up for both.
"""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled import batch_lp
from decomposition.compiled.basis_inverse import BASIC
from decomposition.second_stage.solver import Answers, Effort
from planning.radial.cuts.ranges import Ranges, ranges_of
from planning.radial.dispatch import milps
from planning.radial.dispatch.dispatcher import Dispatcher, Outcome
from planning.radial.dispatch.linearisation import Prices, Rows
from planning.radial.kernels import flow_ranges, lagrangian
from planning.radial.kernels.sweep import INPUTS, P, V
from planning.radial.network.grid import Grid

_MOST_RESOLVES = 2
_NO_BOUND = -1e30
_RESIDUAL = 1e-7  # of a dual that lacks its bound, as a share of the largest cost
_NEGLIGIBLE = 0.5  # of a subproblem's tolerance: by how much a proving cut may fall short, and still steer


@dataclass(frozen=True)
class _Bound:
    """A proving cut of each of some members."""

    cut: Floats
    value: Floats  # at its own links; -inf where it is not sound
    deficit: Floats  # by member and step: how far the network's part falls short of that of the LP's rows


class Prover:
    """For one dispatcher, whose solutions it leaves as they are."""

    def __init__(self, dispatcher: Dispatcher, grid: Grid, first_slack: int, by_milp: bool = False) -> None:
        """The columns from `first_slack` on are those of an elastic recourse, which no feasible dispatch needs."""
        self._dispatcher = dispatcher
        self._lps = dispatcher.lps
        self._flows = dispatcher.flows
        self._coupling = dispatcher.flows.coupling
        self._grid = grid
        self._first_slack = first_slack
        self._is_elastic = first_slack < dispatcher.lps.shared.columns
        self._by_milp = by_milp
        self._links = dispatcher.request.linking_variables.copy()
        self._links[:, self._coupling.options] = dispatcher.flows.shape.in_use

    def fill_in(self, members: Ints, answers: Answers) -> Mask:
        """Gives members without bars both cuts, and the nodal prices. Says for which that has succeeded."""
        prices = self._flows.prices(members, self._dispatcher.rows)
        reduced = self._dispatcher.reduced_costs(members, prices)
        of_devices, is_sound = self._of_devices(members, prices, reduced)
        if self._dispatcher.request.precision.effort is Effort.NONE:
            answers.cut[members, 0] = _NO_BOUND
            self._fill_in_local(members, answers, prices, of_devices)
            return is_sound
        local_value = _values(of_devices, self._links[members]) + prices.constant.reshape(len(members), -1).sum(axis=1)
        cut = self._proving_cuts(members, prices, reduced, of_devices, is_sound, local_value)
        answers.cut[members] = cut
        self._fill_in_local(members, answers, prices, of_devices)
        deficit = local_value - _values(cut, self._links[members])
        is_convex = deficit <= _NEGLIGIBLE * self._dispatcher.tolerance[members]
        answers.local_cut[members[is_convex]] = cut[is_convex]
        return np.asarray(is_sound & np.isfinite(deficit))

    def restrict(self, members: Ints, answers: Answers) -> None:
        """Gives members whose stores have since been barred new local cuts and nodal prices."""
        prices = self._flows.prices(members, self._dispatcher.rows)
        reduced = self._dispatcher.reduced_costs(members, prices)
        member, *place = np.nonzero(self._dispatcher.directions.barred[members])
        reduced[member, self._coupling.exclusive[tuple(place)]] = 0.0
        self._fill_in_local(members, answers, prices, self._of_devices(members, prices, reduced)[0])

    def tighten_by_milp(self, members: Ints, answers: Answers) -> None:
        """Raises the proving cuts that fall short, if it can. This prover has to be one `by_milp`.

        Only a store of a fixed size can help, since a MILP would leave any other unbuilt.
        """
        request = self._dispatcher.request
        shared = self._lps.shared
        parameters = shared.recourse.rhs_parameters.of(request.data[members], request.link_ranges[members, 0])
        is_there = shared.recourse.upper.at(parameters)[:, shared.exclusive] > 0
        deficit = _values(answers.local_cut[members] - answers.cut[members], self._links[members])
        if len(members := members[is_there.any(axis=(1, 2, 3)) & (deficit > self._dispatcher.tolerance[members])]):
            prices = self._flows.prices(members, self._dispatcher.rows)
            reduced = self._dispatcher.reduced_costs(members, prices)
            of_devices, is_sound = self._of_devices(members, prices, reduced)
            links = self._links[members]
            cut = self._proving_cuts(
                members, prices, reduced, of_devices, is_sound, _values(answers.local_cut[members], links)
            )
            is_higher = is_sound & (_values(cut, links) > _values(answers.cut[members], links))
            answers.cut[members[is_higher]] = cut[is_higher]

    def _fill_in_local(self, members: Ints, answers: Answers, prices: Prices, of_devices: Floats) -> None:
        """The rows do not say what another option would change, so that is taken from the proving cut."""
        coupling = self._coupling
        local_cut = of_devices.copy()
        local_cut[:, coupling.options] = by_option = answers.cut[members][:, coupling.options]
        local_cut[:, 0] += prices.constant.reshape(len(members), -1).sum(axis=1) - by_option @ self._flows.shape.in_use
        answers.local_cut[members] = local_cut
        is_for_feasibility = (self._dispatcher.request.weights[members, 0] == 0) | self._is_elastic
        self._confine_to_shape(members[is_for_feasibility], answers)
        if self._dispatcher.request.in_full:
            by_step = prices.of_inputs.reshape(len(members), coupling.steps, INPUTS, -1)[:, :, :V]
            nodal_prices = by_step.transpose(0, 3, 2, 1).copy()
            nodal_prices[:, :, P] -= self._lps.cost[members[:, None], coupling.loss_marker][:, None]
            answers.duals[members] = nodal_prices.reshape(len(members), -1)

    def _confine_to_shape(self, members: Ints, answers: Answers) -> None:
        """Lowers the local cuts, in every other shape of the network, to the proving cuts or below.

        A feasibility cut that is only local would otherwise rule out units that another shape can take.
        """
        in_use = self._flows.shape.in_use
        request = self._dispatcher.request
        if request.precision.effort is Effort.NONE or not np.isin(in_use, (0, 1)).all():
            return
        chosen = self._coupling.options[in_use == 1]
        surplus = answers.local_cut[members] - answers.cut[members]
        most = np.maximum((surplus[:, None] * request.link_ranges[members]).max(axis=1).sum(axis=1), 0.0)
        answers.local_cut[members[:, None], chosen] += most[:, None]
        answers.local_cut[members, 0] -= most * len(chosen)

    def _proving_cuts(
        self, members: Ints, prices: Prices, reduced: Floats, of_devices: Floats, is_sound: Mask, local_value: Floats
    ) -> Floats:
        negligible = _NEGLIGIBLE * self._dispatcher.tolerance[members]
        least, _ = self._least(prices, Ranges.widest(self._grid))
        bound = self._with_network(members, prices, of_devices, is_sound, least)
        # A conductor that is not in use is valued at the flows that it might carry, so it needs narrow ranges too.
        has_conductors = len(self._coupling.options) > 0 and not self._grid.has_switches
        cut = bound.cut
        if len(weak := np.flatnonzero(is_sound & ((bound.value < local_value - negligible) | has_conductors))):
            start = _Bound(cut[weak], bound.value[weak] - has_conductors * negligible[weak], bound.deficit[weak])
            prices_of_weak = prices.of(self._flows.cases_of(weak))
            cut[weak] = self._tightened(members[weak], start, prices_of_weak, reduced[weak], local_value[weak])
        return cut

    def _tightened(self, members: Ints, bound: _Bound, prices: Prices, reduced: Floats, local_value: Floats) -> Floats:
        """The best proving cuts that are found, from those at the widest ranges."""
        dispatcher = self._dispatcher
        lps = self._lps
        flows = self._flows
        saved = lps.primal[members], lps.status[members], lps.reduced[members]
        concavity = self._concavity(prices)
        ranges = ranges_of(dispatcher, members, self._grid, self._first_slack, concavity, reduced, self._by_milp)
        rows = dispatcher.rows[flows.rows_of(dispatcher.rows, members)]

        best = bound.cut
        best_value = bound.value
        negligible = _NEGLIGIBLE * dispatcher.tolerance[members]
        is_short = bound.deficit > negligible[:, None] / flows.steps
        active = np.arange(len(members))
        for _ in range(_MOST_RESOLVES):
            dispatcher.tick()
            short = flows.cases_of(active)[is_short.ravel()]
            cases = flows.cases_of(members)[short]
            rows = self._with_planes(rows, cases, concavity[is_short.ravel()], ranges.of(active, short))
            if not len(active := active[flows.solve_lps(lps, members[active], rows) == Outcome.OPTIMAL]):
                break
            prices = flows.prices(members[active], rows)
            bound = self._bound(members[active], prices, ranges.of(active, flows.cases_of(active)))
            is_better = bound.value > best_value[active]
            best[active[is_better]] = bound.cut[is_better]
            best_value[active[is_better]] = bound.value[is_better]

            # The multipliers have moved, and may have turned some lines from convex to concave or back.
            open_gap = local_value[active] - best_value[active]
            goes_on = bound.deficit.sum(axis=1) > np.maximum(negligible[active], 0.25 * open_gap)
            if not goes_on.any():
                break
            is_short = bound.deficit[goes_on] > negligible[active[goes_on], None] / flows.steps
            concavity = self._concavity(prices.of(flows.cases_of(np.flatnonzero(goes_on))))
            active = active[goes_on]
        lps.primal[members], lps.status[members], lps.reduced[members] = saved
        return best

    def _with_planes(self, rows: Rows, cases: Ints, concavity: Floats, ranges: Ranges) -> Rows:
        """The rows, with those of these cases made anew from their bounding planes."""
        dispatcher = self._dispatcher
        flows = self._flows
        ranged_at = self._grid.arcs.ranged_at[flows.shape.arc]
        network = flows.shape.network
        planes = lagrangian.bounding_planes(
            network, ranged_at, flows.values[cases], concavity, ranges.whole, ranges.cores
        )
        is_replaced = np.isin(rows.case, cases)
        kept = rows[~is_replaced]
        case, function = dispatcher.functions_of(rows[is_replaced], cases[:0], cases[:0])
        taken = np.union1d(kept.slot, dispatcher.rows.slot)
        new = flows.linearised(case, function, taken, planes, np.searchsorted(cases, case))
        new.status[flows.is_limit(function) & ~dispatcher.has_tight(rows[is_replaced], case, function)] = BASIC
        return kept.merged(new)

    def _bound(self, members: Ints, prices: Prices, ranges: Ranges) -> _Bound:
        """At the multipliers of the members' last LPs."""
        reduced = self._dispatcher.reduced_costs(members, prices)
        least, rates = self._least(prices, ranges)
        constant = np.zeros(len(members))
        if ranges.has_cores:
            ports = self._coupling.ports
            by_column = flow_ranges.rates_of_ports(self._flows.shape.network, ports, rates, reduced.shape[1])
            member, column = at = np.nonzero(ranges.direction)
            rises = ranges.direction[at] > 0
            charge = np.where(rises, by_column[member, 0, column], -by_column[member, 1, column])
            reduced[at] -= charge
            terms = charge * np.where(rises, ranges.lower[at], ranges.upper[at])
            # A column may have no bound of its own on the side that the charge drives it to.
            wants_lower = reduced[at] > 0
            is_unbounded = self._lps.shared.has_bounds[column] & np.where(wants_lower, 1, 2) == 0
            terms += is_unbounded * reduced[at] * np.where(wants_lower, ranges.lower[at], ranges.upper[at])
            reduced[member[is_unbounded], column[is_unbounded]] = 0.0
            constant += np.bincount(member, terms, len(members))
        of_devices, is_sound = self._of_devices(members, prices, reduced)
        for i in np.flatnonzero(is_sound & (self._by_milp and ranges.has_cores)).tolist():
            of_devices[i, 0] += self._gain_without_waste(int(members[i]), reduced[i], ranges.upper[i])
        of_devices[:, 0] += constant
        return self._with_network(members, prices, of_devices, is_sound, least)

    def _gain_without_waste(self, member: int, reduced: Floats, most: Floats) -> float:
        """How far a cut can be raised if the devices' own rows are kept, with the network alone priced."""
        lps = self._lps
        members = np.array([member])
        cost = reduced[None].copy()
        batch_lp.add_transposed_products(
            members * 0, lps.shared.matrix, lps.entries_of(members), -lps.multipliers(members), cost
        )
        of_bounds = self._of_bounds(members, reduced[None])[0][0]
        return max(
            milps.least_without_waste(self._dispatcher, member, cost[0], of_bounds[1:], most) - of_bounds[0], 0.0
        )

    def _of_devices(self, members: Ints, prices: Prices, reduced: Floats) -> tuple[Floats, Mask]:
        """The coefficients of the links in all but the network's part of the Lagrangian, and whether that is finite."""
        coupling = self._coupling
        coefficients, is_sound = self._of_bounds(members, reduced)
        by_term = np.zeros((len(members), len(coupling.terms.datum)))
        of_inputs = prices.of_inputs.reshape(len(members), -1)
        everyone = np.arange(len(members))
        batch_lp.add_transposed_products(
            everyone, coupling.constants, coupling.constants.value[None], of_inputs, by_term
        )
        data = self._dispatcher.request.data[members]
        return coefficients + coupling.terms.by_value(by_term, data, self._links.shape[1]), is_sound

    def _of_bounds(self, members: Ints, reduced: Floats) -> tuple[Floats, Mask]:
        """Likewise, for the bounds of the devices' columns and rows alone."""
        lps = self._lps
        shared = lps.shared
        data = self._dispatcher.request.data[members]
        everyone = np.arange(len(members))
        duals = np.hstack([reduced, -lps.multipliers(members)])
        by_parameter = np.zeros((len(members), len(shared.recourse.rhs_parameters.datum)))
        residual = batch_lp.add_bound_terms(
            everyone, shared.lower, shared.upper, shared.has_bounds, duals, by_parameter
        )
        coefficients = shared.recourse.rhs_parameters.by_value(by_parameter, data, self._links.shape[1])
        return coefficients, residual <= _RESIDUAL * np.maximum(lps.cost[members].max(axis=1), lps.supply_cost[members])

    def _least(self, prices: Prices, ranges: Ranges) -> tuple[Floats, Floats]:
        """What `least_lagrangian` gives."""
        in_use = self._flows.shape.in_use
        least = np.zeros((len(prices.constant), 1 + len(in_use)))
        rates = np.zeros((len(ranges.whole), 4, ranges.whole.shape[2]))
        by_bus = prices.of_inputs.reshape(len(least), INPUTS, -1)
        lagrangian.least_lagrangian(
            self._grid.arcs, in_use, by_bus, prices.direct, ranges.whole, ranges.cores, least, rates
        )
        return least, rates

    def _concavity(self, prices: Prices) -> Floats:
        by_bus = prices.of_inputs.reshape(len(prices.constant), INPUTS, -1)
        return lagrangian.concavities(self._flows.shape.network, by_bus, prices.direct)

    def _with_network(self, members: Ints, prices: Prices, of_devices: Floats, is_sound: Mask, least: Floats) -> _Bound:
        cut = of_devices.copy()
        cut[:, np.append(0, self._coupling.options)] += least.reshape(len(cut), -1, least.shape[1]).sum(axis=1)
        deficit = prices.constant - least @ np.append(1.0, self._flows.shape.in_use)
        value = np.where(is_sound, _values(cut, self._links[members]), -np.inf)
        return _Bound(cut, value, deficit.reshape(len(members), -1))


def _values(cuts: Floats, links: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", cuts, links))
