"""The general solver, which takes each subproblem as one linear program."""
