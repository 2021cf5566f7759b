"""Bounds the flows of some subproblems, over all values of the linking variables at which their cuts have to hold.

The ranges of the linking variables give bounds on the LP's columns. Those give ranges of the network's inputs, and
those in turn of its flows. `kernels.flow_ranges` takes that last step, and explains cores and anchors.

A column near one of its bounds can be anchored there or left free. If anchored, it is charged for moving, and the cut
loses what its reduced cost does not cover of that. If free, it widens the cores, and the cut loses by that. Each column
gets the choice with the smaller estimated loss. Any choice gives a valid cut.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints
from decomposition.compiled import batch_lp
from decomposition.compiled.jit import SparseRows
from decomposition.problem.recourse import Products
from decomposition.second_stage.solver import Request
from planning.radial.dispatch.dispatcher import Dispatcher
from planning.radial.kernels import flow_ranges
from planning.radial.kernels.flow_ranges import LOWERING, RAISING
from planning.radial.kernels.lagrangian import FLOW_ENDS, LEAST_P, LEAST_Q, LEAST_V, MOST_P, MOST_Q, MOST_V
from planning.radial.kernels.sweep import V
from planning.radial.network.coupling import Coupling
from planning.radial.network.grid import Grid
from planning.radial.network.limits import Kind

_NEAR_BOUND = 0.05  # of its span: a column this near to a bound may be anchored. It is charged for the distance
_CHARGE_MARGIN = 1.3  # on the estimate of an anchor's charge, since the multipliers will still move
_CORE_LOSS = 0.4  # the share of that estimate which a free column is taken to lose. More anchors more columns


@dataclass(frozen=True)
class FlowRanges:
    """The ranges of the flows in the cases of some members, and the anchors that their cores assume."""

    full: Floats  # case x end x bus, or 1 x end x bus if all cases have the same
    cores: Floats  # case x flow end x bus
    # These are member x column. They are empty if the cores are the full ranges.
    direction: Floats  # in which an anchored column can move: 1 from its lower bound, -1 from its upper. 0 if free
    lower: Floats
    upper: Floats

    @staticmethod
    def widest(grid: Grid) -> "FlowRanges":
        """Returns the ranges that hold in every case of every plan."""
        empty = np.zeros((0, 0))
        return FlowRanges(grid.ranges, grid.ranges, empty, empty, empty)

    @property
    def has_cores(self) -> bool:
        return self.direction.size > 0

    def of(self, members: Ints, cases: Ints) -> "FlowRanges":
        """Selects some members and some cases."""
        if not self.has_cores:
            return self
        return FlowRanges(
            self.full[cases], self.cores[cases], self.direction[members], self.lower[members], self.upper[members]
        )


class AnchorWeights(NamedTuple):
    """What the choice of anchors needs to know of the multipliers."""

    concavity: Floats  # case x bus
    # Takes the full ranges, and returns the rates that stronger conductors would ask for: case x flow end x bus.
    rates_of_upgrades: Callable[[Floats], Floats]


def ranges_of(
    dispatcher: Dispatcher,
    members: Ints,
    grid: Grid,
    first_slack: int,
    weights: AnchorWeights,
    reduced: Floats,
    anchor_stores: bool,
) -> FlowRanges:
    """Finds the members' ranges, with anchors that suit their present solutions.

    `reduced` is member x column. The elastic columns, from `first_slack` on, are taken as 0. With `anchor_stores`, a
    store's flow that is near a bound is anchored whatever its reduced cost.
    """
    if grid.has_switches:
        return FlowRanges.widest(grid)
    coupling = dispatcher.flows.coupling
    lower, upper = _column_bounds(dispatcher, members, grid, first_slack)
    constant_ranges = _interval(coupling.constants, coupling.terms, dispatcher.request[members])
    low, high, most_current_squared = grid.extremes
    # A convex case gains nothing from narrow ranges, unless there are other conductors to value.
    cases = np.flatnonzero(weights.concavity.any(axis=1) | (len(coupling.options) > 0))

    least, most = _input_ranges(coupling, constant_ranges, lower, upper)
    full = np.repeat(grid.ranges, len(least), axis=0)
    roots = dispatcher.flows.configuration.network.roots
    active_supply = coupling.own_column[:, Kind.ACTIVE_SUPPLY, roots]  # step x root
    reactive_supply = coupling.own_column[:, Kind.REACTIVE_SUPPLY, roots]
    full[:, LEAST_P, roots] = lower[:, active_supply].reshape(len(full), -1)
    full[:, MOST_P, roots] = upper[:, active_supply].reshape(len(full), -1)
    full[:, LEAST_Q, roots] = lower[:, reactive_supply].reshape(len(full), -1)
    full[:, MOST_Q, roots] = upper[:, reactive_supply].reshape(len(full), -1)
    full[:, LEAST_V, roots] = least[:, V, roots]
    full[:, MOST_V, roots] = most[:, V, roots]
    flow_ranges.tighten_ranges(low, high, most_current_squared, least, most, full, cases)

    charge = _estimated_charges(dispatcher, full, weights.concavity)
    for_upgrades = None
    if len(coupling.options):
        network = dispatcher.flows.configuration.network
        rates = weights.rates_of_upgrades(full)
        for_upgrades = flow_ranges.rates_of_ports(network, coupling.ports, rates, charge.shape[1])
    direction = _anchors(dispatcher, members, lower, upper, charge, for_upgrades, reduced, anchor_stores)
    core_lower = np.where(direction < 0, upper, lower)
    core_upper = np.where(direction > 0, lower, upper)
    least, most = _input_ranges(coupling, constant_ranges, core_lower, core_upper)
    cores = full[:, :FLOW_ENDS].copy()
    flow_ranges.fill_in_cores(low, high, most_current_squared, least, most, full, cases, cores)
    return FlowRanges(full, cores, direction, lower, upper)


def _column_bounds(dispatcher: Dispatcher, members: Ints, grid: Grid, first_slack: int) -> tuple[Floats, Floats]:
    """Returns bounds, as member x column, that hold over the ranges of the linking variables."""
    shared = dispatcher.lps.shared
    request = dispatcher.request[members]
    least_lower, _ = _interval(shared.lower, shared.recourse.rhs_parameters, request)
    _, most_upper = _interval(shared.upper, shared.recourse.rhs_parameters, request)
    lower = shared.lower_offset + least_lower  # member x variable
    upper = shared.upper_offset + most_upper

    voltage_columns = dispatcher.flows.coupling.own_column[:, Kind.VOLTAGE]  # step x bus
    step, bus = np.nonzero(voltage_columns >= 0)
    lower[:, voltage_columns[step, bus]] = grid.ranges[0, LEAST_V, bus]
    upper[:, voltage_columns[step, bus]] = grid.ranges[0, MOST_V, bus]
    upper[:, first_slack : shared.columns] = 0.0
    batch_lp.propagate_bounds(np.arange(len(members)), shared.matrix, dispatcher.lps.entries_of(members), lower, upper)
    return np.ascontiguousarray(lower[:, : shared.columns]), np.ascontiguousarray(upper[:, : shared.columns])


def _input_ranges(
    coupling: Coupling, constant_ranges: tuple[Floats, Floats], lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Returns the least and the most inputs, as case x input x bus, while the columns are within these bounds."""
    cases = len(lower) * coupling.steps
    least_constant, most_constant = constant_ranges
    least = least_constant.reshape(cases, -1).copy()
    most = most_constant.reshape(cases, -1).copy()
    flow_ranges.add_port_ranges(coupling.ports, lower, upper, least, most)
    return least.reshape(cases, coupling.inputs, -1), most.reshape(cases, coupling.inputs, -1)


def _estimated_charges(dispatcher: Dispatcher, full: Floats, concavity: Floats) -> Floats:
    """Estimates what each column would be charged for moving by one unit if it were anchored, as member x column.

    A line's rate is taken as its concavity times the span of its flow, and so is the same in both directions.
    """
    flows = dispatcher.flows
    rates = np.zeros((len(full), FLOW_ENDS, flows.buses))
    for least_end, most_end in ((LEAST_P, MOST_P), (LEAST_Q, MOST_Q)):
        span = np.where(concavity > 0, full[:, most_end] - full[:, least_end], 0.0)
        rates[:, least_end] = concavity * span
        rates[:, most_end] = rates[:, least_end]
    columns = dispatcher.lps.shared.columns
    return flow_ranges.rates_of_ports(flows.configuration.network, flows.coupling.ports, rates, columns)[:, RAISING]


def _anchors(
    dispatcher: Dispatcher,
    members: Ints,
    lower: Floats,
    upper: Floats,
    charge: Floats,
    for_upgrades: Floats | None,
    reduced: Floats,
    anchor_stores: bool,
) -> Floats:
    """Chooses the columns to anchor, and returns `FlowRanges.direction`.

    The arrays are member x column. `for_upgrades` is a further charge, as member x direction x column.
    """
    lps = dispatcher.lps
    matters = charge > 0
    if for_upgrades is not None:
        matters[:, dispatcher.flows.coupling.demand_columns] = True
    member, column = np.nonzero(matters & (upper > lower) & np.isfinite(upper - lower))
    at = member, column
    in_batch = members[member], column

    # These are by candidate column.
    span = upper[at] - lower[at]
    position = (lps.primal[in_batch] - lower[at]) / span
    inwards = np.zeros(len(position))
    inwards[position < _NEAR_BOUND] = 1.0
    inwards[position > 1 - _NEAR_BOUND] = -1.0
    present_span = np.minimum(lps.true_upper[in_batch] - lps.true_lower[in_batch], span)
    loss_if_anchored = (_CHARGE_MARGIN * charge[at] - inwards * reduced[at]) * present_span
    if for_upgrades is not None:
        loss_if_anchored += for_upgrades[member, np.where(inwards > 0, RAISING, LOWERING), column] * present_span
    loss_if_free = _CORE_LOSS * charge[at] * span
    is_anchored = loss_if_anchored <= loss_if_free
    if anchor_stores:
        is_anchored |= np.isin(column, dispatcher.flows.coupling.exclusive)

    direction = np.zeros_like(lower)
    direction[at] = np.where(is_anchored, inwards, 0.0)
    return direction


def _interval(matrix: SparseRows, terms: Products, request: Request) -> tuple[Floats, Floats]:
    """Returns the least and the most of `matrix` @ `terms` over the linking variables' ranges, as member x row."""
    ends = np.array([terms.of(request.data, request.linking_ranges[:, side]) for side in (0, 1)])  # 2 x member x term
    everyone = np.arange(len(request))
    middle = np.zeros((len(request), len(matrix.start) - 1))
    batch_lp.add_products(everyone, matrix, np.ascontiguousarray(ends.mean(axis=0)), middle)
    radius = np.zeros(middle.shape)
    half_spans = np.ascontiguousarray(np.ptp(ends, axis=0) / 2)
    if half_spans[:, matrix.column].any():
        batch_lp.add_products(everyone, matrix._replace(value=np.abs(matrix.value)), half_spans, radius)
    return middle - radius, middle + radius
