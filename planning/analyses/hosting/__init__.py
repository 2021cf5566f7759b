"""Hosting capacity: the most generation that a feeder takes, found on the AC power flow itself."""
