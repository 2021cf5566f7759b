"""Flexible demand: electric vehicles, buildings, storage heaters and demand response."""
