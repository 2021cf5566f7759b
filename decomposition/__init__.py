"""Two-stage programs and how to solve them. Nothing in here knows a bus or a battery."""
