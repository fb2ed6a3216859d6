"""Judges the line from where the totes really are."""

from twin.cells.machine import Violate


class BrigadeChecks:
    def __init__(self, violate: Violate) -> None:
        self._violate = violate
        self._faces: dict[int, int] = {}  # by tote number

    def moved(self, tote: int, face: int, last_face: int) -> None:
        self._faces[tote] = face
        if face <= last_face and self._faces.get(tote - 1, face + 1) <= face:
            self._violate("no-passing", f"tote {tote} reached face {face} before tote {tote - 1} had left it")

    def unloaded(self, tote: int) -> None:
        del self._faces[tote]
        if tote - 1 in self._faces:
            self._violate("no-passing", f"tote {tote} left the line before tote {tote - 1}")
