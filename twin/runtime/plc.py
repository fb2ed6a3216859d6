"""The models behind the PLC's end of the handshake. Sans-IO: the emulator and the soak both run it."""

from fnmatch import fnmatchcase

from twin.core.ends import PlcEnd
from twin.core.errors import InputError
from twin.core.signals import Message, Write
from twin.core.tags import Block, Side, Value, Values
from twin.runtime.run import Run
from twin.runtime.world import World


class Plc:
    """``clock`` arguments are the time in which heartbeats are measured: the wall's, when live."""

    def __init__(self, run: Run, boot: int) -> None:
        plant = run.plant
        self.world = World(run, self._report)
        self.ends = {
            name: PlcEnd(plant.layouts[name], boot, plant.links[cell.link].watchdog_seconds)
            for name, cell in plant.cells.items()
        }
        self.stirred: dict[str, None] = dict.fromkeys(self.ends)
        """The cells that may have something to take or to write."""
        self.started = False
        self._cell_of = {block: name for name, end in self.ends.items() for block in end.layout.blocks}
        self._forced: dict[Block, dict[int, Value]] = {}

    def see(self, block: Block, values: Values, clock: float) -> None:
        if block.writer is Side.CONTROLLER:
            name = self._cell_of[block]
            self.ends[name].see(block, self._with_forces(block, values), clock)
            self.stirred[name] = None

    def beat(self, name: str, repeat: bool = True) -> None:
        self.ends[name].beat(self.world.env.now, repeat)
        self.stirred[name] = None

    def scan(self, clock: float) -> None:
        """Check the watchdogs of the stirred cells, and carry out their commands."""
        now = self.world.env.now
        for name in list(self.stirred):
            end, machine = self.ends[name], self.world.machines[name]
            if (supervised := end.supervised(clock)) != machine.supervised:
                self.started |= supervised
                machine.supervise(supervised)
            if end.owner != end.announced_owner:
                end.beat(now, repeat=False)
            while (command := end.take(now)) is not None:
                machine.command(command)

    def writes(self) -> dict[str, list[Write]]:
        """What each cell has to publish."""
        writes = {name: self.ends[name].writes() for name in self.stirred}
        self.stirred.clear()
        if self._forced:
            return {
                name: [(b, self._with_forces(b, values)) for b, values in each]
                for name, each in writes.items()
            }
        return writes

    def force(self, pattern: str, value: Value | None) -> int:
        """Make the matching tags read as ``value`` to the other side, or with None free them; count them."""
        places = [
            (block, place, tag)
            for block in self._cell_of
            for place, tag in enumerate(block.tags)
            if fnmatchcase(tag.name, pattern)
        ]
        if not places:
            raise InputError("no tag has this name; * stands for any slot", place=pattern)
        try:
            values = [None if value is None else tag.type.cast(value) for _, _, tag in places]
        except ValueError as error:
            raise InputError(str(error), place=pattern) from None
        for (block, place, _), cast in zip(places, values, strict=True):
            if cast is None:
                self._forced.get(block, {}).pop(place, None)
            else:
                self._forced.setdefault(block, {})[place] = cast
        return len(places)

    def _with_forces(self, block: Block, values: Values) -> Values:
        if forced := self._forced.get(block):
            return tuple(forced.get(place, value) for place, value in enumerate(values))
        return values

    def _report(self, name: str, message: Message) -> None:
        self.ends[name].report(message, self.world.env.now)
        self.stirred[name] = None
