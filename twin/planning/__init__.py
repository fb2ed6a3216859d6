"""Batching, slotting, zone design and closed forms: pure functions."""
