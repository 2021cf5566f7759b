"""The network's terms of a proving cut: a lower bound on its Lagrangian over all AC flows, at any multipliers.

With the multipliers of `adjoint`, and eta for a rating, the terms of an arc from bus i to bus j are

    nu l - alpha P - beta Q + mu' s - eta rating^2,      alpha = lam_j - lam_i + 2 r mu',   beta likewise.

Every AC flow has l = (P^2 + Q^2) / s, with P, Q and s in known ranges. The least over P is bounded by a line in s:

- Where nu > 0, the term is convex, and P^2 / s >= 2 t P - t^2 s for any t.
- Elsewhere it is concave. It is least at an end of P's range, and concave in s there, so its chord lies below it.

That leaves a coefficient for each v, which is then put at the better end of its range. By weak duality the sum is a
lower bound whatever the multipliers are. Good ones only make it tight.

On a concave term, the bound's error grows with the square of the range. So the term is minimised only over the *core*
of the range, which `flow_ranges` explains. Beyond each end of the core, the term falls no faster than its chord to the
end of the range. That *rate* is returned, and the caller charges it to the devices that can move the flow so far.

A conductor that is not in use has multipliers that do not suit it, so even its convex term is least at an end of the
range. It is minimised over the core too. Otherwise an upgrade would be credited with flows that need load to be shed.

A tap changer's boost is priced among the devices. What its coefficient here differs by is bounded over its range.

In the arguments, `prices` is case x input x bus and holds lam, kap and mu. `multipliers` is case x 2 x bus, and holds
those that belong to no input.
"""

from typing import NamedTuple

import numpy as np

from decomposition.compiled.jit import Cube, Flags, Indices, Matrix, Unsigned, Vector, compiled, inlined
from planning.radial.kernels.adjoint import BY_S, CONSTANT, PLANE_COEFFICIENTS
from planning.radial.kernels.sweep import BOOST, P, Q, RadialNetwork, V, sending_voltage

OF_VOLTAGE, OF_RATING = range(2)  # the `multipliers`: the price of v where devices follow it, and eta

# The ends of the ranges. Quantity P, Q or V has its lower end at 2 x quantity, and its upper end next to that.
ENDS = 6
LEAST_P, MOST_P, LEAST_Q, MOST_Q, LEAST_V, MOST_V = range(ENDS)
FLOW_ENDS = 4  # those of P and Q alone, which are all that a core has

_LEAST_SPAN = 1e-9  # over a narrower range of s, the slope of a chord would be rounding noise


class Arcs(NamedTuple):
    """Every conductor that may feed a bus.

    An *option* is an arc that a plan may or may not use. The options that join the same two buses form a *corridor*.
    """

    # By arc.
    parent: Unsigned
    child: Unsigned
    r: Vector
    x: Vector
    sending_ratio: Vector
    receiving_ratio: Vector
    least_ratio: Vector
    most_ratio: Vector
    most_current_squared: Vector  # the square of its rating
    range_index: Unsigned  # where the ranges hold its P and Q, on their last axis
    option: Indices  # its number among the options, or -1 if it is always in use
    # By option.
    end_conductance: Vector  # to earth, at each end
    end_susceptance: Vector
    corridor: Indices
    may_open: Vector  # 1 where its corridor can be out of use, else 0
    # By bus: the shunts, without those of the options.
    conductance: Vector
    susceptance: Vector


@compiled
def least_lagrangian(
    arcs: Arcs,
    in_use: Vector,
    prices: Cube,
    multipliers: Cube,
    ranges: Cube,
    cores: Cube,
    uses_core: Flags,
    least: Matrix,
    rates: Cube,
) -> None:
    """Bounds the network's Lagrangian in each case from below, by an affine function of the options' use.

    `least` is case x (1 + option), and gets the constant and then the coefficients. The bound holds for any use of
    the options, and is tightest at `in_use`.

    `ranges` is case x end x bus, and `cores` and `rates` are case x flow end x bus. All three may have one entry for
    all cases instead. `rates` must be 0 on entry. An option that is not marked in `uses_core` takes its full range.
    """
    buses = prices.shape[2]
    by_voltage = np.empty(buses)  # the coefficient of each v
    option_slope = np.empty(len(in_use))  # each option's coefficient of its parent's v
    corridor_slope = np.empty(len(in_use))  # the mean of those over each corridor, weighted by use
    is_counted = np.empty(len(in_use), np.bool_)  # by corridor
    for case in range(len(prices)):
        price = prices[case]
        direct = multipliers[case]
        ends = ranges[min(case, len(ranges) - 1)]
        core = cores[min(case, len(ranges) - 1)]
        rate = rates[min(case, len(ranges) - 1)]
        if len(in_use):
            # The adjoint counts an option's shunt with its bus. Here it counts with its arc, so it is taken out of mu.
            price = price.copy()
            for arc in range(len(arcs.child)):
                option = arcs.option[arc]
                j = arcs.child[arc]
                if option >= 0:
                    shunt = arcs.end_conductance[option] * price[P, j] - arcs.end_susceptance[option] * price[Q, j]
                    price[V, j] -= in_use[option] * shunt / arcs.receiving_ratio[arc]
        for bus in range(buses):
            shunts = arcs.conductance[bus] * price[P, bus] - arcs.susceptance[bus] * price[Q, bus]
            by_voltage[bus] = shunts - price[V, bus] + direct[OF_VOLTAGE, bus]
        for option in range(len(in_use)):
            corridor_slope[option] = 0.0
            is_counted[option] = False

        # Minimise each arc's terms over its P and Q.
        total = 0.0
        for arc in range(len(arcs.child)):
            i = arcs.parent[arc]
            eta = direct[OF_RATING, arcs.child[arc]]
            option = arcs.option[arc]
            is_idle = option >= 0 and in_use[option] == 0
            own_core = core if option < 0 or uses_core[option] else ends
            convex_core = own_core if is_idle else ends
            constant, slope = _least_of_arc(arcs, arc, price, eta, ends, own_core, convex_core, rate)
            if option < 0:
                total += constant
                by_voltage[i] += slope
                continue
            if eta > 0 and in_use[option] < 1:  # another conductor has another rating, which may not bind
                other_constant, other_slope = _least_of_arc(arcs, arc, price, 0.0, ends, ends, ends, rate)
                middle = 0.5 * (ends[LEAST_V, i] + ends[MOST_V, i])
                if other_constant + other_slope * middle > constant + slope * middle:
                    constant = other_constant
                    slope = other_slope
            least[case, 1 + option] = constant
            option_slope[option] = slope
            corridor_slope[arcs.corridor[option]] += in_use[option] * slope

        # An option's slope multiplies both v and the option's use, which is bilinear. The corridor's mean slope is
        # added to the coefficient of v, and each option's difference from the mean is bounded over the range of v.
        # In a corridor with no option in use, `if_open` takes back the most that the mean slope can have added.
        if len(in_use):
            for arc in range(len(arcs.child)):
                option = arcs.option[arc]
                if option < 0:
                    continue
                i = arcs.parent[arc]
                mean = corridor_slope[arcs.corridor[option]]
                rest = option_slope[option] - mean
                if_open = arcs.may_open[option] * max(mean * ends[LEAST_V, i], mean * ends[MOST_V, i])
                least[case, 1 + option] += min(rest * ends[LEAST_V, i], rest * ends[MOST_V, i]) + if_open
                if not is_counted[arcs.corridor[option]]:
                    is_counted[arcs.corridor[option]] = True
                    by_voltage[i] += mean
                    total -= if_open

        # Put each v at the end of its range that gives the least.
        for bus in range(buses):
            total += min(by_voltage[bus] * ends[LEAST_V, bus], by_voltage[bus] * ends[MOST_V, bus])
        least[case, 0] = total


@inlined
def _least_of_arc(
    arcs: Arcs, arc: int, price: Matrix, eta: float, ends: Matrix, core: Matrix, convex_core: Matrix, rate: Matrix
) -> tuple[float, float]:
    """Bounds one arc's terms from below by a line in its parent's v, and returns its constant and its slope.

    A concave term is minimised over `core`, and a convex one over `convex_core`. The arc's entries in `rate` are raised
    to how fast its terms can fall outside that.
    """
    i = arcs.parent[arc]
    j = arcs.child[arc]
    r = arcs.r[arc]
    x = arcs.x[arc]
    mu = arcs.receiving_ratio[arc] * price[V, j]
    at_parent = 0.0
    option = arcs.option[arc]
    if option >= 0:
        mu += arcs.end_conductance[option] * price[P, j] - arcs.end_susceptance[option] * price[Q, j]
        at_parent = arcs.end_conductance[option] * price[P, i] - arcs.end_susceptance[option] * price[Q, i]
    nu = r * price[P, j] + x * price[Q, j] + (r * r + x * x) * mu + eta
    least_s = arcs.least_ratio[arc] * ends[LEAST_V, i]
    most_s = arcs.most_ratio[arc] * ends[MOST_V, i]
    per_least_s = 1 / least_s  # divisions take most of the time
    per_most_s = 1 / most_s
    has_tap_changer = arcs.least_ratio[arc] < arcs.most_ratio[arc]
    k = arcs.range_index[arc]
    constant = -eta * arcs.most_current_squared[arc]
    slope = mu + at_parent
    for axis in range(2):  # P and then Q
        impedance = x if axis == Q else r
        alpha = price[axis, j] - price[axis, i] + 2 * impedance * mu
        low = ends[2 * axis, k]
        high = ends[2 * axis + 1, k]
        if nu > 0:
            # The term is convex. Take the tangent at the best t = P / s that the ranges allow.
            core_low = convex_core[2 * axis, k]
            core_high = convex_core[2 * axis + 1, k]
            t = alpha / (2 * nu)
            t = max(t, min(core_low * per_least_s, core_low * per_most_s))
            t = min(t, max(core_high * per_least_s, core_high * per_most_s))
            by_flow = 2 * nu * t - alpha
            constant += min(by_flow * core_low, by_flow * core_high)
            slope -= nu * t * t
            if low < core_low:
                rate[2 * axis, k] = max(rate[2 * axis, k], by_flow)
            if high > core_high:
                rate[2 * axis + 1, k] = max(rate[2 * axis + 1, k], -by_flow)
            continue

        # The term is concave. Take its least over the core at both ends of s, and the chord between those.
        core_low = core[2 * axis, k]
        core_high = core[2 * axis + 1, k]
        at_least_s = min(
            (nu * core_low * per_least_s - alpha) * core_low, (nu * core_high * per_least_s - alpha) * core_high
        )
        at_most_s = min(
            (nu * core_low * per_most_s - alpha) * core_low, (nu * core_high * per_most_s - alpha) * core_high
        )
        chord = (at_most_s - at_least_s) / (most_s - least_s) if most_s - least_s > _LEAST_SPAN else 0.0
        constant += min(at_least_s - chord * least_s, at_most_s - chord * most_s)
        slope += chord
        if low < core_low:
            fall = max(nu * (low + core_low) * per_least_s, nu * (low + core_low) * per_most_s) - alpha
            rate[2 * axis, k] = max(rate[2 * axis, k], fall)
        if high > core_high:
            fall = alpha - min(nu * (high + core_high) * per_least_s, nu * (high + core_high) * per_most_s)
            rate[2 * axis + 1, k] = max(rate[2 * axis + 1, k], fall)
    if has_tap_changer:
        unpriced = (slope - at_parent - price[BOOST, j]) * ends[MOST_V, i]
        a = arcs.sending_ratio[arc]
        constant += min(unpriced * (arcs.least_ratio[arc] - a), unpriced * (arcs.most_ratio[arc] - a))
    return constant, arcs.sending_ratio[arc] * slope


@compiled
def concavities(network: RadialNetwork, prices: Cube, multipliers: Cube) -> Matrix:
    """Returns how concave each line's term is, as case x bus. That is -nu, or 0 where the term is convex."""
    concavity = np.zeros((len(prices), prices.shape[2]))
    for case in range(len(prices)):
        price = prices[case]
        for line in range(len(network.child)):
            j = network.child[line]
            r = network.r[line]
            x = network.x[line]
            nu = r * price[P, j] + x * price[Q, j] + (r * r + x * x) * network.receiving_ratio[line] * price[V, j]
            concavity[case, j] = max(-nu - multipliers[case, OF_RATING, j], 0.0)
    return concavity


@compiled
def bounding_planes(
    network: RadialNetwork, range_index: Unsigned, flows: Cube, concavity: Matrix, ranges: Cube, cores: Cube
) -> Cube:
    """Returns planes for l, as case x coefficient x bus, whose adjoint makes `least_lagrangian` tight.

    A convex line gets its tangent. Any other gets, for P and for Q, that facet of the concave envelope of P^2 / s over
    the core which is the lower at the present flow. `range_index` is by line.
    """
    planes = np.zeros((len(flows), PLANE_COEFFICIENTS, flows.shape[2]))
    for case in range(len(flows)):
        flow = flows[case]
        ends = ranges[min(case, len(ranges) - 1)]
        core = cores[min(case, len(ranges) - 1)]
        for line in range(len(network.child)):
            i = network.parent[line]
            j = network.child[line]
            s = sending_voltage(network, flow, line)
            least_s = network.least_ratio[line] * ends[LEAST_V, i]
            most_s = network.most_ratio[line] * ends[MOST_V, i]
            for axis in range(2):
                if concavity[case, j] == 0:
                    planes[case, axis, j] = 2 * flow[axis, j] / s
                    planes[case, BY_S, j] -= flow[axis, j] * flow[axis, j] / (s * s)
                    continue
                low = core[2 * axis, range_index[line]]
                high = core[2 * axis + 1, range_index[line]]
                chord = (low + high) * flow[axis, j] - low * high  # the secant of P^2 over the core
                # One facet contains the secant at the most s, and the other that at the least. These are their slopes.
                steep = max(low * low, high * high) / (least_s * most_s)
                gentle = min(low * low, high * high) / (least_s * most_s)
                facet_of_most_s = chord / most_s + steep * (most_s - s)
                facet_of_least_s = chord / least_s + gentle * (least_s - s)
                from_most_s = facet_of_most_s < facet_of_least_s
                base_s = most_s if from_most_s else least_s
                fall = steep if from_most_s else gentle
                planes[case, axis, j] = (low + high) / base_s
                planes[case, BY_S, j] -= fall
                planes[case, CONSTANT, j] += fall * base_s - low * high / base_s
    return planes
