"""The exact AC power flow, the network's limits, and the independent check of a dispatch against both."""
