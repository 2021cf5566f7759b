"""The root of every error that the project raises on purpose, and the solvers' own."""


class Error(Exception):
    """A failure whose message is written for the user."""


class SolverError(Error):
    """A solver failed, or its answer did not survive verification."""


class ModelError(Error):
    """A Pyomo model has a form that the compiler does not take."""


class CheckpointError(Error):
    """No checkpoint can be read."""


class Stopped(Error):
    """A limit or a signal asked the work to end. The message says which."""
