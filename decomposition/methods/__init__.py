"""The methods that search for the best first-stage plan and bound it."""
