"""What the search kernels share: how they are compiled, their array types, and routes."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from twin.planning.batching import layout

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles on first use. Kernels release the interpreter lock, so an event loop runs beside them."""
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # Nowhere to keep the cache, as in a read-only container.
        return cast(_Function, numba.njit(nogil=True)(function))


for _shared in (layout.route_length, layout.write_route, layout.write_alternating, layout.write_two_way):
    register_jitable(_shared)

route_length = cast(Callable[[int, layout.Shape, Ints], int], layout.route_length)
write_route = cast(Callable[[int, layout.Shape, Ints], int], layout.write_route)


@kernel
def draw(below: int) -> int:
    """A random index. Several times faster than ``randint``, and its bias is far too small to matter."""
    return int(np.random.random() * below)
