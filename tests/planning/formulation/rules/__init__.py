"""Tests of the operating rules: outages, reserves and yearly limits."""
