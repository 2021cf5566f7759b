"""The network in the operation model.

- `limits` writes the voltage limits of the buses and the ratings of the branches.
- `balance` writes the power balance of each bus and the voltage drop along each arc.
- `branch_flow` and `block_losses` are the two network models. Each relates an arc's current to its power.
- `envelope` bounds the flow that each arc can carry.

An arc is one conductor of a branch, directed from the bus that feeds it (its parent) to the bus that it feeds (its
child). It is optional if the first stage decides whether it is in use. Everything is in per unit on 1 MVA, and all
modules use these symbols:

    v       the squared voltage magnitude at a bus
    P, Q    the power that enters an arc at its parent
    l       the arc's squared current
    r, x    its resistance and reactance
    used    1 if it is in use, and 0 if not
"""
