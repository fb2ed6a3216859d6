"""One cell's equipment, with the totes that come to it and the faults that befall it."""

from collections.abc import Callable, Iterator
from random import Random

from plc_emulators.raw_io.inputs import ShownInputs
from twin.cells.conveyor.checks import Checks, Tote
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.equipment import Equipment
from twin.cells.conveyor.feed import Feed
from twin.cells.conveyor.image import SLOW_DIVERTER, Image
from twin.cells.conveyor.scene import layout, tote_at
from twin.cells.machine import Violate
from twin.cells.motion import Motion
from twin.cells.setup import Setup
from twin.core.scene import Box, Shape, Tone
from twin.core.signals import Write
from twin.core.tags import Block, Tag, Value, Values

Note = Callable[[str, Value], None]
"""Records a tag's new value, or something else that happened."""


class Floor:
    """With ``strict``, a tote at the reject exit needs a fault or a lap of a loop to explain it."""

    def __init__(
        self,
        setup: Setup[ConveyorConfig],
        image: Image,
        motion: Motion,
        violate: Violate,
        note: Note,
        strict: bool,
    ) -> None:
        self.name, self.config, self.image = setup.name, setup.config, image
        self._motion, self._note = motion, note
        self.checks = Checks(self.config, violate, strict)
        self.checks.on_gone = self._gone
        self.inputs = ShownInputs(image, motion, self._input_changed)
        self.inputs.on_stuck = lambda eye, seconds: self._troubled(seconds, self._belt_of[eye])
        self.equipment = Equipment(self.config, motion, self.checks, self.inputs)
        self.feed = Feed(setup, motion, self.checks, self.equipment)
        self.outputs = {block: block.zeros for block in image.outputs.values()}
        self.powered = False
        self.progress_at = 0.0
        """When a tote last left, or a fault will be over."""
        self._numbers = {block: number for number, block in image.outputs.items()}
        self._belt_of = {eye: number for number, block in image.eyes.items() for eye in block.tags}
        self._unpublished: dict[Block, None] = {}
        self._slow: list[int] = []

    def obey(self, block: Block, values: Values) -> None:
        belt, before, self.outputs[block] = self._numbers[block], self.outputs[block], values
        acts = (self._run, self.equipment.release, self.equipment.divert)
        for tag, act, old, new in zip(block.tags, acts, before, values, strict=False):
            if new != old:
                self._note(tag.name, new)
                act(belt, new)

    def power(self, on: bool) -> None:
        """Without power no motor runs, whatever its output says."""
        self.powered = on
        for block, belt in self._numbers.items():
            self._run(belt, self.outputs[block][0])
        for tote, _, _ in self.equipment.positions():
            tote.excused = True  # a PLC that restarts cannot know them

    def writes(self, everything: bool = False) -> list[Write]:
        """The inputs that have changed since the last call."""
        blocks, self._unpublished = self.image.inputs if everything else self._unpublished, {}
        return [(block, tuple(self.inputs.shown[tag] for tag in block.tags)) for block in blocks]

    @property
    def totes(self) -> int:
        """On the belts, or waiting at a source."""
        waiting = sum(self.equipment.waiting_at(each.number) for each in self.config.network.sources)
        return waiting + sum(1 for _ in self.equipment.positions())

    def suffer(self, fault: str, seconds: float, random: Random) -> None:
        network = self.config.network
        busy = list(dict.fromkeys(belt.number for _, belt, _ in self.equipment.positions()))
        belt = random.choice(busy or list(network.belts))
        eye, place = random.choice(self.image.eyes[belt].tags), ""
        if fault == "stuck-eye":
            self.inputs.stick(eye, seconds)
            place = eye.name
        elif fault == "flickering-eye":
            self.inputs.flicker(eye, seconds)
            place = eye.name
        elif fault == "slow-diverter":
            self._slow_down(seconds, random)
        else:
            self.equipment.fail(fault, seconds, random, self._repair_after)
        self._note(f"fault {fault}", place)

    def draw(self) -> Iterator[Shape]:
        config, marks = self.config, dict[str, tuple[Tone, str]]()
        for number, belt in config.network.belts.items():
            if self.powered and self.outputs[self.image.outputs[number]][0]:
                continue
            marks[belt.name] = "idle", "has its motor off"
        yield from layout(config, marks, self.checks.exits)
        for tote, belt, metres in self.equipment.positions():
            goes = " or ".join(dict.fromkeys(name for rule in tote.rules for name in rule.to))
            yield tote_at(
                config,
                belt,
                metres,
                tote.label,
                "active",
                f"tote {tote.label}" + f", for {goes}" * bool(goes),
            )
        for number, block in self.image.eyes.items():
            for eye, share in zip(block.tags, (0.12, 0.88), strict=True):
                if (forced := eye in self.inputs.forced) or self.inputs.is_faulty(eye):
                    hint = f"{eye.name} is {'forced' if forced else 'faulty'}"
                    yield Box(*config.plan.along(number, share), 12, 12, "warning", hint=hint, round=True)

    def _run(self, belt: int, on: bool) -> None:
        self.equipment.run(belt, on and self.powered)

    def _input_changed(self, block: Block, tag: Tag, value: Value) -> None:
        self._unpublished[block] = None
        self._note(tag.name, value)

    def _gone(self, tote: Tote, place: str) -> None:
        self._troubled(0.0)
        self._note(f"tote {tote.label}", f"left at {place}" if place else "was taken off")

    def _troubled(self, seconds: float, belt: int = 0) -> None:
        """A PLC may give up the totes on a belt whose eye it cannot believe, and reject them."""
        self.progress_at = max(self.progress_at, self._motion.now + seconds)
        for tote, on, _ in self.equipment.positions() if belt else ():
            tote.excused |= on.number == belt

    def _repair_after(self, seconds: float, repair: Callable[[], object]) -> None:
        self._troubled(seconds)
        self._motion.after(seconds, repair)

    def _slow_down(self, seconds: float, random: Random) -> None:
        def change(belt: int, act: Callable[[int], None]) -> None:
            act(belt)
            factor = SLOW_DIVERTER if belt in self._slow else 1.0
            self.equipment.set_divert_seconds(belt, factor * self.config.diverter_seconds)

        if turns := [belt.number for point in self.config.network.points.values() for belt in point.outs[1:]]:
            change(belt := random.choice(turns), self._slow.append)
            self._motion.after(seconds, change, belt, self._slow.remove)
