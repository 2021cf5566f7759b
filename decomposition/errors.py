"""The base class of every error that the project raises on purpose, and the errors of the solvers."""


class Error(Exception):
    """A failure whose message is written for the user."""


class SolverError(Error):
    """A solver failed, or its answer did not survive verification."""


class CrossedBounds(SolverError):
    """A lower bound exceeds the cost of a plan, so it proves nothing. The arguments are that bound and that cost."""

    def __str__(self) -> str:
        bound, cost = self.args
        return (
            f"The lower bound {bound:.10g} has passed the cost {cost:.10g} of a plan, so one of "
            "them is wrong. The usual cause is numbers of very different sizes."
        )


class ModelError(Error):
    """A Pyomo model has a form that the compiler does not take."""


class CheckpointError(Error):
    """No checkpoint can be read."""


class Stopped(Error):
    """A limit or a signal asked the work to end. The message says which."""
