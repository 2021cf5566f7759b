"""Tests of the exact AC power flow."""
