"""Any network of belts, described in the plant file."""
