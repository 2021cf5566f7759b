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

# All are C-contiguous.
Vector: TypeAlias = Annotated[np.ndarray, numba.float64[::1]]
Matrix: TypeAlias = Annotated[np.ndarray, numba.float64[:, ::1]]
Cube: TypeAlias = Annotated[np.ndarray, numba.float64[:, :, ::1]]
Indices: TypeAlias = Annotated[np.ndarray, numba.int64[::1]]
Unsigned: TypeAlias = Annotated[np.ndarray, numba.uint32[::1]]  # as an index, it needs no test for a negative one
Flags: TypeAlias = Annotated[np.ndarray, numba.boolean[::1]]
Codes: TypeAlias = Annotated[np.ndarray, numba.int8[::1]]
CodeMatrix: TypeAlias = Annotated[np.ndarray, numba.int8[:, ::1]]

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
_waiting: list[Any] = []  # the functions that have not been loaded yet


class SparseRows(NamedTuple):
    """A matrix in compressed sparse row form."""

    start: Indices
    column: Unsigned
    value: Vector


def sparse_rows(matrix: Sparse) -> SparseRows:
    rows = matrix.tocsr()
    return SparseRows(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data.astype(float))


def compiled(function: Function) -> Function:
    """For a function that Python calls."""
    # Numba notices a change to a function's own file, but not one to the files of the functions that it calls.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        dispatcher = numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder for the cache can be written
        dispatcher = numba.njit(error_model="numpy")(function)
    _waiting.append(dispatcher)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """For a function that only compiled code calls. It is cached as a part of its callers."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def inlined(function: Function) -> Function:
    """For a subroutine that is called for single elements. A call would count references to each of its arrays."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))


def load(callback: SolverCallback) -> None:
    """Compiles or loads every function that has been imported."""
    with callback.activity("Compiling the solver, which is needed once after an installation"):
        while _waiting:
            callback.check()
            dispatcher = _waiting[0]
            hints = get_type_hints(dispatcher.py_func, include_extras=True)
            parameters = inspect.signature(dispatcher.py_func).parameters
            dispatcher.compile(tuple(_numba_type(hints[name]) for name in parameters))
            dispatcher.disable_compile()
            del _waiting[0]


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    fields = [_numba_type(field) for field in get_type_hints(hint, include_extras=True).values()]
    return numba.types.BaseTuple.from_types(fields, hint)


@cache
def _digest(folder: Path) -> str:
    """Of the sources in a folder and in this one that have compiled code."""
    sources = [
        path.read_bytes() for place in sorted({folder, Path(__file__).parent}) for path in sorted(place.glob("*.py"))
    ]
    return hashlib.sha256(
        b"".join(text for text in sources if b"@compiled" in text or b"@subroutine" in text)
    ).hexdigest()[:8]
