"""What the batching kernels share: routes and random draws."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numba.extending import register_jitable

from twin.planning.batching import layout
from twin.planning.kernels import Ints, kernel

for _shared in (layout.route_length, layout.write_route, layout.write_alternating, layout.write_two_way):
    register_jitable(_shared)

route_length = cast(Callable[[int, layout.Shape, Ints], int], layout.route_length)
write_route = cast(Callable[[int, layout.Shape, Ints], int], layout.write_route)


@kernel
def draw(below: int) -> int:
    """A random index. Several times faster than ``randint``, and its bias is far too small to matter."""
    return int(np.random.random() * below)
