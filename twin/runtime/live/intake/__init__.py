"""Takes orders from a WMS while the plant runs."""
