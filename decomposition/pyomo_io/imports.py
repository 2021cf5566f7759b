"""Pyomo's modelling layer, imported without the parts of SciPy that it never uses here.

Pyomo imports those wherever SciPy is in use, and they take longer to load than a small study takes to
solve. SciPy still loads them for whoever needs them.
"""

import sys
from types import ModuleType

import scipy.sparse  # noqa: F401  (so that Pyomo looks at SciPy now, and not later)

_stand_ins = [ModuleType(f"scipy.{name}") for name in ("stats", "integrate", "spatial")]
for _module in _stand_ins:
    sys.modules.setdefault(_module.__name__, _module)
try:
    import pyomo.core as pyo
    from pyomo.repn import generate_standard_repn
finally:
    for _module in _stand_ins:
        if sys.modules[_module.__name__] is _module:
            del sys.modules[_module.__name__]

__all__ = ["generate_standard_repn", "pyo"]
