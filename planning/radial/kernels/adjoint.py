"""Differentiates one quantity of a power flow in all its inputs, by one pass of the adjoint equations.

The notation is that of `sweep`. Each line's squared current is taken as a plane, l = dP P + dQ Q + ds s + l0. The
tangent of (P^2 + Q^2) / s gives the true gradient, and has l0 = 0. For a function f of the flow, let lam and kap be its
derivatives in active and reactive demand, mu in v, and nu in l. For the line from i to j, with mu' = b mu_j:

    nu    = r lam_j + x kap_j + (r^2 + x^2) mu' + df/dl
    lam_j = lam_i + nu dP - 2 r mu'
    kap_j = kap_i + nu dQ - 2 x mu'
    mu_i  = df/dv_i + g_i lam_i - b_i kap_i + the sum over the lines out of i of a (mu' + nu ds)

The derivative in a line's boost is mu' + nu ds.

They are solved exactly, by eliminating from the leaves inwards. That leaves mu_j = m_j + A_j lam_j + B_j kap_j at each
bus, and a 2 x 2 system for (lam_j, kap_j) on each line. Only m depends on f, and only along the path to its bus.
"""

import numpy as np

from decomposition.compiled.jit import Cube, Indices, Matrix, Vector, compiled, subroutine
from planning.radial.kernels.sweep import BOOST, INPUTS, SUSCEPTANCE, L, P, Q, RadialNetwork, V, sending_voltage

PLANE_COEFFICIENTS = 4
BY_P, BY_Q, BY_S, CONSTANT = range(PLANE_COEFFICIENTS)  # dP, dQ, ds and l0

# What the elimination leaves for each line: the inverse of its 2 x 2 system, row by row, and then what a unit of each
# right-hand side of that system adds to the parent's mu.
_FACTORS = 6
_PP, _PQ, _QP, _QQ, _UP_BY_P, _UP_BY_Q = range(_FACTORS)


@compiled
def linearise(
    network: RadialNetwork,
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
    """Linearises one function for each row, as f = gradients[slot] . inputs + constant, and returns the constants.

    The function is f = scale x flows[case, quantity, bus]. All one-dimensional arguments are by row, and the rows of
    one case must be adjacent. `gradients` is slot x input x bus, and gets lam, kap and mu.

    `planes` is plane x coefficient x bus. A row takes the lines' planes from planes[plane], or their tangents if its
    `plane` is -1. With tangents the constant is 0.
    """
    buses = flows.shape[2]
    tangents = np.zeros((PLANE_COEFFICIENTS, buses))
    mu_slopes = np.empty((2, buses))  # A and B
    factors = np.empty((len(network.child), _FACTORS))
    constants = np.zeros(len(case))
    for row in range(len(case)):
        slopes = tangents if plane[row] < 0 else planes[plane[row]]
        if row == 0 or case[row] != case[row - 1]:  # the elimination serves all rows of a case
            if plane[row] < 0:
                _tangents(network, flows[case[row]], tangents)
            _eliminate(network, flows[case[row]], slopes, mu_slopes, factors)
        gradient = gradients[slot[row]]
        _seed(network, slopes, factors, quantity[row], bus[row], scale[row], gradient)
        _substitute(network, mu_slopes, factors, gradient)
        if plane[row] < 0 and len(gradient) == INPUTS:
            continue

        # The constant is the sum of nu l0 over the lines, and each boost has its price.
        gradient[BOOST:] = 0.0
        for line in range(len(network.child)):
            j = network.child[line]
            r = network.r[line]
            x = network.x[line]
            mu = network.receiving_ratio[line] * gradient[V, j]
            nu = r * gradient[P, j] + x * gradient[Q, j] + (r * r + x * x) * mu
            if quantity[row] == L and bus[row] == j:
                nu += scale[row]
            constants[row] += nu * slopes[CONSTANT, j]
            if network.least_ratio[line] < network.most_ratio[line]:
                gradient[BOOST, j] = mu + nu * slopes[BY_S, j]
    return constants


@subroutine
def _tangents(network: RadialNetwork, flow: Matrix, slopes: Matrix) -> None:
    """Fills `slopes` (coefficient x bus) with each line's tangent of l = (P^2 + Q^2) / s."""
    for line in range(len(network.child)):
        j = network.child[line]
        inverse_s = 1 / sending_voltage(network, flow, line)
        slopes[BY_P, j] = 2 * flow[P, j] * inverse_s
        slopes[BY_Q, j] = 2 * flow[Q, j] * inverse_s
        slopes[BY_S, j] = -(flow[P, j] * flow[P, j] + flow[Q, j] * flow[Q, j]) * inverse_s * inverse_s


@subroutine
def _eliminate(network: RadialNetwork, flow: Matrix, slopes: Matrix, mu_slopes: Matrix, factors: Matrix) -> None:
    """Eliminates from the leaves inwards. It fills `mu_slopes` with A and B, and `factors` (line x factor)."""
    for bus in range(mu_slopes.shape[1]):
        mu_slopes[P, bus] = network.conductance[bus]
        mu_slopes[Q, bus] = -network.susceptance[bus]
        if len(flow) > SUSCEPTANCE:
            mu_slopes[Q, bus] -= flow[SUSCEPTANCE, bus]
    for line in range(len(network.child) - 1, -1, -1):
        j = network.child[line]
        r = network.r[line]
        x = network.x[line]
        # The derivatives of mu' and nu in lam_j and kap_j.
        mu_by_lam = network.receiving_ratio[line] * mu_slopes[P, j]
        mu_by_kap = network.receiving_ratio[line] * mu_slopes[Q, j]
        nu_by_lam = r + (r * r + x * x) * mu_by_lam
        nu_by_kap = x + (r * r + x * x) * mu_by_kap
        # The matrix of the system for (lam_j, kap_j), and its inverse.
        pp = 1 - slopes[BY_P, j] * nu_by_lam + 2 * r * mu_by_lam
        pq = -slopes[BY_P, j] * nu_by_kap + 2 * r * mu_by_kap
        qp = -slopes[BY_Q, j] * nu_by_lam + 2 * x * mu_by_lam
        qq = 1 - slopes[BY_Q, j] * nu_by_kap + 2 * x * mu_by_kap
        per_determinant = 1 / (pp * qq - pq * qp)
        factors[line, _PP] = qq * per_determinant
        factors[line, _PQ] = -pq * per_determinant
        factors[line, _QP] = -qp * per_determinant
        factors[line, _QQ] = pp * per_determinant
        # The line adds a (mu' + nu ds) to its parent's mu.
        up_by_lam = network.sending_ratio[line] * (mu_by_lam + slopes[BY_S, j] * nu_by_lam)
        up_by_kap = network.sending_ratio[line] * (mu_by_kap + slopes[BY_S, j] * nu_by_kap)
        factors[line, _UP_BY_P] = up_by_lam * factors[line, _PP] + up_by_kap * factors[line, _QP]
        factors[line, _UP_BY_Q] = up_by_lam * factors[line, _PQ] + up_by_kap * factors[line, _QQ]
        mu_slopes[P, network.parent[line]] += factors[line, _UP_BY_P]
        mu_slopes[Q, network.parent[line]] += factors[line, _UP_BY_Q]


@subroutine
def _seed(
    network: RadialNetwork, slopes: Matrix, factors: Matrix, quantity: int, bus: int, scale: float, gradient: Matrix
) -> None:
    """Carries the terms that depend on f along the path from its bus to the root.

    It leaves the two right-hand sides of each line's system in gradient[P] and gradient[Q], and m in gradient[V].
    """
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
        mu = network.receiving_ratio[line] * gradient[V, j]
        nu = (r * r + x * x) * mu + direct
        gradient[P, j] = slopes[BY_P, j] * nu - 2 * r * mu
        gradient[Q, j] = slopes[BY_Q, j] * nu - 2 * x * mu
        through_prices = factors[line, _UP_BY_P] * gradient[P, j] + factors[line, _UP_BY_Q] * gradient[Q, j]
        gradient[V, network.parent[line]] = through_prices + network.sending_ratio[line] * (mu + slopes[BY_S, j] * nu)
        direct = 0.0
        line = network.line_into[network.parent[line]]


@subroutine
def _substitute(network: RadialNetwork, mu_slopes: Matrix, factors: Matrix, gradient: Matrix) -> None:
    """Substitutes from the roots outwards, which turns what `_seed` has left in `gradient` into lam, kap and mu."""
    lam = gradient[P]
    kap = gradient[Q]
    for line in range(len(network.child)):
        j = network.child[line]
        active = lam[network.parent[line]] + lam[j]
        reactive = kap[network.parent[line]] + kap[j]
        lam[j] = factors[line, _PP] * active + factors[line, _PQ] * reactive
        kap[j] = factors[line, _QP] * active + factors[line, _QQ] * reactive
    for bus in range(len(lam)):
        gradient[V, bus] += mu_slopes[P, bus] * lam[bus] + mu_slopes[Q, bus] * kap[bus]
