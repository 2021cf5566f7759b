"""Tests of the network equations and their limits."""
