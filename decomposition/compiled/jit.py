"""Compiles functions with Numba, once for each installation.

A compiled function takes exactly the types in its annotations. So all of them can be compiled, or loaded from
Numba's cache, at a moment of the caller's choice, and no later call starts the compiler again.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, cast, get_type_hints

import numba
import numpy as np

from decomposition.arrays import Sparse
from decomposition.callback import SolverCallback

Function = TypeVar("Function", bound=Callable[..., Any])

# The array types of compiled functions. All are C-contiguous.
Vector: TypeAlias = Annotated[np.ndarray, numba.float64[::1]]
Matrix: TypeAlias = Annotated[np.ndarray, numba.float64[:, ::1]]
Cube: TypeAlias = Annotated[np.ndarray, numba.float64[:, :, ::1]]
Indices: TypeAlias = Annotated[np.ndarray, numba.int64[::1]]
Unsigned: TypeAlias = Annotated[np.ndarray, numba.uint32[::1]]  # indexes faster: it cannot be negative
Flags: TypeAlias = Annotated[np.ndarray, numba.boolean[::1]]
Codes: TypeAlias = Annotated[np.ndarray, numba.int8[::1]]  # small enumerations, such as a basis status
CodeMatrix: TypeAlias = Annotated[np.ndarray, numba.int8[:, ::1]]

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_SUBROUTINE: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_not_loaded: list[Any] = []  # the compiled functions that `load` has yet to compile or read from the cache


class SparseRows(NamedTuple):
    """A matrix in compressed sparse row form. A matrix is stored by columns as the rows of its transpose."""

    start: Indices  # row i has the entries from start[i] up to start[i + 1]
    column: Unsigned  # by entry
    value: Vector  # by entry


def sparse_rows(matrix: Sparse) -> SparseRows:
    rows = matrix.tocsr()
    return SparseRows(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data.astype(float))


def compiled(function: Function) -> Function:
    """Marks a function that is compiled, and called from Python."""
    # Numba notices a change to a function's own file, but not one to the files of the functions that it calls.
    # The name is part of the cache's key, so a digest of those files in the name makes it notice them too.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder for the cache can be written
        dispatcher = numba.njit(error_model="numpy")(function)
    _not_loaded.append(dispatcher)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Marks a function that only compiled code calls. It is cached together with its callers."""
    return cast(Function, numba.njit(**_SUBROUTINE)(function))


def inlined(function: Function) -> Function:
    """Marks a subroutine that is called in an inner loop, and so is copied into its callers. It may make no array.

    Numba would count the references to each array that it is passed, which can take four times as long as its work.
    `_nrt=False` turns that off, as Numba's own library does.
    """
    options: dict[str, Any] = _SUBROUTINE | {"forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


def load(callback: SolverCallback) -> None:
    """Compiles every `compiled` function that has been imported, or reads it from the cache."""
    with callback.activity("Compiling the solver, which is needed once after an installation"):
        while _not_loaded:
            callback.check()
            dispatcher = _not_loaded[0]
            hints = get_type_hints(dispatcher.py_func, include_extras=True)
            parameters = inspect.signature(dispatcher.py_func).parameters
            dispatcher.compile(tuple(_numba_type(hints[name]) for name in parameters))
            dispatcher.disable_compile()
            del _not_loaded[0]


def _numba_type(hint: Any) -> Any:
    """Translates an annotation: a scalar type, one of the array types above, or a NamedTuple of those."""
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    fields = [_numba_type(field) for field in get_type_hints(hint, include_extras=True).values()]
    return numba.types.BaseTuple.from_types(fields, hint)


@cache
def _digest(folder: Path) -> str:
    """Hashes the source files that have compiled code, in the given folder and in this module's own."""
    digest = hashlib.sha256()
    for place in sorted({folder, Path(__file__).parent}):
        for path in sorted(place.glob("*.py")):
            source = path.read_bytes()
            if b"@compiled" in source or b"@subroutine" in source:
                digest.update(source)
    return digest.hexdigest()[:8]
