"""Stochastic investment planning for distribution grids. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from feederplan.installation import refuse_hidden_packages

if TYPE_CHECKING:
    from decomposition.errors import Error as FeederplanError
    from feederplan.api.analyses import assess, hosting, tradeoff, worth
    from feederplan.api.runs import evaluate, load_result, report, resume, solve
    from feederplan.api.studies import check, import_network, list_cases, make_study, new, read_study, scenarios
    from feederplan.result import Result
    from planning.errors import InputError
    from planning.study.study import Study

__version__ = "0.1.0"
__all__ = [
    "FeederplanError",
    "InputError",
    "Result",
    "Study",
    "assess",
    "check",
    "evaluate",
    "hosting",
    "import_network",
    "list_cases",
    "load_result",
    "make_study",
    "new",
    "read_study",
    "report",
    "resume",
    "scenarios",
    "solve",
    "tradeoff",
    "worth",
]

_NAMES_BY_MODULE = {
    "decomposition.errors": ["FeederplanError"],
    "feederplan.api.analyses": ["assess", "hosting", "tradeoff", "worth"],
    "feederplan.api.runs": ["evaluate", "load_result", "report", "resume", "solve"],
    "feederplan.api.studies": ["check", "import_network", "list_cases", "make_study", "new", "read_study", "scenarios"],
    "feederplan.result": ["Result"],
    "planning.errors": ["InputError"],
    "planning.study.study": ["Study"],
}
_DEFINED_AS = {"FeederplanError": "Error"}


def __getattr__(name: str) -> Any:
    """Imports a name when it is first used, so that the command line starts at once."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            refuse_hidden_packages()
            return getattr(import_module(module), _DEFINED_AS.get(name, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
