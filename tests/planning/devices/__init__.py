"""Tests of the devices, most of them against hand calculations on a feeder of two buses."""
