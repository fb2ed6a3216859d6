"""Wires a plant together and runs it."""
