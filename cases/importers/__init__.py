"""Studies from the network files of other programs."""
