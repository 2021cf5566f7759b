"""Stochastic investment planning for distribution grids. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from decomposition.errors import Error as FeederplanError
    from feederplan.api import (
        check,
        evaluate,
        list_cases,
        load_result,
        make_study,
        new,
        read_study,
        report,
        resume,
        solve,
    )
    from feederplan.result import Result
    from planning.errors import InputError
    from planning.study.study import Study

__version__ = "0.1.0"
__all__ = [
    "FeederplanError",
    "InputError",
    "Result",
    "Study",
    "check",
    "evaluate",
    "list_cases",
    "load_result",
    "make_study",
    "new",
    "read_study",
    "report",
    "resume",
    "solve",
]

_CLASSES = {
    "FeederplanError": ("decomposition.errors", "Error"),
    "InputError": ("planning.errors", "InputError"),
    "Result": ("feederplan.result", "Result"),
    "Study": ("planning.study.study", "Study"),
}


def __getattr__(name: str) -> Any:
    """Imports a name when it is first used, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _CLASSES.get(name, ("feederplan.api", name))
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return __all__
