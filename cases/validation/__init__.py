"""Checks that span the tables of a study."""
