"""The radial solver: an LP of the devices alone, with the network as a function of their injections."""
