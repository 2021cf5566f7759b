"""The network as a function of the devices' injections."""
