"""Scenarios from measured time series."""
