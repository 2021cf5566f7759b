"""Says how the columns of the device LP enter the network, and which of them take their values from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Sparse
from decomposition.compiled import batch_lp
from decomposition.compiled.jit import SparseRows, sparse_rows
from decomposition.problem.recourse import Products
from planning.radial.kernels.ports import Ports
from planning.radial.kernels.sweep import V
from planning.radial.network.limits import FIRST_LIMIT


@dataclass(frozen=True)
class Coupling:
    """A subproblem's inputs are `constants` @ `terms`, plus what the LP's columns add through the `ports`."""

    ports: Ports
    constants: SparseRows  # (step x input x bus, flattened) x term
    terms: Products  # each is an entry of the subproblem's data times a linking variable
    # step x kind x bus: each function's own column, or -1. An output's column takes its value. All limits of a step
    # share one column, the *excess* by which they may be missed, which is 0 except in an elastic LP.
    own_column: Ints
    loss_marker: Ints  # by step: a column that is fixed at 0, and whose cost is that of a unit of losses
    exclusive: Ints  # side x pair x step: the charge and discharge columns, which may not both be positive
    options: Ints  # by option: the linking variable that says whether it is in use

    @property
    def steps(self) -> int:
        return len(self.own_column)

    @property
    def inputs(self) -> int:
        """The number of inputs at each bus."""
        steps, _, buses = self.own_column.shape
        return (len(self.constants.start) - 1) // (steps * buses)

    @cached_property
    def demand_columns(self) -> Ints:
        """The columns that move a demand, as opposed to a voltage."""
        inputs = self.ports.inputs
        port = np.repeat(np.arange(len(self.ports.column)), np.diff(inputs.start))  # by entry
        return np.unique(self.ports.column[port[inputs.column < V * self.own_column.shape[2]]]).astype(int)

    @property
    def excess_column(self) -> Ints:
        """The column of the excess, by step. All limits share it, so it is read off the first."""
        return self.own_column[:, FIRST_LIMIT, 0]

    def constant_inputs(self, data: Floats, linking_variables: Floats) -> Floats:
        """Returns the inputs when all ports are 0, as member x (step x input x bus, flattened)."""
        inputs = np.zeros((len(data), len(self.constants.start) - 1))
        terms = np.ascontiguousarray(self.terms.of(data, linking_variables))
        batch_lp.add_products(np.arange(len(data)), self.constants, terms, inputs)
        return inputs


def ports_of(inputs_by_column: Sparse, steps: int) -> Ports:
    """Finds the ports in a matrix of shape (step x input x bus, flattened) x column."""
    entries = sparse.coo_array(inputs_by_column)
    columns = entries.shape[1]
    inputs_per_step = entries.shape[0] // steps
    step, place_in_step = np.divmod(entries.row.astype(int), inputs_per_step)
    keys, port = np.unique(step * columns + entries.col, return_inverse=True)  # one key for each step and column
    inputs_by_port = sparse.csr_array((entries.data, (port, place_in_step)), shape=(len(keys), inputs_per_step))
    return Ports(
        start=np.searchsorted(keys // columns, np.arange(steps + 1)),
        column=(keys % columns).astype(np.uint32),
        inputs=sparse_rows(inputs_by_port),
    )
