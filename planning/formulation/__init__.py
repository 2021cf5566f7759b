"""A study as a two-stage program, written in Pyomo and compiled to arrays.

- `investment` is the first stage: what is built. `switching` adds the choice of a radial network to it.
- `operation` is the second stage: how one scenario is run. Each device, bus and branch writes a block of it with a
  `builder`, and the blocks share a `ledger`.
- `networks` has the power flow equations, the voltage band and the ratings.
- `rules` has the constraints that span devices, such as reserves and yearly limits.
- `model` puts these together, and compiles them.
"""
