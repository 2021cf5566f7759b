"""Seeded studies that combine every table and limit, and the checks that any correct result passes.

`make test` takes the first seeds. `python -m tests.generated FIRST LAST` takes any, and prints how the runs ended.
"""
