"""A thin way to write down a linear or integer programme and have HiGHS solve it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf

import highspy
import numpy as np

from twin.planning.batching.problem import Budget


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

    def solve(self, budget: Budget, nodes: int = 2**31 - 1) -> Solution | None:
        """The best solution found within ``nodes`` and the budget's seconds, if any."""
        highs = self._highs
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("time_limit", highs.getRunTime() + budget.seconds_left())
        if highs.run() == highspy.HighsStatus.kError:
            # HiGHS refuses to run if an earlier user set its thread pool to another size.
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
        info, solution = highs.getInfo(), highs.getSolution()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return Solution(info.objective_function_value, solution.col_value, solution.row_dual, optimal)

    def infeasible(self) -> bool:
        """Whether the last solve proved that there is no solution."""
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible)


def _sparse(terms: Mapping[int, float]) -> tuple[int, np.ndarray, np.ndarray]:
    return len(terms), np.fromiter(terms, np.int32), np.fromiter(terms.values(), np.float64)
