"""Tests of the consumers whose demand can be steered."""
