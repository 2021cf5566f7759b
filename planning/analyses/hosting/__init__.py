"""Hosting capacity: the most new generation, or load, that a feeder can take, found on the AC power flow itself.

`capacity` states the problem and leads to the three searches: `bisection`, `successive_lp` and `branch_exchange`.
"""
