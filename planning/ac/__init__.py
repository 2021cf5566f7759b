"""The exact AC power flow, and the independent check of a dispatch against it."""
