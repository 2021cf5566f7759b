"""Repairs a dispatch of the LP solver that fails the AC check: `search` has the method, `restrictions` its data."""
