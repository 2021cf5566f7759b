"""Where studies come from: folders, imported networks, measured time series, a generator and the bundled cases."""
