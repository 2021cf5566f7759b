"""Finds the dispatch of the devices, by successive linear programming.

- `dispatcher` has the main loop. It alternates between the LPs of `device_lp` and the power flows of `linearisation`,
  which gives the LPs the `rows` that stand for the network. `warm_starts` says where it begins.
- `directions` keeps stores from charging and discharging at once. `diving` and `milps` search harder for the best
  directions.
- `search` runs those steps, and recovers when an LP is infeasible.
- `polishing` makes the final dispatch exactly AC feasible.
"""
