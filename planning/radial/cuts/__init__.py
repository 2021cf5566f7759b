"""The local cut and the proving cut of a subproblem whose dispatch has converged."""
