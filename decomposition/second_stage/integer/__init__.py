"""Subproblems with discrete decisions, such as a genset that is on or off.

`discrete` is what the methods call. It chooses the discrete values by `rounding`, and by `milps` where that fails.
"""
