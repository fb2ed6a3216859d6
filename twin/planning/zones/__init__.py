"""Designing a zone-picking area, after Gray, Karmarkar and Seidmann (1992).

``storage`` and ``layout`` place the items, ``workload`` sizes the operation, and ``design`` iterates between
them. The paper's model names (AIZ, FAL, ...) open the docstrings. Costs are per day, in any one currency.
"""
