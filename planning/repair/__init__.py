"""The repair of a dispatch of the LP solver that fails the AC check."""
