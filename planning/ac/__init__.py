"""The exact AC power flow, the uncontrolled injections and the limits, and the independent check of a dispatch."""
