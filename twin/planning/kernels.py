"""How the planners' search kernels are compiled, and their array types."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles on first use. Kernels release the interpreter lock, so an event loop runs beside them."""
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # Nowhere to keep the cache, as in a read-only container.
        return cast(_Function, numba.njit(nogil=True)(function))
