"""Tests of how a study interprets its topology, scenarios, trends and futures, and a given plan."""
