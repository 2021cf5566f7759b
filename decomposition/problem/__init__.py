"""Two-stage programs as arrays: the first stage, the recourse, cuts and risk."""
