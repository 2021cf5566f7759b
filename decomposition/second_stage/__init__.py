"""The subproblems: their costs, cuts and solutions at a first-stage point."""
