"""The rows that stand for the network in the device LPs, and their multipliers.

A row approximates one function of one case's flow by a plane, T(inputs) = gradient . inputs + constant:

    T <= its own column, or T = it    for an output
    T <= bound + the case's excess    for a limit

The glossary in `planning/radial/__init__.py` defines member, case, function, bar and the other terms used here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.radial.network.grid import Configuration


@dataclass
class NetworkRows:
    """A table of rows, in the order of their cases. Each solve of the LPs writes the last three fields."""

    case: Ints
    function: Ints
    slot: Ints  # where `BatchFlows` stores the gradient
    constant: Floats
    offset: Floats  # T when all ports are 0
    is_equality: Mask
    slack_rounds: Ints  # for how many rounds the row has been slack
    # The status of the row's slack variable: BASIC if the row is slack, and AT_LOWER if it is tight. The simplex writes
    # each row as activity + slack = 0, so the slack is at its lower bound when the activity is at its upper one.
    status: Ints
    multiplier: Floats
    activity: Floats  # T at the LP's solution

    def __len__(self) -> int:
        return len(self.case)

    def __getitem__(self, chosen: np.ndarray) -> "NetworkRows":
        """Copies the rows that an array of indices or a mask chooses."""
        return NetworkRows(*(values[chosen] for values in vars(self).values()))

    def without(self, indices: Ints) -> "NetworkRows":
        return self[np.delete(np.arange(len(self)), indices)]

    def merged(self, other: "NetworkRows") -> "NetworkRows":
        """Returns the rows of both tables, in the order of their cases."""
        joined = NetworkRows.joined([self, other])
        return joined[np.argsort(joined.case, kind="stable")]

    @staticmethod
    def joined(tables: Sequence["NetworkRows"]) -> "NetworkRows":
        columns = (np.concatenate([getattr(table, field.name) for table in tables]) for field in fields(NetworkRows))
        return NetworkRows(*columns)


@dataclass(frozen=True)
class KeptRows:
    """The rows of one subproblem, kept for its next solve. Their cases are numbered as its steps."""

    configuration: Configuration  # the one in which they were linearised
    rows: NetworkRows
    gradients: Floats  # row x flattened input


@dataclass(frozen=True)
class NetworkDuals:
    """What the rows of some members add to their Lagrangians: the sum of each row times its multiplier.

    Members and cases are numbered from 0 among those members.
    """

    prices: Floats  # case x flattened input: lambda, kappa and mu at each bus, as `kernels.adjoint` defines them
    direct: Floats  # case x 2 x bus: the multipliers of the voltages that devices follow, and of the ratings
    constant: Floats  # by case: what the rows' constants and bounds add
    outputs: tuple[Ints, Ints]  # the member and the own column of each output's row
    output_multipliers: Floats  # by output's row

    def of(self, cases: Ints) -> "NetworkDuals":
        """Selects some cases. The outputs are not selected, so the result serves only for the network's terms."""
        return replace(self, prices=self.prices[cases], direct=self.direct[cases], constant=self.constant[cases])
