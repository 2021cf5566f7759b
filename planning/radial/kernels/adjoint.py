"""The gradient of one quantity of a power flow in all its inputs, by one pass of the adjoint equations.

Each line's squared current is taken as a plane, l = dP P + dQ Q + ds s + l0. The tangent of (P^2 + Q^2) / s gives the
true gradient, and has l0 = 0. For a function f of the flow, let lam and kap be its derivatives in active and reactive
demand, mu in v, and nu in l. For the line from i to j, with mu' = b mu_j:

    nu    = r lam_j + x kap_j + (r^2 + x^2) mu' + df/dl
    lam_j = lam_i + nu dP - 2 r mu'
    kap_j = kap_i + nu dQ - 2 x mu'
    mu_i  = df/dv_i + g_i lam_i - b_i kap_i + the sum over the lines out of i of a (mu' + nu ds)

They are solved exactly, by eliminating from the leaves inwards. That leaves mu_j = m_j + A_j lam_j + B_j kap_j at each
bus, and a 2 x 2 system for (lam_j, kap_j) on each line. Only m depends on f, and only along the path to its bus.
"""

import numpy as np

from decomposition.compiled.jit import Cube, Indices, Matrix, Vector, compiled, subroutine
from planning.radial.kernels.sweep import L, Network, P, Q, V

BY_P, BY_Q, BY_S, CONSTANT = range(4)  # the coefficients of a plane


@compiled
def linearise(
    network: Network,
    flows: Cube,
    planes: Cube,
    plane: Indices,
    case: Indices,
    quantity: Indices,
    bus: Indices,
    scale: Vector,
    gradients: Cube,
    slot: Indices,
) -> Vector:
    """For each row, f = scale x flows[case, quantity, bus] as gradients[slot] . inputs + a constant, which it returns.

    The rows of one case are adjacent. They take the `planes` at index `plane`, or the tangents where that is -1.
    """
    buses = flows.shape[2]
    tangents = np.zeros((4, buses))
    by_price = np.empty((2, buses))  # A and B
    inverse = np.empty((len(network.child), 6))
    constants = np.zeros(len(case))
    for row in range(len(case)):
        slopes = tangents if plane[row] < 0 else planes[plane[row]]
        if row == 0 or case[row] != case[row - 1]:
            if plane[row] < 0:
                _tangents(network, flows[case[row]], tangents)
            _eliminate(network, slopes, by_price, inverse)
        gradient = gradients[slot[row]]
        _seed(network, slopes, inverse, quantity[row], bus[row], scale[row], gradient)
        _substitute(network, by_price, inverse, gradient)
        if plane[row] >= 0:
            constant = scale[row] * slopes[CONSTANT, bus[row]] if quantity[row] == L else 0.0
            for line in range(len(network.child)):
                j = network.child[line]
                r = network.r[line]
                x = network.x[line]
                nu = (
                    r * gradient[P, j]
                    + x * gradient[Q, j]
                    + (r * r + x * x) * network.arrived_ratio[line] * gradient[V, j]
                )
                constant += nu * slopes[CONSTANT, j]
            constants[row] = constant
    return constants


@subroutine
def _tangents(network: Network, flow: Matrix, slopes: Matrix) -> None:
    for line in range(len(network.child)):
        j = network.child[line]
        per_sent = 1 / (network.sent_ratio[line] * flow[V, network.parent[line]])
        slopes[BY_P, j] = 2 * flow[P, j] * per_sent
        slopes[BY_Q, j] = 2 * flow[Q, j] * per_sent
        slopes[BY_S, j] = -(flow[P, j] * flow[P, j] + flow[Q, j] * flow[Q, j]) * per_sent * per_sent


@subroutine
def _eliminate(network: Network, slopes: Matrix, by_price: Matrix, inverse: Matrix) -> None:
    """A line's row of `inverse` gets that of its 2 x 2 system, and then what the right-hand sides add to mu_i."""
    for bus in range(by_price.shape[1]):
        by_price[P, bus] = network.conductance[bus]
        by_price[Q, bus] = -network.susceptance[bus]
    for line in range(len(network.child) - 1, -1, -1):
        j = network.child[line]
        r = network.r[line]
        x = network.x[line]
        mu_by_lam = network.arrived_ratio[line] * by_price[P, j]
        mu_by_kap = network.arrived_ratio[line] * by_price[Q, j]
        nu_by_lam = r + (r * r + x * x) * mu_by_lam
        nu_by_kap = x + (r * r + x * x) * mu_by_kap
        pp = 1 - slopes[BY_P, j] * nu_by_lam + 2 * r * mu_by_lam
        pq = -slopes[BY_P, j] * nu_by_kap + 2 * r * mu_by_kap
        qp = -slopes[BY_Q, j] * nu_by_lam + 2 * x * mu_by_lam
        qq = 1 - slopes[BY_Q, j] * nu_by_kap + 2 * x * mu_by_kap
        per_determinant = 1 / (pp * qq - pq * qp)
        inverse[line, 0] = qq * per_determinant
        inverse[line, 1] = -pq * per_determinant
        inverse[line, 2] = -qp * per_determinant
        inverse[line, 3] = pp * per_determinant
        up_by_lam = network.sent_ratio[line] * (mu_by_lam + slopes[BY_S, j] * nu_by_lam)
        up_by_kap = network.sent_ratio[line] * (mu_by_kap + slopes[BY_S, j] * nu_by_kap)
        inverse[line, 4] = up_by_lam * inverse[line, 0] + up_by_kap * inverse[line, 2]
        inverse[line, 5] = up_by_lam * inverse[line, 1] + up_by_kap * inverse[line, 3]
        by_price[P, network.parent[line]] += inverse[line, 4]
        by_price[Q, network.parent[line]] += inverse[line, 5]


@subroutine
def _seed(
    network: Network, slopes: Matrix, inverse: Matrix, quantity: int, bus: int, scale: float, gradient: Matrix
) -> None:
    """Leaves the two right-hand sides of each line, and m, in `gradient`."""
    for i in range(gradient.shape[1]):
        gradient[P, i] = 0.0
        gradient[Q, i] = 0.0
        gradient[V, i] = 0.0
    if quantity != L:
        gradient[quantity, bus] = scale
    direct = scale if quantity == L else 0.0  # df/dl
    line = network.line_into[bus]
    while line >= 0:
        j = network.child[line]
        r = network.r[line]
        x = network.x[line]
        mu = network.arrived_ratio[line] * gradient[V, j]
        nu = (r * r + x * x) * mu + direct
        gradient[P, j] = slopes[BY_P, j] * nu - 2 * r * mu
        gradient[Q, j] = slopes[BY_Q, j] * nu - 2 * x * mu
        through_prices = inverse[line, 4] * gradient[P, j] + inverse[line, 5] * gradient[Q, j]
        gradient[V, network.parent[line]] = through_prices + network.sent_ratio[line] * (mu + slopes[BY_S, j] * nu)
        direct = 0.0
        line = network.line_into[network.parent[line]]


@subroutine
def _substitute(network: Network, by_price: Matrix, inverse: Matrix, gradient: Matrix) -> None:
    lam = gradient[P]
    kap = gradient[Q]
    for line in range(len(network.child)):
        j = network.child[line]
        active = lam[network.parent[line]] + lam[j]
        reactive = kap[network.parent[line]] + kap[j]
        lam[j] = inverse[line, 0] * active + inverse[line, 1] * reactive
        kap[j] = inverse[line, 2] * active + inverse[line, 3] * reactive
    for bus in range(len(lam)):
        gradient[V, bus] += by_price[P, bus] * lam[bus] + by_price[Q, bus] * kap[bus]
