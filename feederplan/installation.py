"""Keeps a user's own modules apart from the top-level packages that feederplan installs beside itself.

A script's folder comes first on Python's path, so a `planning.py` there hides our `planning`. The command has its
process to itself, and loads our packages by their location. A user's program may need its own module of that name,
so there the only honest answer is to ask for another name.
"""

import sys
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

_PACKAGES = ("decomposition", "planning", "cases", "hpc")
_ROOT = Path(__file__).resolve().parents[1]


def load_own_packages() -> None:
    """Imports our packages from beside this one, whatever else on the path has their names."""
    for name in _PACKAGES:
        if name in sys.modules:
            continue
        spec = spec_from_file_location(name, _ROOT / name / "__init__.py")
        assert spec and spec.loader
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def refuse_hidden_packages() -> None:
    """Raises an `ImportError` that names the file or folder which hides one of our packages."""
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found = Path(spec.origin).resolve()
        if found != (_ROOT / name / "__init__.py").resolve():
            culprit = found.parent if found.name == "__init__.py" else found
            raise ImportError(f"Rename {culprit}: it hides the package `{name}`, which is a part of feederplan.")
