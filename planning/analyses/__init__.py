"""Questions other than the best plan: hosting capacity, trade-offs and the value of information."""
