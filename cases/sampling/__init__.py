"""Makes the scenarios of a study from measured time series."""
