"""Pickers with carts in narrow parallel aisles, directed through cart terminals (Hong 2010)."""
