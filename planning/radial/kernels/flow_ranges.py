"""Bounds every feasible AC flow of a case, by interval arithmetic on the branch flow equations.

The bounds follow from the ranges of the demands and from the network's limits, by two kinds of pass:

- Inwards, a line carries no more than the buses beyond it can draw or inject.
- Outwards, a line sends back no more than the rest of its feeder can take or export, and no more than keeps the bus
  that it feeds below its highest voltage.

Each pass lowers the losses that the next has to allow for.

Such a range is wide, since any load may be shed and any generator curtailed. But at the optimum most ports sit at one
of their bounds, with a large reduced cost. These are *anchored* there, and the *core* of a flow is the narrower range
that the other ports and the losses leave. A flow lies outside its core by no more than the anchored ports beyond it
have moved. So the Lagrangian can bound the losses over the core alone, and charge each anchored port for moving. That
mostly costs nothing, because the charge is less than the port's reduced cost. This is the concave envelope of a
supermodular function (Tawarmalani, Richard and Xiong, Math. Prog. 138, 2013), with the ports in three classes:
anchored at the lower bound, anchored at the upper, and free.

Ranges are case x end x bus, with the ends LEAST_P to MOST_V. The `low` and the `high` network have, on each line, the
lowest and the highest impedance and shunt of any conductor that it may have.
"""

import numpy as np

from decomposition.compiled.jit import Cube, Indices, Matrix, Vector, compiled, inlined, subroutine
from planning.radial.kernels.lagrangian import FLOW_ENDS, LEAST_P, LEAST_Q, LEAST_V, MOST_P, MOST_Q, MOST_V
from planning.radial.kernels.ports import Ports
from planning.radial.kernels.sweep import SUSCEPTANCE, P, Q, RadialNetwork

RAISING, LOWERING = range(2)  # the directions in which a column can move
_INTERCEPT, _SLOPE = range(2)  # the coefficients of a voltage floor

_PASSES = 2  # pairs of an inward and an outward pass. More give narrower ranges, and take longer


@compiled
def add_port_ranges(ports: Ports, lower: Matrix, upper: Matrix, least_inputs: Matrix, most_inputs: Matrix) -> None:
    """Adds to the inputs' ranges what the ports can contribute, within the bounds of their columns.

    `lower` and `upper` are member x column. `least_inputs` and `most_inputs` are case x flattened input.
    """
    steps = len(ports.start) - 1
    for case in range(len(least_inputs)):
        for port in range(np.uint64(ports.start[case % steps]), np.uint64(ports.start[case % steps + 1])):
            for at in range(np.uint64(ports.inputs.start[port]), np.uint64(ports.inputs.start[port + 1])):
                one_end = ports.inputs.value[at] * lower[case // steps, ports.column[port]]
                other_end = ports.inputs.value[at] * upper[case // steps, ports.column[port]]
                least_inputs[case, ports.inputs.column[at]] += min(one_end, other_end)
                most_inputs[case, ports.inputs.column[at]] += max(one_end, other_end)


@compiled
def tighten_ranges(
    low: RadialNetwork,
    high: RadialNetwork,
    most_current_squared: Vector,
    least_inputs: Cube,
    most_inputs: Cube,
    ranges: Cube,
    cases: Indices,
) -> None:
    """Narrows the `ranges` of these cases in place. They must be valid to begin with.

    `most_current_squared` is by bus, and the inputs' ranges are case x input x bus.
    """
    buses = ranges.shape[2]
    current_limit = np.empty(buses)  # the upper bound on l
    drawn = np.empty((FLOW_ENDS, buses))  # the range of what a bus takes in: its demand, its shunt and its lines
    voltage_floor = np.empty((2, buses))  # v >= intercept - slope x the P of the line into the bus
    for case in cases:
        ends = ranges[case]
        for bus in range(buses):
            current_limit[bus] = most_current_squared[bus]
        for _ in range(_PASSES):
            _inwards(low, high, least_inputs[case], most_inputs[case], ends, drawn, current_limit)
            _outwards(low, high, ends, drawn, current_limit, voltage_floor)
        _inwards(low, high, least_inputs[case], most_inputs[case], ends, drawn, current_limit)
        for bus in range(buses):  # an empty range belongs to an infeasible case, and may be widened
            for least in (LEAST_P, LEAST_Q, LEAST_V):
                if ends[least, bus] > ends[least + 1, bus]:
                    ends[least, bus] = ends[least + 1, bus]


@subroutine
def _inwards(
    low: RadialNetwork,
    high: RadialNetwork,
    least_inputs: Matrix,
    most_inputs: Matrix,
    ends: Matrix,
    drawn: Matrix,
    current_limit: Vector,
) -> None:
    """Bounds each line's flow by what its child bus draws, plus its own losses."""
    _own_demands(low, high, least_inputs, most_inputs, ends, drawn)
    for line in range(len(low.child) - 1, -1, -1):
        j = low.child[line]
        ratio = low.receiving_ratio[line]
        current_limit[j] = min(current_limit[j], _most_square(drawn, j) * ratio / ends[LEAST_V, j])
        least_current_squared = _least_square(drawn, j) * ratio / ends[MOST_V, j]
        ends[LEAST_P, j] = max(ends[LEAST_P, j], drawn[LEAST_P, j] + low.r[line] * least_current_squared)
        ends[MOST_P, j] = min(ends[MOST_P, j], drawn[MOST_P, j] + high.r[line] * current_limit[j])
        ends[LEAST_Q, j] = max(ends[LEAST_Q, j], drawn[LEAST_Q, j] + low.x[line] * least_current_squared)
        ends[MOST_Q, j] = min(ends[MOST_Q, j], drawn[MOST_Q, j] + high.x[line] * current_limit[j])
        for end in range(FLOW_ENDS):
            drawn[end, low.parent[line]] += ends[end, j]


@subroutine
def _own_demands(
    low: RadialNetwork, high: RadialNetwork, least_inputs: Matrix, most_inputs: Matrix, ends: Matrix, drawn: Matrix
) -> None:
    """Sets `drawn` to the range of each bus's demand plus its shunt's."""
    for bus in range(drawn.shape[1]):
        v = (ends[LEAST_V, bus], ends[MOST_V, bus])
        drawn[LEAST_P, bus] = least_inputs[P, bus] + min(low.conductance[bus] * v[0], low.conductance[bus] * v[1])
        drawn[MOST_P, bus] = most_inputs[P, bus] + max(high.conductance[bus] * v[0], high.conductance[bus] * v[1])
        least_susceptance = low.susceptance[bus]
        most_susceptance = high.susceptance[bus]
        if len(least_inputs) > SUSCEPTANCE:
            least_susceptance += least_inputs[SUSCEPTANCE, bus]
            most_susceptance += most_inputs[SUSCEPTANCE, bus]
        drawn[LEAST_Q, bus] = least_inputs[Q, bus] - max(most_susceptance * v[0], most_susceptance * v[1])
        drawn[MOST_Q, bus] = most_inputs[Q, bus] - min(least_susceptance * v[0], least_susceptance * v[1])


@subroutine
def _outwards(
    low: RadialNetwork, high: RadialNetwork, ends: Matrix, drawn: Matrix, current_limit: Vector, voltage_floor: Matrix
) -> None:
    """Bounds each line's flow by what its parent bus can pass on, and the voltages by the flows."""
    for root in low.roots:
        voltage_floor[_INTERCEPT, root] = ends[LEAST_V, root]
        voltage_floor[_SLOPE, root] = 0.0
    for line in range(len(low.child)):
        i = low.parent[line]
        j = low.child[line]

        # The line carries what flows into i, less the losses on the way and whatever else i draws.
        feeding = low.line_into[i]
        lost_p = high.r[feeding] * current_limit[i] if feeding >= 0 else 0.0
        lost_q = high.x[feeding] * current_limit[i] if feeding >= 0 else 0.0
        most_aside = drawn[MOST_P, i] - ends[MOST_P, j] + lost_p  # the most P into i that does not go on to j
        for least, lost in ((LEAST_P, lost_p), (LEAST_Q, lost_q)):
            lowest = ends[least, i] - (drawn[least + 1, i] - ends[least + 1, j] + lost)
            highest = ends[least + 1, i] - (drawn[least, i] - ends[least, j])
            ends[least, j] = max(ends[least, j], lowest)
            ends[least + 1, j] = min(ends[least + 1, j], highest)

        # Reverse flow raises v_j along the whole path from the root. Since v_j has a highest value, P has a least.
        a = low.least_ratio[line]
        b = low.receiving_ratio[line]
        most_rp = max(low.r[line] * ends[MOST_P, j], high.r[line] * ends[MOST_P, j])
        most_xq = max(low.x[line] * ends[MOST_Q, j], high.x[line] * ends[MOST_Q, j])
        beyond_low_r = (high.r[line] - low.r[line]) * max(ends[MOST_P, j], 0.0)
        parent_floor = voltage_floor[_INTERCEPT, i] - voltage_floor[_SLOPE, i] * most_aside
        voltage_floor[_INTERCEPT, j] = b * (a * parent_floor - 2 * (most_xq + beyond_low_r))
        voltage_floor[_SLOPE, j] = b * (a * voltage_floor[_SLOPE, i] + 2 * low.r[line])
        if a < low.most_ratio[line]:  # a tap changer can take back the rise so far
            voltage_floor[_INTERCEPT, j] = ends[LEAST_V, j]
            voltage_floor[_SLOPE, j] = 0.0
        if voltage_floor[_SLOPE, j] > 0:
            least_p = (voltage_floor[_INTERCEPT, j] - ends[MOST_V, j]) / voltage_floor[_SLOPE, j]
            ends[LEAST_P, j] = max(ends[LEAST_P, j], least_p)

        # The voltage drop over the ranges of the flows bounds v_j.
        current_limit[j] = min(current_limit[j], _most_square(ends, j) / (a * ends[LEAST_V, i]))
        least_rp = min(low.r[line] * ends[LEAST_P, j], high.r[line] * ends[LEAST_P, j])
        least_xq = min(low.x[line] * ends[LEAST_Q, j], high.x[line] * ends[LEAST_Q, j])
        most_z_squared = high.r[line] * high.r[line] + high.x[line] * high.x[line]
        rise = most_z_squared * current_limit[j] - 2 * (least_rp + least_xq)
        highest_v = min(ends[MOST_V, j], b * (low.most_ratio[line] * ends[MOST_V, i] + rise))
        ends[MOST_V, j] = max(highest_v, ends[LEAST_V, j])
        ends[LEAST_V, j] = max(ends[LEAST_V, j], b * (a * ends[LEAST_V, i] - 2 * (most_rp + most_xq)))


@inlined
def _least_square(ends: Matrix, bus: np.uint32) -> float:
    """Returns the least P^2 + Q^2 within a bus's ranges."""
    p = max(ends[LEAST_P, bus], -ends[MOST_P, bus], 0.0)
    q = max(ends[LEAST_Q, bus], -ends[MOST_Q, bus], 0.0)
    return float(p * p + q * q)


@inlined
def _most_square(ends: Matrix, bus: np.uint32) -> float:
    """Returns the most P^2 + Q^2 within a bus's ranges."""
    p = max(-ends[LEAST_P, bus], ends[MOST_P, bus])
    q = max(-ends[LEAST_Q, bus], ends[MOST_Q, bus])
    return float(p * p + q * q)


@compiled
def fill_in_cores(
    low: RadialNetwork,
    high: RadialNetwork,
    most_current_squared: Vector,
    least_inputs: Cube,
    most_inputs: Cube,
    ranges: Cube,
    cases: Indices,
    cores: Cube,
) -> None:
    """Fills `cores` (case x flow end x bus) with the ranges of P and Q when the anchored ports do not move.

    The inputs' ranges are those that the free ports leave. The losses may still be any that the full `ranges` allow.
    """
    for case in cases:
        ends = ranges[case]
        core = cores[case]
        _own_demands(low, high, least_inputs[case], most_inputs[case], ends, core)
        for line in range(len(low.child) - 1, -1, -1):
            i = low.parent[line]
            j = low.child[line]
            most = min(most_current_squared[j], _most_square(ends, j) / (low.least_ratio[line] * ends[LEAST_V, i]))
            least = _least_square(ends, j) / (low.most_ratio[line] * ends[MOST_V, i])
            core[LEAST_P, j] += low.r[line] * least
            core[MOST_P, j] += high.r[line] * most
            core[LEAST_Q, j] += low.x[line] * least
            core[MOST_Q, j] += high.x[line] * most
            for end in range(FLOW_ENDS):
                core[end, i] += core[end, j]
                least_end = end - end % 2  # a core is clipped to its full range
                core[end, j] = min(max(core[end, j], ends[least_end, j]), ends[least_end + 1, j])


@compiled
def rates_of_ports(network: RadialNetwork, ports: Ports, rates: Cube, columns: int) -> Cube:
    """Returns the charge for moving each column by one unit, as member x direction x column.

    `rates` (case x flow end x bus) is the charge for each unit by which a line's flow passes that end of its core. A
    port moves the flow of every line between its bus and the root, so it pays the sum of their rates.
    """
    steps = len(ports.start) - 1
    buses = rates.shape[2]
    column_rates = np.zeros((len(rates) // steps, 2, columns))
    along_path = np.empty((FLOW_ENDS, buses))
    for case in range(len(rates)):
        if not rates[case].any():
            continue
        for end in range(FLOW_ENDS):
            for root in network.roots:
                along_path[end, root] = 0.0
            for line in range(len(network.child)):
                j = network.child[line]
                along_path[end, j] = along_path[end, network.parent[line]] + rates[case, end, j]
        for port in range(ports.start[case % steps], ports.start[case % steps + 1]):
            for at in range(ports.inputs.start[port], ports.inputs.start[port + 1]):
                axis, bus = divmod(np.int64(ports.inputs.column[at]), buses)
                entry = ports.inputs.value[at]
                if axis <= Q:  # a demand, and not a voltage
                    # More demand drives the flows towards their upper ends, each of which follows its lower end.
                    end_if_raised = 2 * axis + (1 if entry > 0 else 0)
                    end_if_lowered = 2 * axis + (1 if entry < 0 else 0)
                    member = case // steps
                    column = ports.column[port]
                    column_rates[member, RAISING, column] += abs(entry) * along_path[end_if_raised, bus]
                    column_rates[member, LOWERING, column] += abs(entry) * along_path[end_if_lowered, bus]
    return column_rates
