"""Subproblems with discrete decisions."""
