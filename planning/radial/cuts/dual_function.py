"""Evaluates the Lagrangian dual function of subproblems, as an affine function of their linking variables z.

At any multipliers, weak duality gives

    cost(z) >= the sum, over the devices' columns and rows, of each dual times the bound at z that it presses against
             + prices . the constant inputs at z
             + the least of the network's terms, over all AC flows within their ranges

The first two lines are the *devices' terms*, and `kernels.lagrangian` bounds the third. The dual of a column is its
reduced cost. The bound is finite only if each dual has a bound to press against, which is dual feasibility.

A cut is the vector of the coefficients of z. The first entry of z is 1, so that of a cut is its constant.
"""

from dataclasses import dataclass, replace

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled import batch_lp
from decomposition.compiled.batch_lp import HAS_LOWER, HAS_UPPER
from planning.radial.cuts.ranges import FlowRanges
from planning.radial.dispatch import milps
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.dispatch.rows import NetworkDuals
from planning.radial.kernels import flow_ranges, lagrangian
from planning.radial.kernels.flow_ranges import LOWERING, RAISING
from planning.radial.kernels.lagrangian import FLOW_ENDS
from planning.radial.kernels.sweep import P, Q
from planning.radial.network.grid import Grid

_DUAL_FEASIBILITY = 1e-7  # a dual that lacks its bound is rounding noise up to this share of the largest cost


@dataclass(frozen=True)
class DeviceTerms:
    """The devices' terms of some members' dual functions."""

    coefficients: Floats  # member x (1 + linking variable)
    is_dual_feasible: Mask  # by member


@dataclass(frozen=True)
class DualBound:
    """A proving cut for each of some members."""

    cut: Floats  # member x (1 + linking variable)
    value: Floats  # at the member's own linking variables, or -inf if its duals are infeasible
    deficit: Floats  # member x step: how far the network's terms fall short of those of the LP's rows


class DualFunction:
    """The dual functions of one dispatcher's members. The devices' multipliers are those of their latest LPs."""

    def __init__(self, dispatcher: Dispatcher, grid: Grid) -> None:
        self._dispatcher = dispatcher
        self._lps = dispatcher.lps
        self._coupling = dispatcher.flows.coupling
        self._configuration = dispatcher.flows.configuration
        self._grid = grid
        self._linking_variables = dispatcher.request.linking_variables.copy()
        self._linking_variables[:, self._coupling.options] = self._configuration.in_use
        self._is_no_weaker = self._options_no_weaker()

    def values(self, members: Ints, cuts: Floats) -> Floats:
        """Evaluates each member's cut at its own linking variables."""
        return np.asarray(np.einsum("ij,ij->i", cuts, self._linking_variables[members]))

    def concavity(self, duals: NetworkDuals) -> Floats:
        """Returns how concave each line's term is at these duals, as case x bus. It is 0 for a convex one."""
        return lagrangian.concavities(self._configuration.network, _prices_by_bus(duals), duals.direct)

    def device_terms(self, members: Ints, duals: NetworkDuals, reduced: Floats) -> DeviceTerms:
        """Returns all terms but the network's, at these reduced costs (member x column)."""
        constants = self._coupling.constants
        terms = self._coupling.terms
        of_bounds = self._bound_terms(members, reduced)
        by_term = np.zeros((len(members), len(terms.datum)))
        prices = duals.prices.reshape(len(members), -1)
        batch_lp.add_transposed_products(np.arange(len(members)), constants, constants.value[None], prices, by_term)
        of_inputs = terms.by_value(by_term, self._dispatcher.request.data[members], self._linking_variables.shape[1])
        return DeviceTerms(of_bounds.coefficients + of_inputs, of_bounds.is_dual_feasible)

    def over_widest_ranges(self, members: Ints, duals: NetworkDuals, devices: DeviceTerms) -> DualBound:
        """Returns the bound that needs no ranges of its own. It is tight if every case is convex."""
        least, _ = self._network_terms(duals, FlowRanges.widest(self._grid))
        return self._sum(members, duals, devices, least)

    def over_ranges(self, members: Ints, duals: NetworkDuals, ranges: FlowRanges, with_milp: bool) -> DualBound:
        """Returns the bound over these ranges. With `with_milp`, a MILP raises the devices' terms."""
        reduced = self._dispatcher.reduced_costs(members, duals)
        least, rates = self._network_terms(duals, ranges)
        if not ranges.has_cores:
            return self._sum(members, duals, self.device_terms(members, duals, reduced), least)

        if not self._is_no_weaker.all():
            self._credit_weaker_conductors(duals, ranges, reduced, least, rates)
        anchor_constant = self._charge_anchors(ranges, rates, reduced)
        devices = self.device_terms(members, duals, reduced)
        coefficients = devices.coefficients.copy()
        if with_milp:
            for i in np.flatnonzero(devices.is_dual_feasible).tolist():
                coefficients[i, 0] += self._gain_without_waste(int(members[i]), reduced[i], ranges.upper[i])
        coefficients[:, 0] += anchor_constant
        return self._sum(members, duals, DeviceTerms(coefficients, devices.is_dual_feasible), least)

    def rates_of_upgrades(self, members: Ints, duals: NetworkDuals, full: Floats) -> Floats:
        """Estimates the rates of the conductors that are stronger than those in use, from cores of a single point."""
        ranges = replace(self._with_present_flows(members), full=full)
        is_in_use = self._configuration.in_use > 0
        _, with_upgrades = self._network_terms(duals, ranges)
        _, without = self._network_terms(duals, ranges, uses_core=is_in_use)
        return np.asarray(with_upgrades - without)

    def raised_for_weaker_conductors(self, members: Ints, duals: NetworkDuals, cuts: Floats) -> Floats:
        """Returns local cuts in which each weaker conductor costs at least what it would at the present flows."""
        everyone = np.ones_like(self._is_no_weaker)
        least, _ = self._network_terms(duals, self._with_present_flows(members), uses_core=everyone)
        at_present_flows = least.reshape(len(members), -1, least.shape[1]).sum(axis=1)[:, 1:]  # member x option
        corridor = self._grid.arcs.corridor
        in_use = np.flatnonzero(self._configuration.in_use)
        present = in_use[np.argsort(corridor[in_use])][corridor]  # by option: the one that it would replace

        by_option = cuts[:, self._coupling.options]
        estimate = by_option[:, present] + at_present_flows - at_present_flows[:, present]
        raised = cuts.copy()
        raised[:, self._coupling.options] = np.where(self._is_no_weaker, by_option, np.maximum(by_option, estimate))
        return raised

    def _with_present_flows(self, members: Ints) -> FlowRanges:
        """Returns the widest ranges, with cores of a single point."""
        flows = self._dispatcher.flows
        points = np.repeat(flows.values[flows.cases_of(members)][:, [P, Q]], 2, axis=1)
        full = np.repeat(self._grid.ranges, len(points), axis=0)
        return replace(FlowRanges.widest(self._grid), full=full, cores=points)

    def _options_no_weaker(self) -> Mask:
        """Marks the options that are in use, or have no more resistance than the conductor that is."""
        arcs = self._grid.arcs
        in_use = self._configuration.in_use
        if self._grid.has_switches or self._grid.is_settled:
            return np.ones(len(in_use), dtype=bool)
        network = self._configuration.network
        is_option = arcs.option >= 0
        return np.asarray((arcs.r <= network.r[network.line_into[arcs.child]])[is_option] | (in_use > 0))

    def _credit_weaker_conductors(
        self, duals: NetworkDuals, ranges: FlowRanges, reduced: Floats, least: Floats, rates: Floats
    ) -> None:
        """Moves `least` and `rates`, in place, towards those in which the weaker conductors have cores too.

        Such a conductor would make curtailing pay more, so its charges may exceed the reduced costs, and lower the
        cut at its own plan. Each case therefore takes only as large a share of them as its reduced costs cover.
        """
        ports = self._coupling.ports
        all_least, all_rates = self._network_terms(duals, ranges, uses_core=np.ones_like(self._is_no_weaker))
        charge = self._charges(ranges, rates)  # member x column, as the next two
        further = self._charges(ranges, all_rates) - charge
        room = np.maximum(ranges.direction * reduced - charge, 0.0)
        covered = np.divide(room, further, out=np.ones_like(room), where=further > room)

        steps = self._coupling.steps
        share = np.ones((len(reduced), steps))
        for step in range(steps):
            share[:, step] = covered[:, ports.column[ports.start[step] : ports.start[step + 1]]].min(axis=1, initial=1)
        least += share.reshape(-1, 1) * (all_least - least)
        rates += share.reshape(-1, 1, 1) * (all_rates - rates)

    def _charges(self, ranges: FlowRanges, rates: Floats) -> Floats:
        """Returns what each anchored column pays for a unit that it moves inwards, as member x column."""
        columns = ranges.direction.shape[1]
        by_direction = flow_ranges.rates_of_ports(self._configuration.network, self._coupling.ports, rates, columns)
        inwards = np.where(ranges.direction > 0, by_direction[:, RAISING], by_direction[:, LOWERING])
        return np.where(ranges.direction == 0, 0.0, inwards)

    def _bound_terms(self, members: Ints, reduced: Floats) -> DeviceTerms:
        """Returns the terms of the bounds on the devices' columns and rows."""
        lps = self._lps
        shared = lps.shared
        parameters = shared.recourse.rhs_parameters
        duals = np.hstack([reduced, -lps.multipliers(members)])  # member x variable, positive at a lower bound
        by_parameter = np.zeros((len(members), len(parameters.datum)))
        infeasibility = batch_lp.add_bound_terms(
            np.arange(len(members)), shared.lower, shared.upper, shared.has_bounds, duals, by_parameter
        )
        data = self._dispatcher.request.data[members]
        largest_cost = np.maximum(lps.cost[members].max(axis=1), lps.supply_cost[members])
        return DeviceTerms(
            coefficients=parameters.by_value(by_parameter, data, self._linking_variables.shape[1]),
            is_dual_feasible=infeasibility <= _DUAL_FEASIBILITY * largest_cost,
        )

    def _network_terms(
        self, duals: NetworkDuals, ranges: FlowRanges, uses_core: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """Returns the least of the network's terms, as case x (1 + option), and the rates for leaving the cores.

        The rates are case x flow end x bus. Their first axis has one entry if all cases share their ranges.
        `uses_core` is by option, and by default leaves out the conductors that are weaker than those in use.
        """
        if uses_core is None:
            uses_core = self._is_no_weaker
        in_use = self._configuration.in_use
        least = np.zeros((len(duals.constant), 1 + len(in_use)))
        rates = np.zeros((len(ranges.full), FLOW_ENDS, ranges.full.shape[2]))
        prices = _prices_by_bus(duals)
        lagrangian.least_lagrangian(
            self._grid.arcs, in_use, prices, duals.direct, ranges.full, ranges.cores, uses_core, least, rates
        )
        return least, rates

    def _charge_anchors(self, ranges: FlowRanges, rates: Floats, reduced: Floats) -> Floats:
        """Adds the term -charge x (column - anchor) for each anchored column.

        It changes `reduced` in place, and returns what each member's constant gains.
        """
        member, column = np.nonzero(ranges.direction)
        at = member, column
        can_rise = ranges.direction[at] > 0
        charge = ranges.direction[at] * self._charges(ranges, rates)[at]
        anchor = np.where(can_rise, ranges.lower[at], ranges.upper[at])
        reduced[at] -= charge
        constants = charge * anchor

        # The charge may press a column to a side on which only rows bound it. It then takes its propagated bound.
        wants_lower = reduced[at] > 0
        wanted_bound = np.where(wants_lower, HAS_LOWER, HAS_UPPER)
        lacks_bound = (self._lps.shared.has_bounds[column] & wanted_bound) == 0
        propagated_bound = np.where(wants_lower, ranges.lower[at], ranges.upper[at])
        constants += np.where(lacks_bound, reduced[at] * propagated_bound, 0.0)
        reduced[member[lacks_bound], column[lacks_bound]] = 0.0
        return np.bincount(member, constants, len(reduced)).astype(float)

    def _gain_without_waste(self, member: int, reduced: Floats, most: Floats) -> float:
        """Returns by how much a MILP, which keeps the devices' rows and forbids waste, raises one member's cut."""
        lps = self._lps
        members = np.array([member])
        # Taking the devices' rows back out of the reduced costs leaves the costs with only the network priced.
        cost = reduced[None].copy()
        batch_lp.add_transposed_products(
            np.zeros(1, dtype=int), lps.shared.matrix, lps.entries_of(members), -lps.multipliers(members), cost
        )
        coefficients = self._bound_terms(members, reduced[None]).coefficients[0]
        best_constant = milps.least_without_waste(self._dispatcher, member, cost[0], coefficients[1:], most)
        return float(max(best_constant - coefficients[0], 0.0))

    def _sum(self, members: Ints, duals: NetworkDuals, devices: DeviceTerms, least: Floats) -> DualBound:
        """Adds the network's terms of all steps to the devices' terms."""
        cut = devices.coefficients.copy()
        least_by_member = least.reshape(len(cut), -1, least.shape[1]).sum(axis=1)
        cut[:, np.append(0, self._coupling.options)] += least_by_member
        deficit = duals.constant - least @ np.append(1.0, self._configuration.in_use)
        value = np.where(devices.is_dual_feasible, self.values(members, cut), -np.inf)
        return DualBound(cut, value, deficit.reshape(len(members), -1))


def _prices_by_bus(duals: NetworkDuals) -> Floats:
    """Returns the prices as case x input x bus."""
    return duals.prices.reshape(len(duals.constant), -1, duals.direct.shape[2])
