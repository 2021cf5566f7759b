"""Solves the subproblems at a first-stage point, for their costs, the gradients of those, and their solutions.

From the top down:

    subproblems     is what the methods call. It turns to `elastic` where a subproblem is infeasible.
    pricing         runs passes until the limits that couple a group's scenarios have their prices, by `dantzig_wolfe`.
    distribute      runs one *pass*: it solves every scenario of some groups once, spread over the ranks.
    solver          is the contract of a solver that works on one rank. `lp/` is the general one.

`integer/` adds subproblems with discrete decisions. `decomposition/cuts/` makes the gradients into cuts.
"""
