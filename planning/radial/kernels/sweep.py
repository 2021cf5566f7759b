"""The AC power flow of a radial network, by backward/forward sweeps of the branch flow equations.

A line from bus i to bus j carries P and Q at its sending end, and l is its squared current. With squared voltages v
and squared tap ratios a and b, its impedance sees s = a v_i at one end and v_j / b at the other. Bus j has a shunt of
conductance g_j and susceptance b_j. Then (Baran and Wu, IEEE Trans. Power Delivery 4, 1989):

    P - r l = demand_j + g_j v_j + the P of the lines out of j         and likewise for Q, with x and -b_j
    v_j / b = s - 2 (r P + x Q) + (r^2 + x^2) l
    l s = P^2 + Q^2

An on-load tap changer adds a *boost* to s. As an input, it leaves the equations as linear in v as they were. Q(U)
control adds a susceptance that differs from case to case. That input has no price, since no decision moves it.

The backward sweep adds up the flows from the leaves to the roots, at given voltages. The forward sweep updates the
voltages from the roots to the leaves. The two alternate until the voltages no longer change.
"""

from typing import NamedTuple

import numpy as np

from decomposition.compiled.jit import Cube, Flags, Indices, Matrix, Unsigned, Vector, compiled, inlined, subroutine

QUANTITIES = 4
P, Q, V, L = range(QUANTITIES)  # the quantities of a flow. At a root, P and Q are what it is supplied with
INPUTS = 3  # the inputs are indexed by the first three: the demands P and Q at each bus, and V at each root
BOOST = 3  # a network with tap changers has this further input, at the child of each line that has one
SUSCEPTANCE = 4  # one with Q(U) control has both further inputs. Its flows keep a copy of this one, at the same index

EXACT = 1e-10  # the change in v at which the sweeps stop, for a flow whose cost or feasibility counts
ROUGH = 1e-6  # the same for a flow that is only linearised or estimated, which saves sweeps
_MOST_SWEEPS = 80  # sweeps converge ever more slowly near voltage collapse, so this sets how near a flow may be
_COLLAPSED = 0.1  # a v below this, or above its reciprocal, is taken as divergence
_BACK_OFF = 0.7  # scales a demand that has no solution. Nearer to 1 ends nearer to collapse, but takes more tries
_MOST_BACK_OFFS = 60  # by then next to no demand is left


class RadialNetwork(NamedTuple):
    """A forest of lines, in which each line is listed after the one that feeds it."""

    roots: Unsigned  # the buses that are supplied from outside
    # By line.
    parent: Unsigned  # the bus i
    child: Unsigned  # the bus j
    r: Vector
    x: Vector
    sending_ratio: Vector  # a
    receiving_ratio: Vector  # b
    least_ratio: Vector  # of s to v_i. Both equal a, unless the line has a tap changer
    most_ratio: Vector
    # By bus.
    line_into: Indices  # the line that feeds it, or -1 at a root
    conductance: Vector  # to earth
    susceptance: Vector


@compiled
def sweep(cases: Indices, network: RadialNetwork, inputs: Cube, flows: Cube, solved: Flags, tolerance: float) -> None:
    """Solves the power flows of `cases`, and updates `flows` and `solved` in place.

    `inputs` is case x input x bus, and `flows` is case x quantity x bus. A case that was `solved` starts from its last
    voltages, unless that of a root has changed. Any other starts from a flat profile.

    If a case has no solution, its demand is scaled down until it has one. It gets that flow, but is not `solved`.
    """
    controlled_q = np.empty(flows.shape[2])
    for case in cases:
        flow = flows[case]
        share = 1.0
        is_warm = solved[case]
        for _ in range(_MOST_BACK_OFFS):
            for root in network.roots:
                is_warm = is_warm and flow[V, root] == inputs[case, V, root]
                flow[V, root] = inputs[case, V, root]
            if not is_warm:
                for line in range(len(network.child)):
                    sending = flow[V, network.parent[line]] * network.sending_ratio[line]
                    if inputs.shape[1] > BOOST:
                        sending += inputs[case, BOOST, network.child[line]]
                    flow[V, network.child[line]] = sending * network.receiving_ratio[line]
            if _converges(network, inputs[case], share, flow, tolerance, controlled_q):
                break
            if not is_warm:  # after a warm start, the same demand is first tried from a flat profile
                share *= _BACK_OFF
            is_warm = False
        solved[case] = share == 1.0


@subroutine
def _converges(
    network: RadialNetwork, inputs: Matrix, share: float, flow: Matrix, tolerance: float, controlled_q: Vector
) -> bool:
    """Sweeps one case at this share of its demand, from the voltages in `flow`, and says whether it converged.

    `controlled_q` is room for what the susceptance among the inputs supplies at each bus.
    """
    p = flow[P]
    q = flow[Q]
    v = flow[V]
    current_squared = flow[L]
    has_control = len(inputs) > SUSCEPTANCE
    damping = 1.0
    if has_control:
        for bus in range(len(v)):
            flow[SUSCEPTANCE, bus] = share * inputs[SUSCEPTANCE, bus]
            controlled_q[bus] = flow[SUSCEPTANCE, bus] * v[bus]
        damping = _damping(network, flow[SUSCEPTANCE], p, q)
    for _ in range(_MOST_SWEEPS):
        # The backward sweep. Until its line's losses are added, p[j] is the flow at the receiving end.
        for bus in range(len(v)):
            p[bus] = share * inputs[P, bus] + network.conductance[bus] * v[bus]
            q[bus] = share * inputs[Q, bus] - network.susceptance[bus] * v[bus]
        if has_control:
            for bus in range(len(v)):
                controlled_q[bus] += damping * (flow[SUSCEPTANCE, bus] * v[bus] - controlled_q[bus])
                q[bus] -= controlled_q[bus]
        for line in range(len(network.child) - 1, -1, -1):
            j = network.child[line]
            current_squared[j] = (p[j] * p[j] + q[j] * q[j]) * (network.receiving_ratio[line] / v[j])
            p[j] += network.r[line] * current_squared[j]
            q[j] += network.x[line] * current_squared[j]
            p[network.parent[line]] += p[j]
            q[network.parent[line]] += q[j]

        # The forward sweep.
        change = 0.0
        for line in range(len(network.child)):
            j = network.child[line]
            r = network.r[line]
            x = network.x[line]
            drop = 2 * (r * p[j] + x * q[j]) - (r * r + x * x) * current_squared[j]
            if len(inputs) > BOOST:
                drop -= inputs[BOOST, j]
            voltage = network.receiving_ratio[line] * (network.sending_ratio[line] * v[network.parent[line]] - drop)
            change = max(change, abs(voltage - v[j]))
            v[j] = voltage
            if not _COLLAPSED < voltage < 1 / _COLLAPSED:  # written so that NaN fails too
                return False
        if change < tolerance:
            return True
    return False


@subroutine
def _damping(network: RadialNetwork, susceptance: Vector, beyond: Vector, gain: Vector) -> float:
    """Returns the share of its update that Q(U) control takes in each sweep. The last two arguments are overwritten.

    A rise of every v by 1 makes the control lower each by at most the loop gain G. Above G = 1, whole updates would
    oscillate for ever. With the share 2 / (2 + G), the error shrinks by the factor G / (2 + G).
    """
    for bus in range(len(susceptance)):
        beyond[bus] = -susceptance[bus]
        gain[bus] = 0.0
    for line in range(len(network.child) - 1, -1, -1):
        beyond[network.parent[line]] += beyond[network.child[line]]
    most_gain = 0.0
    for line in range(len(network.child)):
        j = network.child[line]
        gain[j] = gain[network.parent[line]] + 2 * network.x[line] * beyond[j]
        most_gain = max(most_gain, gain[j])
    return 2 / (2 + most_gain)


@inlined
def sending_voltage(network: RadialNetwork, flow: Matrix, line: int) -> float:
    """Returns a line's s. A flow does not hold the boost, so behind a tap changer that is worked out from v_j."""
    if network.least_ratio[line] == network.most_ratio[line]:
        return float(network.sending_ratio[line] * flow[V, network.parent[line]])
    j = network.child[line]
    r = network.r[line]
    x = network.x[line]
    drop = 2 * (r * flow[P, j] + x * flow[Q, j]) - (r * r + x * x) * flow[L, j]
    return float(flow[V, j] / network.receiving_ratio[line] + drop)


@compiled
def worst_peaks(
    cases: Indices,
    network: RadialNetwork,
    flows: Cube,
    quantity: Indices,
    scale: Matrix,
    bound: Matrix,
    floor: Vector,
    peaks: Indices,
    violations: Matrix,
) -> None:
    """Finds the worst peaks among the limits of each of `cases`.

    Limit number kind x buses + bus says scale[kind, bus] x flow[quantity[kind], bus] <= bound[kind, bus]. It is a
    *peak* if its violation exceeds the case's `floor`, and also that of the same limit at each neighbouring bus.

    `violations` is len(cases) x slot, and gets the largest violations, in no order. `peaks` is the same shape
    flattened, and gets their limits' numbers. The caller fills the two with -inf and -1, which remain in unused slots.
    """
    buses = scale.shape[1]
    slots = violations.shape[1]
    violation = np.empty(buses)
    is_peak = np.empty(buses, np.bool_)
    for i in range(len(cases)):
        for kind in range(len(quantity)):
            values = flows[cases[i], quantity[kind]]
            count = 0
            for bus in range(buses):
                violation[bus] = scale[kind, bus] * values[bus] - bound[kind, bus]
                is_peak[bus] = violation[bus] > floor[i]
                count += 1 if is_peak[bus] else 0
            if count == 0:
                continue
            for line in range(len(network.child)):  # of two neighbours, only the worse can be a peak
                child_is_worse = violation[network.child[line]] > violation[network.parent[line]]
                is_peak[network.parent[line] if child_is_worse else network.child[line]] = False
            for bus in range(buses):  # a peak displaces the mildest one so far, if it is worse
                if is_peak[bus]:
                    mildest = 0
                    for slot in range(slots):
                        mildest = slot if violations[i, slot] < violations[i, mildest] else mildest
                    if violation[bus] > violations[i, mildest]:
                        violations[i, mildest] = violation[bus]
                        peaks[i * slots + mildest] = kind * buses + bus
