"""A complete study: its devices, the radial configurations that its network can take, and a plan for it."""
