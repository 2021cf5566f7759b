"""What is known of the flows of some subproblems, at all the links for which their proving cuts have to hold."""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled import batch_lp
from decomposition.compiled.jit import SparseRows
from decomposition.problem.recourse import Products
from decomposition.second_stage.solver import Request
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.kernels import flow_ranges
from planning.radial.kernels.lagrangian import LEAST_P, LEAST_Q, LEAST_V, MOST_V
from planning.radial.kernels.sweep import INPUTS, V
from planning.radial.network.grid import Grid, Kind

_AT_END = 0.05  # of its range: a column that is this near to an end may be anchored there
_MARGIN = 1.3  # on the estimate of what an anchor will be charged
_CORE_LOSS = 0.4  # the share of that estimate which a column loses over its range if it widens the core instead


@dataclass(frozen=True)
class Ranges:
    """The kernel `flow_ranges` explains cores and anchors."""

    whole: Floats  # by case, end and bus; or one for all cases
    cores: Floats
    # By member and column, and empty if the cores are the whole ranges.
    direction: Floats  # in which an anchored column can move: 1, -1, or 0 for one that is not anchored
    lower: Floats
    upper: Floats

    @staticmethod
    def widest(grid: Grid) -> "Ranges":
        nothing = np.zeros((0, 0))
        return Ranges(grid.ranges, grid.ranges, nothing, nothing, nothing)

    @property
    def has_cores(self) -> bool:
        return self.direction.size > 0

    def of(self, members: Ints, cases: Ints) -> "Ranges":
        if not self.has_cores:
            return self
        return Ranges(
            self.whole[cases], self.cores[cases], self.direction[members], self.lower[members], self.upper[members]
        )


def ranges_of(
    dispatcher: Dispatcher,
    members: Ints,
    grid: Grid,
    first_slack: int,
    concavity: Floats,
    reduced: Floats,
    anchor_stores: bool,
) -> Ranges:
    """The anchors suit the members' present solutions. Elastic columns, from `first_slack` on, are taken as 0."""
    if grid.has_switches:
        return Ranges.widest(grid)
    coupling = dispatcher.flows.coupling
    network = dispatcher.flows.shape.network
    lps = dispatcher.lps
    lower, upper = _column_bounds(dispatcher, members, grid, first_slack)
    constants = _interval(coupling.constants, coupling.terms, dispatcher.request[members])

    def inputs(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = (ends.reshape(len(concavity), -1).copy() for ends in constants)
        flow_ranges.add_port_ranges(coupling.ports, lower, upper, least, most)
        return least.reshape(len(least), INPUTS, -1), most.reshape(len(most), INPUTS, -1)

    least, most = inputs(lower, upper)
    whole = np.repeat(grid.ranges, len(least), axis=0)
    for kind, end in ((Kind.ACTIVE_SUPPLY, LEAST_P), (Kind.REACTIVE_SUPPLY, LEAST_Q)):
        columns = coupling.own_column[:, kind, network.roots]
        whole[:, end, network.roots] = lower[:, columns].reshape(len(whole), -1)
        whole[:, end + 1, network.roots] = upper[:, columns].reshape(len(whole), -1)
    whole[:, LEAST_V, network.roots] = least[:, V, network.roots]
    whole[:, MOST_V, network.roots] = most[:, V, network.roots]
    low, high, most_current = grid.extremes
    cases = np.flatnonzero(concavity.any(axis=1) | (len(coupling.options) > 0))  # the others gain nothing
    flow_ranges.tighten_ranges(low, high, most_current, least, most, whole, cases)

    likely_rates = np.zeros((len(whole), 4, grid.buses))
    for end in (LEAST_P, LEAST_Q):
        span = np.where(concavity > 0, whole[:, end + 1] - whole[:, end], 0.0)
        likely_rates[:, end] = likely_rates[:, end + 1] = concavity * span
    rate = flow_ranges.rates_of_ports(network, coupling.ports, likely_rates, lower.shape[1])[:, 0]
    member, column = at = np.nonzero((rate > 0) & (upper > lower) & np.isfinite(upper - lower))
    span = upper[at] - lower[at]
    position = (lps.primal[members[member], column] - lower[at]) / span
    way = (position < _AT_END).astype(float) - (position > 1 - _AT_END)
    room = np.minimum(lps.true_upper[members[member], column] - lps.true_lower[members[member], column], span)
    is_firm = (_MARGIN * rate[at] - way * reduced[at]) * room <= _CORE_LOSS * rate[at] * span
    if anchor_stores:
        is_firm |= np.isin(column, coupling.exclusive)
    direction = np.zeros_like(lower)
    direction[at] = way * is_firm
    core_inputs = inputs(np.where(direction < 0, upper, lower), np.where(direction > 0, lower, upper))
    cores = whole[:, :LEAST_V].copy()
    flow_ranges.fill_in_cores(low, high, most_current, *core_inputs, whole, cases, cores)
    return Ranges(whole, cores, direction, lower, upper)


def _column_bounds(dispatcher: Dispatcher, members: Ints, grid: Grid, first_slack: int) -> tuple[Floats, Floats]:
    shared = dispatcher.lps.shared
    request = dispatcher.request[members]
    lower = shared.lower_beyond + _interval(shared.lower, shared.recourse.rhs_parameters, request)[0]
    upper = shared.upper_beyond + _interval(shared.upper, shared.recourse.rhs_parameters, request)[1]
    followed = dispatcher.flows.coupling.own_column[:, Kind.VOLTAGE]
    step, bus = np.nonzero(followed >= 0)
    lower[:, followed[step, bus]] = grid.ranges[0, LEAST_V, bus]
    upper[:, followed[step, bus]] = grid.ranges[0, MOST_V, bus]
    upper[:, first_slack : shared.columns] = 0.0
    batch_lp.propagate_bounds(np.arange(len(members)), shared.matrix, dispatcher.lps.entries_of(members), lower, upper)
    return np.ascontiguousarray(lower[:, : shared.columns]), np.ascontiguousarray(upper[:, : shared.columns])


def _interval(matrix: SparseRows, terms: Products, request: Request) -> tuple[Floats, Floats]:
    """By member, the least and the most of `matrix` x `terms` over the ranges of the links."""
    ends = np.array([terms.of(request.data, request.link_ranges[:, side]) for side in (0, 1)])
    everyone = np.arange(len(request))
    middle, radius = np.zeros((2, len(request), len(matrix.start) - 1))
    batch_lp.add_products(everyone, matrix, np.ascontiguousarray(ends.mean(axis=0)), middle)
    if (half_spans := np.ascontiguousarray(np.ptp(ends, axis=0) / 2))[:, matrix.column].any():
        batch_lp.add_products(everyone, matrix._replace(value=np.abs(matrix.value)), half_spans, radius)
    return middle - radius, middle + radius
