"""The network's part of a proving cut: the least that its Lagrangian can be, at any multipliers.

With the multipliers of `adjoint`, and eta for a rating, the terms of an arc from bus i to bus j are

    nu l - alpha P - beta Q + mu' s - eta rating^2,      alpha = lam_j - lam_i + 2 r mu',   beta likewise.

Every AC flow has l = (P^2 + Q^2) / s, with P, Q and s in known ranges. The least over P is bounded by a line in s:

- Where nu > 0, the term is convex, and P^2 / s >= 2 t P - t^2 s for any t.
- Elsewhere it is concave. It is least at an end of P's range, and concave in s there, so its chord lies below it.

That leaves a coefficient for each v, which is then put at the better end of its range. By weak duality the sum is a
lower bound whatever the multipliers are. Good ones only make it tight.

A concave term loses the square of its range. So it is given only the *core* of that, which `flow_ranges` explains, and
beyond each end of the core it falls no faster than its chord to the end of the range. The caller is told that rate.
"""

from typing import NamedTuple

import numpy as np

from decomposition.compiled.jit import Cube, Indices, Matrix, Unsigned, Vector, compiled, inlined
from planning.radial.kernels.adjoint import BY_S, CONSTANT
from planning.radial.kernels.sweep import Network, P, Q, V

OF_VOLTAGE, OF_RATING = range(2)  # the multipliers that are no prices: of a device's view of a voltage, and eta
LEAST_P, MOST_P, LEAST_Q, MOST_Q, LEAST_V, MOST_V = range(6)  # the ends of the ranges


class Arcs(NamedTuple):
    """Every conductor that may feed a bus. The options that join the same two buses form a *corridor*."""

    parent: Unsigned
    child: Unsigned
    r: Vector
    x: Vector
    sent_ratio: Vector
    arrived_ratio: Vector
    most_current: Vector  # squared
    ranged_at: Unsigned  # the place of its P and Q in the ranges
    option: Indices  # or -1 if it is always in use
    # By option.
    end_conductance: Vector  # to earth, at each end
    end_susceptance: Vector
    corridor: Indices
    may_open: Vector  # 1 where its corridor can be out of use, else 0
    # By bus, without the options.
    conductance: Vector
    susceptance: Vector


@compiled
def least_lagrangian(
    arcs: Arcs, in_use: Vector, prices: Cube, multipliers: Cube, ranges: Cube, cores: Cube, least: Matrix, rates: Cube
) -> None:
    """A row of `least` gets a constant, and then a coefficient for each option. The bound is tightest at `in_use`.

    `ranges`, `cores` and `rates` have one entry for each case, or one for all. `rates` come as 0, and are by end.
    """
    buses = prices.shape[2]
    by_voltage = np.empty(buses)
    option_slope = np.empty(len(in_use))
    corridor_slope = np.empty(len(in_use))
    is_counted = np.empty(len(in_use), np.bool_)
    for case in range(len(prices)):
        price = prices[case]
        direct = multipliers[case]
        ends = ranges[min(case, len(ranges) - 1)]
        core = cores[min(case, len(ranges) - 1)]
        rate = rates[min(case, len(ranges) - 1)]
        if len(in_use):
            # An option's shunt is a part of its arc here, and was a part of its bus in the adjoint.
            price = price.copy()
            for arc in range(len(arcs.child)):
                option = arcs.option[arc]
                j = arcs.child[arc]
                if option >= 0:
                    shunt = arcs.end_conductance[option] * price[P, j] - arcs.end_susceptance[option] * price[Q, j]
                    price[V, j] -= in_use[option] * shunt / arcs.arrived_ratio[arc]
        for bus in range(buses):
            shunts = arcs.conductance[bus] * price[P, bus] - arcs.susceptance[bus] * price[Q, bus]
            by_voltage[bus] = shunts - price[V, bus] + direct[OF_VOLTAGE, bus]
        for option in range(len(in_use)):
            corridor_slope[option] = 0.0
            is_counted[option] = False

        total = 0.0
        for arc in range(len(arcs.child)):
            i = arcs.parent[arc]
            eta = direct[OF_RATING, arcs.child[arc]]
            constant, slope = _least_of_arc(arcs, arc, price, eta, ends, core, rate)
            option = arcs.option[arc]
            if option < 0:
                total += constant
                by_voltage[i] += slope
                continue
            if eta > 0:  # another conductor has another rating, which may not bind
                other_constant, other_slope = _least_of_arc(arcs, arc, price, 0.0, ends, core, rate)
                middle = 0.5 * (ends[LEAST_V, i] + ends[MOST_V, i])
                if in_use[option] < 1 and other_constant + other_slope * middle > constant + slope * middle:
                    constant = other_constant
                    slope = other_slope
            least[case, 1 + option] = constant
            option_slope[option] = slope
            corridor_slope[arcs.corridor[option]] += in_use[option] * slope

        # An option's slope multiplies v and its own use. The corridor's mean slope goes to v, and the rest is bounded.
        for arc in range(len(arcs.child) if len(in_use) else 0):
            option = arcs.option[arc]
            if option >= 0:
                i = arcs.parent[arc]
                mean = corridor_slope[arcs.corridor[option]]
                rest = option_slope[option] - mean
                if_open = arcs.may_open[option] * max(mean * ends[LEAST_V, i], mean * ends[MOST_V, i])
                least[case, 1 + option] += min(rest * ends[LEAST_V, i], rest * ends[MOST_V, i]) + if_open
                if not is_counted[arcs.corridor[option]]:
                    is_counted[arcs.corridor[option]] = True
                    by_voltage[i] += mean
                    total -= if_open
        for bus in range(buses):
            total += min(by_voltage[bus] * ends[LEAST_V, bus], by_voltage[bus] * ends[MOST_V, bus])
        least[case, 0] = total


@inlined
def _least_of_arc(
    arcs: Arcs, arc: int, price: Matrix, eta: float, ends: Matrix, core: Matrix, rate: Matrix
) -> tuple[float, float]:
    """A constant, and a slope in the parent's v."""
    i = arcs.parent[arc]
    j = arcs.child[arc]
    r = arcs.r[arc]
    x = arcs.x[arc]
    mu = arcs.arrived_ratio[arc] * price[V, j]
    at_parent = 0.0
    option = arcs.option[arc]
    if option >= 0:
        mu += arcs.end_conductance[option] * price[P, j] - arcs.end_susceptance[option] * price[Q, j]
        at_parent = arcs.end_conductance[option] * price[P, i] - arcs.end_susceptance[option] * price[Q, i]
    nu = r * price[P, j] + x * price[Q, j] + (r * r + x * x) * mu + eta
    least_s = arcs.sent_ratio[arc] * ends[LEAST_V, i]
    most_s = arcs.sent_ratio[arc] * ends[MOST_V, i]
    k = arcs.ranged_at[arc]
    constant = -eta * arcs.most_current[arc]
    slope = mu + at_parent
    for axis in range(2):
        alpha = price[axis, j] - price[axis, i] + 2 * (x if axis == Q else r) * mu
        low = ends[2 * axis, k]
        high = ends[2 * axis + 1, k]
        if nu > 0:
            t = alpha / (2 * nu)
            t = min(max(t, min(low / least_s, low / most_s)), max(high / least_s, high / most_s))
            constant += min((2 * nu * t - alpha) * low, (2 * nu * t - alpha) * high)
            slope -= nu * t * t
            continue
        core_low = core[2 * axis, k]
        core_high = core[2 * axis + 1, k]
        at_least_s = min((nu * core_low / least_s - alpha) * core_low, (nu * core_high / least_s - alpha) * core_high)
        at_most_s = min((nu * core_low / most_s - alpha) * core_low, (nu * core_high / most_s - alpha) * core_high)
        chord = (at_most_s - at_least_s) / (most_s - least_s) if most_s - least_s > 1e-9 else 0.0
        constant += min(at_least_s - chord * least_s, at_most_s - chord * most_s)
        slope += chord
        if low < core_low:
            fall = max(nu * (low + core_low) / least_s, nu * (low + core_low) / most_s) - alpha
            rate[2 * axis, k] = max(rate[2 * axis, k], fall)
        if high > core_high:
            fall = alpha - min(nu * (high + core_high) / least_s, nu * (high + core_high) / most_s)
            rate[2 * axis + 1, k] = max(rate[2 * axis + 1, k], fall)
    return constant, arcs.sent_ratio[arc] * slope


@compiled
def concavities(network: Network, prices: Cube, multipliers: Cube) -> Matrix:
    """By case and bus: -nu of the line that feeds it, or 0 where that is convex."""
    concavity = np.zeros((len(prices), prices.shape[2]))
    for case in range(len(prices)):
        price = prices[case]
        for line in range(len(network.child)):
            j = network.child[line]
            r = network.r[line]
            x = network.x[line]
            nu = r * price[P, j] + x * price[Q, j] + (r * r + x * x) * network.arrived_ratio[line] * price[V, j]
            concavity[case, j] = max(-nu - multipliers[case, OF_RATING, j], 0.0)
    return concavity


@compiled
def bounding_planes(
    network: Network, ranged_at: Unsigned, flows: Cube, concavity: Matrix, ranges: Cube, cores: Cube
) -> Cube:
    """For each case, the planes for l whose adjoint gives multipliers at which `least_lagrangian` is tight.

    A convex line gets its tangent. Any other gets, for P and for Q, that facet of the concave envelope of P^2 / s over
    the core which is the lower at the present flow. `ranged_at` is by line.
    """
    planes = np.zeros((len(flows), 4, flows.shape[2]))
    for at in range(len(flows)):
        flow = flows[at]
        ends = ranges[min(at, len(ranges) - 1)]
        core = cores[min(at, len(ranges) - 1)]
        for line in range(len(network.child)):
            i = network.parent[line]
            j = network.child[line]
            s = network.sent_ratio[line] * flow[V, i]
            least_s = network.sent_ratio[line] * ends[LEAST_V, i]
            most_s = network.sent_ratio[line] * ends[MOST_V, i]
            for axis in range(2):
                if concavity[at, j] == 0:
                    planes[at, axis, j] = 2 * flow[axis, j] / s
                    planes[at, BY_S, j] -= flow[axis, j] * flow[axis, j] / (s * s)
                    continue
                low = core[2 * axis, ranged_at[line]]
                high = core[2 * axis + 1, ranged_at[line]]
                chord = (low + high) * flow[axis, j] - low * high
                steep = max(low * low, high * high) / (least_s * most_s)
                gentle = min(low * low, high * high) / (least_s * most_s)
                from_most_s = chord / most_s + steep * (most_s - s) < chord / least_s + gentle * (least_s - s)
                anchor = most_s if from_most_s else least_s
                fall = steep if from_most_s else gentle
                planes[at, axis, j] = (low + high) / anchor
                planes[at, BY_S, j] -= fall
                planes[at, CONSTANT, j] += fall * anchor - low * high / anchor
    return planes
