"""The loop sorter of Bozer, Quiroz and Sharp (1987)."""
