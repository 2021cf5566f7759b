"""Makes the Benders cuts of subproblems whose dispatch has converged.

`proof` makes the local and the proving cut. It evaluates Lagrangian bounds with `dual_function`, over the flows that
`ranges` allows.
"""
