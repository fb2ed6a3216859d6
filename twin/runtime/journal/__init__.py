"""The journal: one SQLite file of inputs, commands and snapshots."""
