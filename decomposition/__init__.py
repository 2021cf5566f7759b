"""Two-stage stochastic programs and the methods that solve them. This package knows nothing about power grids.

`problem/program.py` states the program and defines the terms, and `methods/benders.py` is the main method.
"""
