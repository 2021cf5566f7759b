"""From a task to its result. `solve` has the steps of a run in their order, and `search` finds the best plan for it."""

from planning.planner.solve import Planner

__all__ = ["Planner"]
