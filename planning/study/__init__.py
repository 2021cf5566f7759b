"""A whole study: its devices, the shapes that its network can take, and a plan for it."""
