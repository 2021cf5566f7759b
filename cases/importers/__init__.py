"""Makes studies from the network files of pandapower and MATPOWER."""
