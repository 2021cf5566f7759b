"""What each command does with its arguments. Each returns the exit code."""
