"""The root of every error that the project raises on purpose, and the solvers' own."""


class Error(Exception):
    """A failure whose message is written for the user."""


class SolverError(Error):
    """A solver failed, or its answer did not survive verification."""


class CrossedBounds(SolverError):
    """A lower bound has passed the cost of a plan, so that it proves nothing."""

    def __str__(self) -> str:
        return (
            f"The lower bound {self.args[0]:.10g} has passed the cost {self.args[1]:.10g} of a plan, so one of "
            "them is wrong. The usual cause is numbers of very different sizes."
        )


class ModelError(Error):
    """A Pyomo model has a form that the compiler does not take."""


class CheckpointError(Error):
    """No checkpoint can be read."""


class Stopped(Error):
    """A limit or a signal asked the work to end. The message says which."""
