"""A thin way to write down a linear or integer programme and have HiGHS solve it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf

import highspy
import numpy as np


@dataclass(frozen=True, slots=True)
class Solution:
    objective: float
    values: list[float]
    duals: list[float]
    optimal: bool


class Programme:
    """A minimisation over variables that are at least zero. It can grow between solves."""

    def __init__(self, **options: float | str) -> None:
        self._highs = highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, **options}.items():
            self._highs.setOptionValue(name, value)  # type: ignore[call-overload,unused-ignore]

    def variable(
        self, cost: float = 0, most: float = inf, whole: bool = False, rows: Mapping[int, float] | None = None
    ) -> int:
        self._highs.addCol(cost, 0, most, *_sparse(rows or {}))
        index = self._highs.getNumCol() - 1
        if whole:
            self._highs.changeColIntegrality(index, highspy.HighsVarType.kInteger)
        return index

    def require(self, terms: Iterable[tuple[int, float]], least: float = -inf, most: float = inf) -> int:
        """Bounds a sum of (variable, coefficient) terms, and returns the number of the row."""
        summed: dict[int, float] = {}
        for variable, coefficient in terms:
            summed[variable] = summed.get(variable, 0) + coefficient
        self._highs.addRow(least, most, *_sparse(summed))
        return self._highs.getNumRow() - 1

    def start_from(self, values: Mapping[int, float]) -> None:
        """Gives the search a solution to beat. Variables that are left out are 0."""
        solution = highspy.HighsSolution()
        solution.col_value = [values.get(variable, 0.0) for variable in range(self._highs.getNumCol())]
        self._highs.setSolution(solution)

    def solve(self, seconds: float = inf, nodes: int = 2**31 - 1) -> Solution | None:
        """The best solution found within ``seconds`` and ``nodes``, if any."""
        highs = self._highs
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        if highs.run() == highspy.HighsStatus.kError:
            # HiGHS refuses to run if an earlier user set its thread pool to another size.
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
        info, solution = highs.getInfo(), highs.getSolution()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return Solution(info.objective_function_value, solution.col_value, solution.row_dual, optimal)

    def bound(self) -> float:
        """What the last solve of an integer programme proved that no solution can beat."""
        return float(self._highs.getInfo().mip_dual_bound)

    def infeasible(self) -> bool:
        """Whether the last solve proved that there is no solution."""
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)


def _sparse(terms: Mapping[int, float]) -> tuple[int, np.ndarray, np.ndarray]:
    return len(terms), np.fromiter(terms, np.int32), np.fromiter(terms.values(), np.float64)
