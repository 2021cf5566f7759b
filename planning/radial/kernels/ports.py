"""Translates between the columns of the device LP and the inputs of the network, which are linear in them.

A *port* is a pair of a column and a step in which that column changes an input, such as a store's discharge at noon.
In this module a case's inputs are flattened to one row, of length inputs x buses, and so are prices and gradients.
`primal`, `cost` and `status` have one row for each member, and case number member x steps + step is one of its steps.
"""

from typing import NamedTuple

import numpy as np

from decomposition.compiled.batch_lp import INACTIVE
from decomposition.compiled.jit import CodeMatrix, Flags, Indices, Matrix, SparseRows, Unsigned, Vector, compiled

_NOISE = 1e-13  # a change or a coefficient below this is rounding noise, and is dropped


class Ports(NamedTuple):
    """The ports of a subproblem, in the order of their steps."""

    start: Indices  # step t has the ports from start[t] up to start[t + 1]
    column: Unsigned  # by port
    inputs: SparseRows  # port x flattened input: what one unit of the port's column adds


@compiled
def move_inputs(members: Indices, ports: Ports, primal: Matrix, applied: Matrix, inputs: Matrix, moved: Flags) -> None:
    """Updates `inputs` to the dispatch in `primal`, and marks the cases that change as `moved`.

    `applied` (member x port) holds the values that `inputs` reflects, so that only the changes need be added.
    """
    steps = len(ports.start) - 1
    for member in members:
        for step in range(steps):
            case = member * steps + step
            for port in range(np.uint64(ports.start[step]), np.uint64(ports.start[step + 1])):
                change = primal[member, ports.column[port]] - applied[member, port]
                if abs(change) > _NOISE:
                    applied[member, port] += change
                    moved[case] = True
                    for at in range(ports.inputs.start[port], ports.inputs.start[port + 1]):
                        inputs[case, ports.inputs.column[at]] += change * ports.inputs.value[at]


@compiled
def lp_rows(
    ports: Ports, status: CodeMatrix, gradients: Matrix, case: Indices, slot: Indices, own: Indices
) -> SparseRows:
    """Writes each row, gradients[slot] . inputs less its `own` column, in terms of the LP's active columns.

    The inputs' constant terms are left out. `case`, `slot` and `own` are by row.
    """
    steps = len(ports.start) - 1
    room = len(case)
    for row in range(len(case)):
        room += ports.start[case[row] % steps + 1] - ports.start[case[row] % steps]
    rows = SparseRows(np.zeros(len(case) + 1, np.int64), np.empty(room, np.uint32), np.empty(room))
    active = np.empty(
        len(ports.column), np.uint32
    )  # its first `count` are the present case's ports with active columns
    count = 0
    end = 0
    for row in range(len(case)):
        # Both filters below always write, and advance only for what they keep, so that they need no branch.
        if row == 0 or case[row] != case[row - 1]:
            count = 0
            statuses = status[case[row] // steps]
            step = case[row] % steps
            for port in range(np.uint64(ports.start[step]), np.uint64(ports.start[step + 1])):
                active[count] = port
                count += 1 if statuses[ports.column[port]] != INACTIVE else 0
        gradient = gradients[slot[row]]
        for port in active[:count]:
            entry = 0.0
            for at in range(np.uint64(ports.inputs.start[port]), np.uint64(ports.inputs.start[port + 1])):
                entry += gradient[ports.inputs.column[at]] * ports.inputs.value[at]
            rows.column[end] = ports.column[port]
            rows.value[end] = entry
            end += 1 if abs(entry) > _NOISE else 0
        rows.column[end] = own[row]
        rows.value[end] = -1.0
        end += 1
        rows.start[row + 1] = end
    return rows


@compiled
def dot_rows(gradients: Matrix, slot: Indices, inputs: Matrix, case: Indices) -> Vector:
    """Returns gradients[slot] . inputs[case] for each row."""
    products = np.empty(len(case))
    for row in range(len(case)):
        gradient = gradients[slot[row]]
        vector = inputs[case[row]]
        total = 0.0
        for i in range(len(vector)):
            total += gradient[i] * vector[i]
        products[row] = total
    return products


@compiled
def add_rows(gradients: Matrix, slot: Indices, multiplier: Vector, prices: Matrix, case: Indices) -> None:
    """Computes prices[case] += multiplier x gradients[slot] for each row."""
    for row in range(len(case)):
        gradient = gradients[slot[row]]
        vector = prices[case[row]]
        weight = multiplier[row]
        if weight != 0.0:
            for i in range(len(vector)):
                vector[i] += weight * gradient[i]


@compiled
def charge_ports(members: Indices, ports: Ports, prices: Matrix, cost: Matrix) -> None:
    """Adds to the cost of each port's column what its inputs cost at these prices."""
    steps = len(ports.start) - 1
    for member in members:
        for step in range(steps):
            price = prices[member * steps + step]
            for port in range(np.uint64(ports.start[step]), np.uint64(ports.start[step + 1])):
                total = 0.0
                for at in range(np.uint64(ports.inputs.start[port]), np.uint64(ports.inputs.start[port + 1])):
                    total += price[ports.inputs.column[at]] * ports.inputs.value[at]
                cost[member, ports.column[port]] += total
