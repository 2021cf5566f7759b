"""The radial solver's loops over buses and lines, compiled by Numba.

A *case* is one step of one subproblem. Arrays by case have the case as their first axis, a quantity as their second
and the bus as their last. What belongs to a line is kept at the bus that it feeds. All is in per unit on 1 MVA.
"""
