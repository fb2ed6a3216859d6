"""A warehouse controller and its digital twin. docs/python.md describes the three functions."""

from twin.api import compare, simulate, soak

__all__ = ["compare", "simulate", "soak"]
