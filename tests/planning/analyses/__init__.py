"""Tests of the analyses that solve a study several times."""
