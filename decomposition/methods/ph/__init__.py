"""Progressive hedging. `loop.py` states the method."""
