"""Benders cuts. `from_duals` makes them, `grouping` says which scenarios share one, and `kinds` has their types."""
