"""Assessment: the limits that a grid breaks if nothing is curtailed or shed, found on the AC power flow itself.

`network` solves the flow under `planning.ac.conditions`, and `taps` sets the tap changers. `violations` sums up one
stage, and is the place to start reading. `relief` finds the limit that each build of a plan relieves.
"""
