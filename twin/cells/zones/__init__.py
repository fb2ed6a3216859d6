"""Zone picking with order consolidation, after Gray, Karmarkar and Seidmann (1992)."""
