"""The versions that a result depends on."""

import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = (
    "feederplan",
    "highspy",
    "pyomo",
    "mpi-sppy",
    "mpi4py",
    "mpich",
    "numba",
    "numpy",
    "scipy",
    "power-grid-model",
)


@cache
def versions() -> dict[str, str]:
    """The versions of Python and of each listed package that is installed."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
