"""Ranges that hold every AC flow of one case, given ranges of its demands and the network's limits.

Inwards, a line carries no more than lies beyond it. Outwards, it sends back no more than the rest of its feeder can
take or export, and no more than keeps the bus that it feeds below its highest voltage. Each pass lowers the losses that
the next has to allow for.

Such a range is wide, since any load may be shed and any generator curtailed. But most ports rest firmly at one end of
their bounds. These are *anchored*, and the *core* is the range that the other ports and the losses leave. A flow lies
outside its core by no more than the anchored ports beyond it have moved, so the Lagrangian can charge that to them.
It mostly costs nothing, because their reduced costs are higher. This is the concave envelope of a supermodular function
(Tawarmalani, Richard and Xiong, Math. Prog. 138, 2013), with the ports in three classes.
"""

import numpy as np

from decomposition.compiled.jit import Cube, Indices, Matrix, Vector, compiled, inlined, subroutine
from planning.radial.kernels.lagrangian import LEAST_P, LEAST_Q, LEAST_V, MOST_P, MOST_Q, MOST_V
from planning.radial.kernels.ports import Ports
from planning.radial.kernels.sweep import Network, P, Q

_PASSES = 2


@compiled
def add_port_ranges(ports: Ports, lower: Matrix, upper: Matrix, least_inputs: Matrix, most_inputs: Matrix) -> None:
    """Adds what the ports can, within these bounds of each member's columns. The inputs are flat, by case."""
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
    low: Network,
    high: Network,
    most_current: Vector,
    least_inputs: Cube,
    most_inputs: Cube,
    ranges: Cube,
    cases: Indices,
) -> None:
    """`ranges` come with valid ends, by case.

    The two networks have the lowest and the highest values of any conductor.
    """
    buses = ranges.shape[2]
    current = np.empty(buses)  # the most, squared
    drawn = np.empty((4, buses))  # the ranges of what a bus takes in: its demand, its shunts and its lines
    floor = np.empty((2, buses))  # v >= floor[0] - floor[1] x the P of the line into the bus
    for case in cases:
        ends = ranges[case]
        for bus in range(buses):
            current[bus] = most_current[bus]
        for _ in range(_PASSES):
            _inwards(low, high, least_inputs[case], most_inputs[case], ends, drawn, current)
            _outwards(low, high, ends, drawn, current, floor)
        _inwards(low, high, least_inputs[case], most_inputs[case], ends, drawn, current)
        for bus in range(buses):  # an empty range belongs to an infeasible case, and may be widened
            for least in (LEAST_P, LEAST_Q, LEAST_V):
                if ends[least, bus] > ends[least + 1, bus]:
                    ends[least, bus] = ends[least + 1, bus]


@subroutine
def _inwards(
    low: Network, high: Network, least_inputs: Matrix, most_inputs: Matrix, ends: Matrix, drawn: Matrix, current: Vector
) -> None:
    _own_demands(low, high, least_inputs, most_inputs, ends, drawn)
    for line in range(len(low.child) - 1, -1, -1):
        j = low.child[line]
        ratio = low.arrived_ratio[line]
        current[j] = min(current[j], _most_square(drawn, j) * ratio / ends[LEAST_V, j])
        least_current = _least_square(drawn, j) * ratio / ends[MOST_V, j]
        ends[LEAST_P, j] = max(ends[LEAST_P, j], drawn[LEAST_P, j] + low.r[line] * least_current)
        ends[MOST_P, j] = min(ends[MOST_P, j], drawn[MOST_P, j] + high.r[line] * current[j])
        ends[LEAST_Q, j] = max(ends[LEAST_Q, j], drawn[LEAST_Q, j] + low.x[line] * least_current)
        ends[MOST_Q, j] = min(ends[MOST_Q, j], drawn[MOST_Q, j] + high.x[line] * current[j])
        for end in range(4):
            drawn[end, low.parent[line]] += ends[end, j]


@subroutine
def _own_demands(
    low: Network, high: Network, least_inputs: Matrix, most_inputs: Matrix, ends: Matrix, drawn: Matrix
) -> None:
    """Of each bus, with its shunts."""
    for bus in range(drawn.shape[1]):
        v = (ends[LEAST_V, bus], ends[MOST_V, bus])
        drawn[LEAST_P, bus] = least_inputs[P, bus] + min(low.conductance[bus] * v[0], low.conductance[bus] * v[1])
        drawn[MOST_P, bus] = most_inputs[P, bus] + max(high.conductance[bus] * v[0], high.conductance[bus] * v[1])
        drawn[LEAST_Q, bus] = least_inputs[Q, bus] - max(high.susceptance[bus] * v[0], high.susceptance[bus] * v[1])
        drawn[MOST_Q, bus] = most_inputs[Q, bus] - min(low.susceptance[bus] * v[0], low.susceptance[bus] * v[1])


@subroutine
def _outwards(low: Network, high: Network, ends: Matrix, drawn: Matrix, current: Vector, floor: Matrix) -> None:
    for root in low.roots:
        floor[0, root] = ends[LEAST_V, root]
        floor[1, root] = 0.0
    for line in range(len(low.child)):
        i = low.parent[line]
        j = low.child[line]
        feeding = low.line_into[i]
        lost_p = high.r[feeding] * current[i] if feeding >= 0 else 0.0
        lost_q = high.x[feeding] * current[i] if feeding >= 0 else 0.0
        most_aside = drawn[MOST_P, i] - ends[MOST_P, j] + lost_p  # of the P into i, what does not go on to j
        for least, lost in ((LEAST_P, lost_p), (LEAST_Q, lost_q)):
            lowest = ends[least, i] - (drawn[least + 1, i] - ends[least + 1, j] + lost)
            highest = ends[least + 1, i] - (drawn[least, i] - ends[least, j])
            ends[least, j] = max(ends[least, j], lowest)
            ends[least + 1, j] = min(ends[least + 1, j], highest)

        a = low.sent_ratio[line]
        b = low.arrived_ratio[line]
        most_rp = max(low.r[line] * ends[MOST_P, j], high.r[line] * ends[MOST_P, j])
        most_xq = max(low.x[line] * ends[MOST_Q, j], high.x[line] * ends[MOST_Q, j])
        beyond_low_r = (high.r[line] - low.r[line]) * max(ends[MOST_P, j], 0.0)
        floor[0, j] = b * (a * (floor[0, i] - floor[1, i] * most_aside) - 2 * (most_xq + beyond_low_r))
        floor[1, j] = b * (a * floor[1, i] + 2 * low.r[line])
        if floor[1, j] > 0:
            ends[LEAST_P, j] = max(ends[LEAST_P, j], (floor[0, j] - ends[MOST_V, j]) / floor[1, j])

        current[j] = min(current[j], _most_square(ends, j) / (a * ends[LEAST_V, i]))
        least_rp = min(low.r[line] * ends[LEAST_P, j], high.r[line] * ends[LEAST_P, j])
        least_xq = min(low.x[line] * ends[LEAST_Q, j], high.x[line] * ends[LEAST_Q, j])
        rise = (high.r[line] * high.r[line] + high.x[line] * high.x[line]) * current[j] - 2 * (least_rp + least_xq)
        highest_v = min(ends[MOST_V, j], b * (a * ends[MOST_V, i] + rise))
        ends[MOST_V, j] = max(highest_v, ends[LEAST_V, j])
        ends[LEAST_V, j] = max(ends[LEAST_V, j], b * (a * ends[LEAST_V, i] - 2 * (most_rp + most_xq)))


@inlined
def _least_square(ends: Matrix, bus: np.uint32) -> float:
    p = max(ends[LEAST_P, bus], -ends[MOST_P, bus], 0.0)
    q = max(ends[LEAST_Q, bus], -ends[MOST_Q, bus], 0.0)
    return float(p * p + q * q)


@inlined
def _most_square(ends: Matrix, bus: np.uint32) -> float:
    p = max(-ends[LEAST_P, bus], ends[MOST_P, bus])
    q = max(-ends[LEAST_Q, bus], ends[MOST_Q, bus])
    return float(p * p + q * q)


@compiled
def fill_in_cores(
    low: Network,
    high: Network,
    most_current: Vector,
    least_inputs: Cube,
    most_inputs: Cube,
    ranges: Cube,
    cases: Indices,
    cores: Cube,
) -> None:
    """The ranges of P and Q under these narrower inputs, with all the losses that `ranges` allow."""
    for case in cases:
        ends = ranges[case]
        core = cores[case]
        _own_demands(low, high, least_inputs[case], most_inputs[case], ends, core)
        for line in range(len(low.child) - 1, -1, -1):
            i = low.parent[line]
            j = low.child[line]
            most = min(most_current[j], _most_square(ends, j) / (low.sent_ratio[line] * ends[LEAST_V, i]))
            least = _least_square(ends, j) / (low.sent_ratio[line] * ends[MOST_V, i])
            core[LEAST_P, j] += low.r[line] * least
            core[MOST_P, j] += high.r[line] * most
            core[LEAST_Q, j] += low.x[line] * least
            core[MOST_Q, j] += high.x[line] * most
            for end in range(4):
                core[end, i] += core[end, j]
                core[end, j] = min(max(core[end, j], ends[end - end % 2, j]), ends[end - end % 2 + 1, j])


@compiled
def rates_of_ports(network: Network, ports: Ports, rates: Cube, columns: int) -> Cube:
    """From rates by case, end and line: what it costs to raise each column, and to lower it.

    By member, then by both.
    """
    steps = len(ports.start) - 1
    buses = rates.shape[2]
    by_column = np.zeros((len(rates) // steps, 2, columns))
    along_path = np.empty((4, buses))
    for case in range(len(rates)):
        if not rates[case].any():
            continue
        for end in range(4):
            for root in network.roots:
                along_path[end, root] = 0.0
            for line in range(len(network.child)):
                j = network.child[line]
                along_path[end, j] = along_path[end, network.parent[line]] + rates[case, end, j]
        for port in range(ports.start[case % steps], ports.start[case % steps + 1]):
            for at in range(ports.inputs.start[port], ports.inputs.start[port + 1]):
                axis, bus = divmod(np.int64(ports.inputs.column[at]), buses)
                entry = ports.inputs.value[at]
                if axis <= Q:
                    by_column[case // steps, 0, ports.column[port]] += (
                        abs(entry) * along_path[2 * axis + (entry > 0), bus]
                    )
                    by_column[case // steps, 1, ports.column[port]] += (
                        abs(entry) * along_path[2 * axis + (entry < 0), bus]
                    )
    return by_column
