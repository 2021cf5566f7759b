"""The general second-stage solver, which takes each subproblem as one linear program.

`solver` turns a request into a `batch`, and `kernel` answers that: by a basis that is already known where it can
(`bases`, `basis_pool`), and otherwise by HiGHS (`simplex`). `verify` checks the solutions that are reported.
"""
