"""The report: one HTML file that works offline, and the figures in it."""
