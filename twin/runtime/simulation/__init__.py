"""The models on one clock, the PLC's end of their links, and the faults that befall them."""

from twin.runtime.simulation.direct import Simulation, simulate

__all__ = ["Simulation", "simulate"]
