"""Sets our decisions beside those of another controller, or of a journal."""
