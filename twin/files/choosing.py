"""Chooses among the columns whose headings could serve, by their values. If they do not tell, it stops."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice, pairwise
from pathlib import Path

from twin.core.errors import InputError
from twin.files.headers import Column, Header, plain
from twin.files.values import is_number

_SAMPLED_ROWS = 2000
_LINE_NUMBER = re.compile(r"([0-9]{1,6})(?:[.,]0+)?")
_MOST = 0.8  # of the values; a table has its totals, and an order may have lost its first line


class Choice:
    """``indexes`` says where in a row each column is. ``remarks`` name the columns that were passed over."""

    def __init__(
        self, path: Path, header: Header, columns: Sequence[Column], mapped: Mapping[str, str], section: str
    ) -> None:
        self.indexes: dict[str, int] = {}
        self.remarks: list[str] = []
        self._path, self._header, self._section = path, header, section
        self._doubts: dict[str, str] = {}
        self._rows: list[list[str]] | None = None
        for column in columns:
            found = [i for i in header.candidates.get(column.name, ()) if i not in self.indexes.values()]
            if found and column.name not in mapped:
                found = self._narrowed(column, found)
            if found:
                self._refuse_twins(found[0])
                self.indexes[column.name] = found[0]
            elif column.required:
                raise header.absence(path, column.name, mapped, section)

    def refuse_rivals(self, name: str) -> None:
        """Stop if another column could as well have been taken for this one."""
        if name in self._doubts:
            raise self._error(self._doubts[name])

    def _narrowed(self, column: Column, found: list[int]) -> list[int]:
        first = plain(self._header.cells[found[0]])
        if first == plain(column.name):
            if column.required or not column.not_counting:
                return found[:1]
            found = found[:1] if not self._counts_lines(found[0], column) else found
        elif column.holds == "ids" and first in map(
            plain, column.vague
        ):  # "Name" may head order numbers, or customers
            found = [index for index in found if _mostly([*map(_is_code, self._values(index))])]
        for index in [i for i in found if column.not_counting and self._counts_lines(i, column)]:
            found.remove(index)
            counts = f"{self._heading(index)} counts the lines of each {column.not_counting}"
            remark = (
                f"{counts}, so it is not taken as the {column.name}; if it is that, {self._remedy(column)}"
            )
            if column.required and not found:
                raise self._error(
                    f"{counts}, and no other column looks like the {column.name}; {self._remedy(column)}"
                )
            self.remarks.append(remark)
        if len(found) > 1 and first not in map(plain, column.vague):
            found = self._rivals(column, found)
        if len(found) > 1 and (column.holds == "ids" or first not in map(plain, column.vague)):
            both = " and ".join(map(self._heading, found))
            self._doubts[column.name] = (
                f"{both} could each be the {column.name} column; {self._remedy(column)}"
            )
            if column.holds != "dates":  # most runs never look at the dates
                self.refuse_rivals(column.name)
        return found

    def _rivals(self, column: Column, found: list[int]) -> list[int]:
        """Those whose values suit the column, and differ."""
        found = [index for index in found if any(self._values(index))] or found[:1]
        suits = {"ids": lambda text: " " not in text, "numbers": is_number}.get(column.holds)
        if suits is not None:
            found = [i for i in found if _mostly([suits(v) for v in self._values(i) if v])] or found
        distinct: dict[tuple[str, ...], int] = {}
        for index in found:
            distinct.setdefault(tuple(self._values(index)), index)
        return list(distinct.values())

    def _counts_lines(self, index: int, column: Column) -> bool:
        """Whether the values run 1, 2, 3 or 10, 20, 30, and start again with each order."""
        runs: dict[str, list[int]] = {}
        for key, text in zip(
            self._values(self.indexes[column.not_counting]), self._values(index), strict=True
        ):
            if key and text and key != self._header.cells[self.indexes[column.not_counting]].strip():
                if not (number := _LINE_NUMBER.fullmatch(text)):
                    return False
                runs.setdefault(key, []).append(int(number[1]))
        step = min(map(min, runs.values()), default=0)
        steps = [later - earlier for run in runs.values() for earlier, later in pairwise(sorted(run))]
        if step not in (1, 10, 100, 10_000) or len(runs) + len(steps) < 3 or (step == 1 and not steps):
            return False
        if len(runs) < 2 and step == 1:
            return False
        return _mostly([min(run) == step for run in runs.values()] + [each == step for each in steps])

    def _values(self, index: int) -> list[str]:
        if self._rows is None:
            below = (cells for line, cells in self._header.sheet.rows() if line > self._header.line)
            self._rows = list(islice(filter(any, below), _SAMPLED_ROWS))
        return [cells[index].strip()[:100] if index < len(cells) else "" for cells in self._rows]

    def _refuse_twins(self, index: int) -> None:
        cells = self._header.cells
        if list(map(plain, cells)).count(plain(cells[index])) > 1:
            raise self._error(f"two columns are headed {self._heading(index)}; rename one")

    def _heading(self, index: int) -> str:
        return repr(self._header.cells[index].strip()[:40])

    def _remedy(self, column: Column) -> str:
        if self._section:
            return f'set {self._section}.columns.{column.name} = "ITS HEADER"'
        return f"head the right one {column.name!r}"

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self._path, self._header.place(self._header.line))


def _mostly(truths: Sequence[bool]) -> bool:
    return sum(truths) >= _MOST * len(truths)


def _is_code(text: str) -> bool:
    return not text or any(map(str.isdecimal, text)) or text.isupper()
