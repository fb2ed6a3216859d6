"""What the PLC is shown of the equipment: the truth, unless an eye is faulty or someone forces an input."""

from collections import Counter
from collections.abc import Callable

from twin.cells.conveyor.image import Image
from twin.cells.motion import Motion
from twin.core.errors import InputError, suggest
from twin.core.tags import Block, Tag, Value

FLICKER_SECONDS, FLICKER_EVERY_SECONDS = 0.015, 0.25
_COUNT_WRAP = 2**16


class ShownInputs:
    """Follows ``conveyor.raw_io.Inputs``. ``changed`` is called with each tag that reads differently."""

    def __init__(self, image: Image, motion: Motion, changed: Callable[[Block, Tag, Value], None]) -> None:
        self._image, self._motion, self._changed = image, motion, changed
        self._blocks = {tag: block for block in image.inputs for tag in block.tags}
        self._named = {tag.name: tag for tag in self._blocks}
        self._true = {tag: tag.type.zero for tag in self._blocks}
        self.shown = dict(self._true)
        self.forced: dict[Tag, Value] = {}
        self.inverted: set[Tag] = set()
        self._sticky: dict[Tag, float] = {}
        self._stuck: Counter[Tag] = Counter()
        self.on_stuck: Callable[[Tag, float], object] = lambda tag, seconds: None

    def entry(self, belt: int, covered: bool) -> None:
        self._set(self._image.eyes[belt].tags[0], covered)

    def end(self, belt: int, covered: bool) -> None:
        self._set(self._image.eyes[belt].tags[1], covered)

    def read(self, point: int, label: str) -> None:
        text, count = self._image.scanners[point].tags
        self._set(text, label)
        self._set(count, (int(self._true[count]) + 1) % _COUNT_WRAP)

    def force(self, name: str, value: object) -> None:
        """None ends it."""
        if (tag := self._named.get(name)) is None:
            raise InputError(f"there is no input {name!r:.80}; {suggest(name, self._named)}")
        try:
            if value is None:
                self.forced.pop(tag, None)
            else:
                self.forced[tag] = tag.type.cast(value)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        self._show(tag)

    def stick(self, eye: Tag, seconds: float) -> None:
        """When a tote next leaves it, the eye stays covered for this long."""
        self._sticky[eye] = seconds

    def flicker(self, eye: Tag, seconds: float) -> None:
        """Now and then, for a moment, the eye shows the opposite."""
        self.inverted.add(eye)
        self._show(eye)
        self._motion.after(FLICKER_SECONDS, self._steady, eye)
        if seconds > FLICKER_EVERY_SECONDS:
            self._motion.after(FLICKER_EVERY_SECONDS, self.flicker, eye, seconds - FLICKER_EVERY_SECONDS)

    def is_faulty(self, tag: Tag) -> bool:
        return tag in self.inverted or self._stuck[tag] > 0

    def _steady(self, eye: Tag) -> None:
        self.inverted.discard(eye)
        self._show(eye)

    def _unstick(self, eye: Tag) -> None:
        self._stuck[eye] -= 1
        self._show(eye)

    def _set(self, tag: Tag, value: Value) -> None:
        if value is False and (seconds := self._sticky.pop(tag, None)) is not None:
            self._stuck[tag] += 1
            self._motion.after(seconds, self._unstick, tag)
            self.on_stuck(tag, seconds)
        self._true[tag] = value
        self._show(tag)

    def _show(self, tag: Tag) -> None:
        value = self._true[tag]
        if tag in self.forced:
            value = self.forced[tag]
        elif self._stuck[tag]:
            value = True
        elif tag in self.inverted:
            value = not value
        if value != self.shown[tag]:
            self.shown[tag] = value
            self._changed(self._blocks[tag], tag, value)
