"""The methods that search for the best plan and prove a lower bound on its cost.

`benders`, `ph` and `monolith` are alternatives. `proving` and `integer_search` carry on from them where subproblems
are nonconvex or discrete, and `infeasibility` explains a program that has no solution.
"""
