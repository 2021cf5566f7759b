"""A plan's final dispatch and AC check, summed up into its result.

`plan_evaluation` runs the plan, and keeps the `totals` of each stage. `yearly` and `spread` turn those into tables,
and `assemble` puts the result together.
"""
