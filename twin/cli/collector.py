"""Keeps Python's garbage collector out of the way while a command starts."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Starting makes many objects and little garbage. Searching them would be time wasted."""
    gc.disable()
    try:
        yield
    finally:
        resume_collector()
        gc.unfreeze()


def resume_collector() -> None:
    """What exists by now stays, so no later search need hold a decision up to go through it."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
