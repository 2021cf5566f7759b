"""The power system: a study, its investment and operation models, the AC check and the results.

`planner` is the place to start: it takes a `Task` through all the steps of a run, and returns its result.
"""
