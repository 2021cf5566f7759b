"""The radial solver's loops over buses and lines, compiled by Numba.

- `sweep` solves the power flow, and finds the limits that it violates.
- `adjoint` differentiates the power flow.
- `ports` translates between the columns of the device LP and the network's inputs.
- `lagrangian` bounds the network's terms of the Lagrangian, over the ranges of flows that `flow_ranges` finds.

Most arrays are case x quantity x bus, where a case is one step of one subproblem. What belongs to a line is stored at
the bus that it feeds. All values are in per unit on 1 MVA, and voltages and currents are squared.
"""
