"""The search for the best plan where many conductors are on offer. Start reading at `search`."""
