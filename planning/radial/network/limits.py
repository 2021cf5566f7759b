"""The kinds of function that the radial solver has rows for, and the network's limits among them.

The power flow gives the squared voltage v of each bus, and the squared current l of the line into it. Each limit is
written as  scale * quantity <= bound:

    high voltage      v / (2 high)    <=   high / 2
    low voltage      -v / (2 low)     <=  -low / 2
    current           l / (2 rating)  <=   rating / 2

Each is divided by twice its limit, because (a**2 - limit**2) / (2 * limit) is about a - limit: its violation is then in
pu or in MVA. The roots have no limits, since their source sets their voltage and no line feeds them.

`planning.formulation.networks.limits` writes the same limits for subproblems that hold the whole network in an LP.
"""

from enum import IntEnum

import numpy as np

from decomposition.arrays import Floats
from planning.radial.kernels.sweep import L, P, Q, V


class Kind(IntEnum):
    """The kinds of function that the device LP has rows for. Function number kind x buses + bus is that of one bus."""

    # The outputs.
    ACTIVE_SUPPLY = 0
    REACTIVE_SUPPLY = 1
    VOLTAGE = 2  # one that a device follows
    # The limits.
    HIGH_VOLTAGE = 3
    LOW_VOLTAGE = 4
    CURRENT = 5


FIRST_LIMIT = Kind.HIGH_VOLTAGE
QUANTITY = np.array([P, Q, V, V, V, L])  # by kind: the quantity of the flow that it is a multiple of
IS_CONVEX = np.array([True, True, False, False, True, True])  # by kind: whether it is convex in the demands


def scales_and_bounds(squared_voltages: Floats, child: np.ndarray, rating: Floats) -> tuple[Floats, Floats]:
    """Returns the scale and the bound of each function, both as kind x bus. An output has scale 1 and bound 0.

    `squared_voltages` is (lowest, highest) x bus. `child` and `rating` are by line.
    """
    buses = squared_voltages.shape[1]
    scale = np.ones((len(Kind), buses))
    bound = np.zeros((len(Kind), buses))
    bound[FIRST_LIMIT:] = np.inf
    low, high = np.sqrt(squared_voltages[:, child])

    scale[Kind.HIGH_VOLTAGE, child] = 1 / (2 * high)
    bound[Kind.HIGH_VOLTAGE, child] = high / 2
    scale[Kind.LOW_VOLTAGE, child] = -1 / (2 * low)
    bound[Kind.LOW_VOLTAGE, child] = -low / 2
    scale[Kind.CURRENT, child] = 1 / (2 * rating)
    bound[Kind.CURRENT, child] = rating / 2
    return scale, bound
