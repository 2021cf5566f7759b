"""Conversions between Pyomo models and the arrays that the solvers work on."""
