"""Flexible demand: vehicles, buildings, heaters and demand response."""
