"""The controller of a whole plant. It does no I/O, so every way of running shares it."""

from twin.runtime.controller.controller import Controller

__all__ = ["Controller"]
