"""Tests of the constraints that span devices: investment, the network, operating rules and switching."""
