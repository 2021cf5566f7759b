"""Tests of studies whose convex relaxation is not exact."""
