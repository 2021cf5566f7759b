"""Pyomo's modelling layer, imported without scipy.stats.

Pyomo imports that package wherever SciPy is in use. It takes longer to load than a small study takes to
solve, and nothing here needs it. SciPy still loads it for whoever does.
"""

import sys
from types import ModuleType

import scipy.sparse  # noqa: F401  (so that Pyomo looks at SciPy now, and not later)

_stand_in = ModuleType("scipy.stats")
sys.modules.setdefault(_stand_in.__name__, _stand_in)
try:
    import pyomo.core as pyo
    from pyomo.repn import generate_standard_repn
finally:
    if sys.modules[_stand_in.__name__] is _stand_in:
        del sys.modules[_stand_in.__name__]

__all__ = ["generate_standard_repn", "pyo"]
