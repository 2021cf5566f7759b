"""A study as Pyomo models of investment and of operation."""
