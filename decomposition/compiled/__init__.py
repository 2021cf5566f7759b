"""Linear programming in compiled loops, for LPs so small that calling a library would take longer than solving them.

- `batch_lp` is the entry point. It solves a batch of similar LPs, and has the matrix products that go with that.
- `dual_simplex` solves one LP, and `basis_inverse` factorises its bases.
- `jit` compiles all these with Numba.
"""
