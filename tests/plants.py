"""Shorthand for the tests of any cell."""

from twin.runtime.plant import Run, load_plant


def run_of(example, *, seed=0, orders=None, seconds=float("inf"), endless=False, overrides=(), **keys):
    """``keys`` belong to the example's own cell; ``demand__waves=3`` sets ``demand.waves``."""
    spelt = {
        key.replace("__", "."): str(value).lower() if isinstance(value, bool) else value
        for key, value in keys.items()
    }
    plant = load_plant(
        example, [*overrides, *(f"cells.{example}.{key}={value}" for key, value in spelt.items())]
    )
    return Run(plant, seed, orders, seconds, endless)
