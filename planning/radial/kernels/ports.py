"""Between the columns of the device LP and the inputs of the network, which are linear in them.

A *port* is one column in one step in which it moves an input. Here a case's inputs, prices or gradients are one flat
row.
"""

from typing import NamedTuple

import numpy as np

from decomposition.compiled.batch_lp import IDLE
from decomposition.compiled.jit import CodeMatrix, Flags, Indices, Matrix, SparseRows, Unsigned, Vector, compiled

_NOISE = 1e-13


class Ports(NamedTuple):
    start: Indices  # of each step's
    column: Unsigned
    inputs: SparseRows  # by port: what one unit of its column adds to each input


@compiled
def move_inputs(members: Indices, ports: Ports, primal: Matrix, applied: Matrix, inputs: Matrix, moved: Flags) -> None:
    """Brings `inputs` from the ports' values in `applied` to those in `primal`, and marks the cases that change."""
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
    """For each row, gradients[slot] . inputs less its `own` column, in terms of the columns that are not idle."""
    steps = len(ports.start) - 1
    room = len(case)
    for row in range(len(case)):
        room += ports.start[case[row] % steps + 1] - ports.start[case[row] % steps]
    rows = SparseRows(np.zeros(len(case) + 1, np.int64), np.empty(room, np.uint32), np.empty(room))
    active = np.empty(len(ports.column), np.uint32)
    count = 0
    end = 0
    for row in range(len(case)):
        if row == 0 or case[row] != case[row - 1]:
            count = 0
            statuses = status[case[row] // steps]
            for port in range(np.uint64(ports.start[case[row] % steps]), np.uint64(ports.start[case[row] % steps + 1])):
                active[count] = port
                count += statuses[ports.column[port]] != IDLE
        gradient = gradients[slot[row]]
        for port in active[:count]:
            entry = 0.0
            for at in range(np.uint64(ports.inputs.start[port]), np.uint64(ports.inputs.start[port + 1])):
                entry += gradient[ports.inputs.column[at]] * ports.inputs.value[at]
            rows.column[end] = ports.column[port]
            rows.value[end] = entry
            end += abs(entry) > _NOISE
        rows.column[end] = own[row]
        rows.value[end] = -1.0
        end += 1
        rows.start[row + 1] = end
    return rows


@compiled
def dot_rows(gradients: Matrix, slot: Indices, inputs: Matrix, case: Indices) -> Vector:
    """For each row, gradients[slot] . inputs[case]."""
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
    """For each row, prices[case] += multiplier x gradients[slot]."""
    for row in range(len(case)):
        gradient = gradients[slot[row]]
        vector = prices[case[row]]
        weight = multiplier[row]
        for i in range(len(vector) if weight != 0.0 else 0):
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
