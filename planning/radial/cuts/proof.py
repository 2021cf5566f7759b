"""Makes the local cut and the proving cut of subproblems whose dispatch has converged.

Both are a Lagrangian, with every device variable at the bound that its reduced cost asks for. They differ in what
stands for the network:

- The local cut takes the rows of the last LP. It meets the LP's cost, but may be too high at other plans.
- The proving cut takes a bound that holds for every AC flow, as `dual_function` explains. So it rests on weak duality
  alone, and neither on convergence nor on the LP solver.

Where a case is convex, the two agree. Where it is not, the multipliers of the tangents give a poor bound. Better ones
come from solving the LP again, with `bounding_planes` in place of that case's tangents.

Stores weaken a proving cut in two ways. No bar may enter it, and a store that is indifferent between two steps cannot
be anchored. A MILP of the devices, with only the network priced, makes up for both.

Options of the network weaken it too, since the ranges of the flows have to cover every configuration. A *settled* grid
has only the present one. Its cut is tighter, and a big-M term lowers it to the ordinary cut in all others.

The glossary in `planning/radial/__init__.py` defines member, case, function, bar and the other terms used here.
"""

from functools import partial

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.compiled.basis_inverse import BASIC
from decomposition.second_stage.solver import Answers, Effort
from planning.radial.cuts.dual_function import DeviceTerms, DualBound, DualFunction
from planning.radial.cuts.ranges import AnchorWeights, FlowRanges, ranges_of
from planning.radial.dispatch.dispatcher import Dispatcher, DispatchStatus
from planning.radial.dispatch.rows import NetworkDuals, NetworkRows
from planning.radial.kernels import lagrangian
from planning.radial.kernels.sweep import P, Q
from planning.radial.network.grid import Grid

_MOST_RESOLVES = 2  # LPs with bounding planes, for each subproblem. More may give tighter cuts, and take longer
_WORTH_A_RESOLVE = 0.25  # of the gap between the cuts. A resolve can only remove the network's share of that
_NEGLIGIBLE = 0.5  # of a subproblem's tolerance. A proving cut that falls short by less also serves as the local one
_NO_BOUND = -1e30  # the constant of a proving cut that will not be used: valid, but finite


class Prover:
    """Writes the cuts and the nodal prices of one dispatcher's members. It leaves their solutions as they are."""

    def __init__(self, dispatcher: Dispatcher, grid: Grid, first_slack: int, with_milp: bool = False) -> None:
        """The columns from `first_slack` on are those of an elastic recourse, which no feasible dispatch needs."""
        self._dispatcher = dispatcher
        self._lps = dispatcher.lps
        self._flows = dispatcher.flows
        self._coupling = dispatcher.flows.coupling
        self._grid = grid
        self._dual = DualFunction(dispatcher, grid)
        self._first_slack = first_slack
        self._is_elastic = first_slack < dispatcher.lps.shared.columns
        self._with_milp = with_milp
        self.has_other_conductors = len(self._coupling.options) > 0 and not grid.has_switches

    def write_cuts(self, members: Ints, answers: Answers) -> Mask:
        """Writes both cuts and the nodal prices of members without bars, and says for which that has succeeded."""
        duals = self._dispatcher.duals(members)
        reduced = self._dispatcher.reduced_costs(members, duals)
        devices = self._dual.device_terms(members, duals, reduced)
        if self._dispatcher.request.precision.effort is Effort.NONE:
            answers.proving_cut[members, 0] = _NO_BOUND
            self._write_local_cuts(members, answers, duals, devices)
            return devices.is_dual_feasible

        local_value = self._dual.values(members, devices.coefficients) + _row_constants(members, duals)
        cut = self._proving_cuts(members, duals, reduced, devices, local_value)
        answers.proving_cut[members] = cut
        self._write_local_cuts(members, answers, duals, devices)
        deficit = local_value - self._dual.values(members, cut)
        is_tight = deficit <= self._negligible(members)
        answers.local_cut[members[is_tight]] = cut[is_tight]
        return np.asarray(devices.is_dual_feasible & np.isfinite(deficit))

    def value_weaker_conductors(self, members: Ints, answers: Answers) -> None:
        """Lets the local cuts value the weaker conductors at the present flows. The plan must have whole units.

        A proving cut has to allow that such a conductor's flow is shed or curtailed at almost no further cost.
        """
        duals = self._dispatcher.duals(members)
        answers.local_cut[members] = self._dual.raised_for_weaker_conductors(members, duals, answers.local_cut[members])

    def rewrite_local_cuts(self, members: Ints, answers: Answers) -> None:
        """Writes new local cuts and nodal prices for members whose stores have since been given bars."""
        duals = self._dispatcher.duals(members)
        reduced = self._dispatcher.reduced_costs(members, duals)
        member, side, pair, step = np.nonzero(self._dispatcher.directions.barred[members])
        reduced[member, self._coupling.exclusive[side, pair, step]] = 0.0  # a barred flow is 0 at every plan
        self._write_local_cuts(members, answers, duals, self._dual.device_terms(members, duals, reduced))

    def tighten(self, members: Ints, answers: Answers) -> None:
        """Raises the proving cuts that fall short, if this prover's MILP or its settled grid can."""
        deficit = self._dual.values(members, answers.local_cut[members] - answers.proving_cut[members])
        members = members[deficit > self._dispatcher.tolerance[members]]
        if not len(members):
            return

        duals = self._dispatcher.duals(members)
        reduced = self._dispatcher.reduced_costs(members, duals)
        devices = self._dual.device_terms(members, duals, reduced)
        local_value = self._dual.values(members, answers.local_cut[members])
        cut = self._proving_cuts(members, duals, reduced, devices, local_value)
        if self._grid.is_settled:
            cut = self._confined(members, cut, answers.proving_cut[members])
        is_higher = self._dual.values(members, cut) > self._dual.values(members, answers.proving_cut[members])
        is_better = devices.is_dual_feasible & is_higher
        answers.proving_cut[members[is_better]] = cut[is_better]

    def ranges(self, members: Ints, duals: NetworkDuals, reduced: Floats) -> FlowRanges:
        """Finds the ranges of the members' flows, with anchors that suit these multipliers."""
        weights = AnchorWeights(self._dual.concavity(duals), partial(self._dual.rates_of_upgrades, members, duals))
        return ranges_of(self._dispatcher, members, self._grid, self._first_slack, weights, reduced, self._with_milp)

    def _negligible(self, members: Ints) -> Floats:
        return _NEGLIGIBLE * self._dispatcher.tolerance[members]

    def _write_local_cuts(self, members: Ints, answers: Answers, duals: NetworkDuals, devices: DeviceTerms) -> None:
        """Writes the local cuts, and the nodal prices if they are wanted.

        The rows do not say what another option would change, so the options' coefficients are the proving cut's.
        """
        options = self._coupling.options
        by_option = answers.proving_cut[members][:, options]
        local_cut = devices.coefficients.copy()
        local_cut[:, options] = by_option
        replaced = (devices.coefficients[:, options] - by_option) @ self._flows.configuration.in_use
        local_cut[:, 0] += _row_constants(members, duals) + replaced  # which keeps the cut's value at this plan
        answers.local_cut[members] = local_cut

        # A feasibility cut that is only local would rule out units that another configuration can take.
        request = self._dispatcher.request
        if request.precision.effort is not Effort.NONE and self._flows.configuration.is_integral:
            chosen = members[request.is_phase_one[members] | self._is_elastic]
            answers.local_cut[chosen] = self._confined(chosen, answers.local_cut[chosen], answers.proving_cut[chosen])
        if request.with_solutions:
            answers.duals[members] = self._nodal_prices(members, duals).reshape(len(members), -1)

    def _nodal_prices(self, members: Ints, duals: NetworkDuals) -> Floats:
        """Returns what more demand would cost, as member x bus x (P, Q) x step."""
        of_inputs = duals.prices.reshape(len(members), self._coupling.steps, self._coupling.inputs, -1)
        of_demands = of_inputs[:, :, [P, Q]]
        prices = of_demands.transpose(0, 3, 2, 1).copy()
        # Losses are paid for as supply less demand, so a unit of demand takes back the cost of a unit of losses.
        loss_cost = self._lps.cost[members[:, None], self._coupling.loss_marker]  # member x step
        prices[:, :, P] -= loss_cost[:, None]
        return prices

    def _confined(self, members: Ints, cuts: Floats, valid_cuts: Floats) -> Floats:
        """Lowers some cuts, in every other configuration of the network, to the valid cuts or below.

        Each gets the big-M term -M x the number of present options that are given up, where M is the most by which it
        can exceed the valid cut.
        """
        present_options = self._coupling.options[self._flows.configuration.in_use == 1]
        ranges = self._dispatcher.request.linking_ranges[members]  # member x 2 x (1 + linking variable)
        big_m = np.maximum(((cuts - valid_cuts)[:, None] * ranges).max(axis=1).sum(axis=1), 0.0)
        confined = cuts.copy()
        confined[:, present_options] += big_m[:, None]
        confined[:, 0] -= big_m * len(present_options)
        return confined

    def _proving_cuts(
        self, members: Ints, duals: NetworkDuals, reduced: Floats, devices: DeviceTerms, local_value: Floats
    ) -> Floats:
        """Takes the cuts over the widest ranges, and tightens those that fall short of `local_value`."""
        negligible = self._negligible(members)
        widest = self._dual.over_widest_ranges(members, duals, devices)
        # A conductor that is not in use is valued at the flows that it might carry, so it needs narrow ranges too.
        # A cut over those is then preferred even if it is a little lower at this plan.
        value_to_beat = widest.value - negligible if self.has_other_conductors else widest.value
        falls_short = widest.value < local_value - negligible
        weak = np.flatnonzero(devices.is_dual_feasible & (falls_short | self.has_other_conductors))

        cut = widest.cut.copy()
        if len(weak):
            start = DualBound(cut[weak], value_to_beat[weak], widest.deficit[weak])
            weak_duals = duals.of(self._flows.cases_of(weak))
            cut[weak] = self._tightened(members[weak], start, weak_duals, reduced[weak], local_value[weak])
        return cut

    def _tightened(
        self, members: Ints, start: DualBound, duals: NetworkDuals, reduced: Floats, local_value: Floats
    ) -> Floats:
        """Narrows the ranges, solves the LPs again for multipliers that suit them, and returns the best cuts found."""
        dispatcher = self._dispatcher
        lps = self._lps
        flows = self._flows
        saved_primal = lps.primal[members]
        saved_status = lps.status[members]
        saved_reduced = lps.reduced[members]

        concavity = self._dual.concavity(duals)
        ranges = self.ranges(members, duals, reduced)
        rows = dispatcher.rows[flows.rows_of(dispatcher.rows, members)]
        best_cut = start.cut.copy()
        best_value = start.value.copy()
        negligible = self._negligible(members)

        active = np.arange(len(members))  # places among `members`. `deficit` and `concavity` cover only these
        deficit = start.deficit
        for _ in range(_MOST_RESOLVES):
            dispatcher.tick()
            is_weak = (deficit > negligible[active, None] / flows.steps).ravel()
            weak_cases = flows.cases_of(active)[is_weak]  # numbered among the cases of `members`
            weak_in_batch = flows.cases_of(members)[weak_cases]
            rows = self._with_bounding_planes(rows, weak_in_batch, concavity[is_weak], ranges.of(active, weak_cases))
            active = active[flows.solve_lps(lps, members[active], rows) == DispatchStatus.OPTIMAL]
            if not len(active):
                break

            duals = flows.duals(members[active], rows)
            active_ranges = ranges.of(active, flows.cases_of(active))
            bound = self._dual.over_ranges(members[active], duals, active_ranges, self._with_milp)
            is_better = bound.value > best_value[active]
            best_cut[active[is_better]] = bound.cut[is_better]
            best_value[active[is_better]] = bound.value[is_better]

            # The multipliers have moved, and may have turned some lines from convex to concave or back.
            gap = local_value[active] - best_value[active]
            goes_on = bound.deficit.sum(axis=1) > np.maximum(negligible[active], _WORTH_A_RESOLVE * gap)
            if not goes_on.any():
                break
            active = active[goes_on]
            deficit = bound.deficit[goes_on]
            concavity = self._dual.concavity(duals.of(flows.cases_of(np.flatnonzero(goes_on))))

        lps.primal[members] = saved_primal
        lps.status[members] = saved_status
        lps.reduced[members] = saved_reduced
        return best_cut

    def _with_bounding_planes(
        self, rows: NetworkRows, cases: Ints, concavity: Floats, ranges: FlowRanges
    ) -> NetworkRows:
        """Returns the rows, with those of these cases replaced by one for each function, from the bounding planes."""
        dispatcher = self._dispatcher
        flows = self._flows
        configuration = flows.configuration
        range_index = configuration.network.child  # the ranges are by bus, or with switches by arc
        if self._grid.has_switches:
            range_index = configuration.main_arc.astype(np.uint32)
        planes = lagrangian.bounding_planes(
            configuration.network, range_index, flows.values[cases], concavity, ranges.full, ranges.cores
        )
        is_replaced = np.isin(rows.case, cases)
        replaced = rows[is_replaced]
        kept = rows[~is_replaced]
        no_others = np.zeros(0, dtype=int)
        case, function = dispatcher.functions_of(replaced, no_others, no_others)
        slots_in_use = np.union1d(kept.slot, dispatcher.rows.slot)
        new = flows.linearised(case, function, slots_in_use, planes, plane=np.searchsorted(cases, case))
        was_slack = flows.is_limit(function) & ~dispatcher.has_tight_row(replaced, case, function)
        new.status[was_slack] = BASIC
        return kept.merged(new)


def tighten_cuts(dispatcher: Dispatcher, grid: Grid, first_slack: int, members: Ints, answers: Answers) -> None:
    """Spends a MILP and a settled grid on the proving cuts that they can raise.

    A MILP needs a store which exists even in the least plan, since it would leave any other unbuilt.
    """
    request = dispatcher.request
    shared = dispatcher.lps.shared
    in_least_plan = shared.recourse.rhs_parameters.of(request.data[members], request.linking_ranges[members, 0])
    capacities = shared.recourse.upper.at(in_least_plan)[:, shared.exclusive]  # member x side x pair x step
    has_store = (capacities > 0).any(axis=(1, 2, 3))

    configuration = dispatcher.flows.configuration
    if len(configuration.in_use) and configuration.is_integral:
        grid = grid.settled(configuration)
        Prover(dispatcher, grid, first_slack).tighten(members[~has_store], answers)
    Prover(dispatcher, grid, first_slack, with_milp=True).tighten(members[has_store], answers)


def _row_constants(members: Ints, duals: NetworkDuals) -> Floats:
    """Returns the network's terms of each member's local cut: its rows' constants, summed over the steps."""
    return np.asarray(duals.constant.reshape(len(members), -1).sum(axis=1))
