"""Programs for a plant's PLCs, in Structured Text."""
