"""The AC power flow of a radial network, by backward/forward sweeps of the branch flow equations.

A line from bus i to bus j carries P and Q at its sending end, and l is its squared current. With squared voltages v,
its impedance sees s = a v_i at one end and v_j / b at the other (Baran and Wu, IEEE Trans. Power Delivery 4, 1989):

    P - r l = demand_j + g_j v_j + the P of the lines out of j         and likewise for Q, with x and -b_j
    v_j / b = s - 2 (r P + x Q) + (r^2 + x^2) l
    l s = P^2 + Q^2
"""

from typing import NamedTuple

import numpy as np

from decomposition.compiled.jit import Cube, Flags, Indices, Matrix, Unsigned, Vector, compiled, subroutine

P, Q, V, L = range(4)  # the quantities of the flows. At a root, P and Q are what it is supplied with
INPUTS = 3  # the inputs are the first three: the demand at each bus, and the voltage at each root

EXACT = 1e-10
ROUGH = 1e-6  # tolerances, in v
_MOST_SWEEPS = 80
_COLLAPSED = 0.1  # a v below this leads to no solution
_BACK_OFF = 0.7
_MOST_BACK_OFFS = 60


class Network(NamedTuple):
    roots: Unsigned
    parent: Unsigned  # by line, each after the one that feeds it
    child: Unsigned
    r: Vector
    x: Vector
    sent_ratio: Vector  # a
    arrived_ratio: Vector  # b
    line_into: Indices  # by bus; -1 at a root
    conductance: Vector  # by bus, to earth
    susceptance: Vector


@compiled
def sweep(cases: Indices, network: Network, inputs: Cube, flows: Cube, solved: Flags, tolerance: float) -> None:
    """Starts from the voltages in `flows` where a case is `solved`, and else from a flat profile.

    Where a case has no solution, `flows` gets that of as large a share of its demand as has one.
    """
    for case in cases:
        flow = flows[case]
        share = 1.0
        is_warm = solved[case]
        for _ in range(_MOST_BACK_OFFS):
            for root in network.roots:
                is_warm = is_warm and flow[V, root] == inputs[case, V, root]
                flow[V, root] = inputs[case, V, root]
            for k in range(0 if is_warm else len(network.child)):
                flow[V, network.child[k]] = (
                    flow[V, network.parent[k]] * network.sent_ratio[k] * network.arrived_ratio[k]
                )
            if _converges(network, inputs[case], share, flow, tolerance):
                break
            share *= 1.0 if is_warm else _BACK_OFF
            is_warm = False
        solved[case] = share == 1.0


@subroutine
def _converges(network: Network, inputs: Matrix, share: float, flow: Matrix, tolerance: float) -> bool:
    p = flow[P]
    q = flow[Q]
    v = flow[V]
    current = flow[L]
    for _ in range(_MOST_SWEEPS):
        for bus in range(len(v)):
            p[bus] = share * inputs[P, bus] + network.conductance[bus] * v[bus]
            q[bus] = share * inputs[Q, bus] - network.susceptance[bus] * v[bus]
        for line in range(len(network.child) - 1, -1, -1):
            j = network.child[line]
            current[j] = (p[j] * p[j] + q[j] * q[j]) * (network.arrived_ratio[line] / v[j])
            p[j] += network.r[line] * current[j]
            q[j] += network.x[line] * current[j]
            p[network.parent[line]] += p[j]
            q[network.parent[line]] += q[j]
        change = 0.0
        lowest = 1.0
        for line in range(len(network.child)):
            j = network.child[line]
            r = network.r[line]
            x = network.x[line]
            drop = 2 * (r * p[j] + x * q[j]) - (r * r + x * x) * current[j]
            voltage = network.arrived_ratio[line] * (network.sent_ratio[line] * v[network.parent[line]] - drop)
            change = max(change, abs(voltage - v[j]))
            lowest = min(lowest, voltage)
            v[j] = voltage
        if not (lowest > _COLLAPSED and change < 1 / _COLLAPSED):
            return False
        if change < tolerance:
            return True
    return False


@compiled
def worst_peaks(
    cases: Indices,
    network: Network,
    flows: Cube,
    quantity: Indices,
    scale: Matrix,
    bound: Matrix,
    floor: Vector,
    peaks: Indices,
    violations: Matrix,
) -> None:
    """Finds, for each of `cases`, the limits that are violated by more than its `floor`, and than at any neighbour.

    Limit number kind x buses + bus says scale[kind, bus] x flow[quantity[kind], bus] <= bound[kind, bus]. Each row of
    `violations` keeps the worst of one case, and `peaks` their numbers, in the same order. Both come filled with -inf
    and -1.
    """
    buses = scale.shape[1]
    most = violations.shape[1]
    violation = np.empty(buses)
    is_peak = np.empty(buses, np.bool_)
    for i in range(len(cases)):
        for kind in range(len(quantity)):
            values = flows[cases[i], quantity[kind]]
            count = 0
            for bus in range(buses):
                violation[bus] = scale[kind, bus] * values[bus] - bound[kind, bus]
                is_peak[bus] = violation[bus] > floor[i]
                count += is_peak[bus]
            for line in range(len(network.child) if count else 0):
                child_is_worse = violation[network.child[line]] > violation[network.parent[line]]
                is_peak[network.parent[line] if child_is_worse else network.child[line]] = False
            for bus in range(buses if count else 0):
                if is_peak[bus]:
                    least = 0
                    for slot in range(most):
                        least = slot if violations[i, slot] < violations[i, least] else least
                    if violation[bus] > violations[i, least]:
                        violations[i, least] = violation[bus]
                        peaks[i * most + least] = kind * buses + bus
