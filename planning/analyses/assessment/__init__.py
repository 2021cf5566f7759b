"""Assessment: the limits that a grid breaks if nothing is curtailed or shed, found on the AC power flow itself.

`conditions` says what the devices feed in, `network` solves the flow, and `taps` sets the tap changers. `violations`
sums up one stage, and is the place to start reading. `relief` finds the limit that each build of a plan relieves.
"""
