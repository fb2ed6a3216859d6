"""A bucket brigade along a flow rack, after chapter VII of Hong (2010)."""
