"""The network's limits: the voltage band of each bus, and the rating of each branch.

With v a squared voltage and l a squared current, both are linear:

    low**2 <= v <= high**2          at each bus but the roots, whose voltage their source sets
    l <= rating**2 * used           on each arc

The rows are elastic, so that an infeasible study can be told which limit it misses, and by how much. Each is divided
by twice its limit, because (a**2 - limit**2) / (2 * limit) is about a - limit: its violation is then in pu or in MVA.

These rows belong to subproblems that hold the whole network in an LP. The radial solver enforces the same limits on
its own power flow, in `planning.radial.network.limits`, and `planning.ac` checks them. A substation writes its own
capacity and export limit, in `planning.devices`.
"""

from math import inf

from planning.devices.contract import Steps
from planning.formulation.builder import BlockBuilder
from planning.study.tree import Line

# The weight of a violation. It is above those of the devices' limits, so that a message names the device that breaks a
# network limit sooner than the limit itself.
LIMIT_WEIGHT = 1000.0

# The band at the end of an optional arc repeats that of its bus. It is heavier, so that the bus is named first.
_ARC_END_WEIGHT = 10 * LIMIT_WEIGHT


def limit_voltage(builder: BlockBuilder, bus: int, v: Steps) -> None:
    """Keeps the squared voltage of a bus within its band."""
    low, high = (builder.study.squared_voltages[:, bus] ** 0.5).tolist()
    too_low = builder.study.with_reserve("is below its voltage band", bus)
    too_high = builder.study.with_reserve("is above its voltage band", bus)
    builder.at_most(low / 2, v / (2 * low), too_low, "pu", LIMIT_WEIGHT)
    builder.at_most(v / (2 * high), high / 2, too_high, "pu", LIMIT_WEIGHT)


def limit_current(builder: BlockBuilder, line: Line, current_squared: Steps, used: Steps) -> None:
    """Keeps the current of an arc within its rating, if it has one."""
    rating = builder.study.usable_mva(line)
    if rating < inf:
        fault = builder.study.with_reserve("exceeds its rating", line.child)
        builder.at_most(current_squared / (2 * rating), rating / 2 * used, fault, "MVA", LIMIT_WEIGHT)


def limit_voltage_share(builder: BlockBuilder, bus: int, v_share: Steps, share: Steps) -> None:
    """Keeps a share of a bus's squared voltage within that share of its band: low**2 <= v_share / share <= high**2."""
    lowest_v, highest_v = builder.study.squared_voltages[:, bus].tolist()
    builder.at_most(lowest_v * share, v_share, "has an end below its voltage band", "pu squared", _ARC_END_WEIGHT)
    builder.at_most(v_share, highest_v * share, "has an end above its voltage band", "pu squared", _ARC_END_WEIGHT)
