"""A warehouse controller and its digital twin."""
