"""Benders cuts: their kinds, and how they are made from the subproblems' duals."""
