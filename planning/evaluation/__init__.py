"""A plan's final dispatch and AC check, summed up into its result."""
