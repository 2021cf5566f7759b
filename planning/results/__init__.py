"""What a run has found, as tables, files and a report."""
