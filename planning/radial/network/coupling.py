"""Where the device LP and the network meet."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomposition.arrays import Floats, Ints, Sparse
from decomposition.compiled import batch_lp
from decomposition.compiled.jit import SparseRows, sparse_rows
from decomposition.problem.recourse import Products
from planning.radial.kernels.ports import Ports


@dataclass(frozen=True)
class Coupling:
    """A subproblem's inputs, for all its steps in a row, are `constants` x `terms` plus what its `ports` add."""

    ports: Ports
    constants: SparseRows
    terms: Products  # each a datum times a link
    # By step, kind and bus: the column that takes the value of a function, or for a limit its excess. Else -1.
    own_column: Ints
    loss_marker: Ints  # by step: a column that is 0, and costs what a loss does
    exclusive: Ints  # 2 x pair x step: the columns that may not both be positive
    options: Ints  # the links that say which options are in use

    @property
    def steps(self) -> int:
        return len(self.own_column)

    def constant_inputs(self, data: Floats, linking_variables: Floats) -> Floats:
        """By subproblem."""
        inputs = np.zeros((len(data), len(self.constants.start) - 1))
        terms = np.ascontiguousarray(self.terms.of(data, linking_variables))
        batch_lp.add_products(np.arange(len(data)), self.constants, terms, inputs)
        return inputs


def ports_of(inputs_by_column: Sparse, steps: int) -> Ports:
    """From the matrix that gives all steps' inputs."""
    entries = sparse.coo_array(inputs_by_column)
    columns = entries.shape[1]
    width = entries.shape[0] // steps
    step, place = np.divmod(entries.row.astype(int), width)
    keys, port = np.unique(step * columns + entries.col, return_inverse=True)
    return Ports(
        start=np.searchsorted(keys // columns, np.arange(steps + 1)),
        column=(keys % columns).astype(np.uint32),
        inputs=sparse_rows(sparse.csr_array((entries.data, (port, place)), shape=(len(keys), width))),
    )
