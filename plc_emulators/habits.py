"""Habits of real equipment that are the same on every protocol: of labels, tracking numbers and the clock."""

from collections.abc import Callable, Sequence
from typing import Any

from plc_emulators.servers import Server
from twin.core.clock import TIME_WRAP
from twin.core.handshake import ahead
from twin.core.signals import Write
from twin.core.tags import Block, Side, TagType, Value, Values
from twin.links.addresses import AddressMap
from twin.links.config import Vendor
from twin.links.link import OnBlock
from twin.links.plain.blocks import binding_key
from twin.links.values import Conversion

_LABELS = (".barcode", ".label")
_BAD_LABEL = b"K\xe4se".decode(errors="surrogateescape")  # Latin-1, which is no UTF-8

_Habit = Callable[[Any], Value]


def has_habits(addresses: AddressMap[Any, Any]) -> bool:
    config = addresses.config
    return bool(config.tags) or any(key in config.emulator.model_fields_set for key in Vendor.model_fields)


class Habitual:
    """Stands between the scan cycle and a server, and changes values as they pass."""

    def __init__(self, addresses: AddressMap[Any, Any], inner: Server) -> None:
        self.inner = inner
        self._addresses = addresses
        self._vendor: Vendor = addresses.config.emulator
        self._habits: dict[Block, list[tuple[int, _Habit]]] = {}
        self._converted: dict[Block, tuple[Values, Values]] = {}
        self._statuses = {layout.plc for layout in addresses.layouts}
        self._labels = self._true_ms = 0

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        await self.inner.start(lambda block, values: on_block(block, self._changed(block, values)), on_fresh)

    async def publish(self, writes: Sequence[Write]) -> None:
        if self._vendor.status_first:
            writes = sorted(writes, key=lambda write: write[0] not in self._statuses)
        await self.inner.publish([(block, self._changed(block, values)) for block, values in writes])

    async def stop(self) -> None:
        await self.inner.stop()

    def _changed(self, block: Block, values: Values) -> Values:
        if (habits := self._habits.get(block)) is None:
            found = enumerate(self._habit(block, each) for each in self._addresses.conversions(block))
            habits = self._habits[block] = [(place, habit) for place, habit in found if habit is not None]
        if not habits:
            return values
        before, changed = self._converted.get(block, (None, values))
        if values != before:  # a message that is repeated must read the same
            result = list(values)
            for place, habit in habits:
                result[place] = habit(values[place])
            changed = tuple(result)
            self._converted[block] = values, changed
        return changed

    def _habit(self, block: Block, conversion: Conversion) -> _Habit | None:
        vendor, tag, outward = self._vendor, conversion.tag, block.writer is Side.PLC
        if tag.type is TagType.TEXT and outward:
            if tag.name.endswith(_LABELS):
                return lambda label: _cut(conversion, self._as_read(conversion, label))
            return lambda text: _cut(conversion, text)
        if (numbers := conversion.numbers) is not None and vendor.tracking_offset:
            if outward:
                return lambda ours: ours and ours + vendor.tracking_offset
            return lambda read: read and max(0, numbers.theirs(read) - vendor.tracking_offset) % 2**32
        if tag.name.endswith(".time") and (vendor.clock_wrap_ms != TIME_WRAP or vendor.clock_start_ms):
            return self._clock_shown if outward else self._clock_meant
        return None

    def _as_read(self, conversion: Conversion, label: str) -> str:
        vendor, config = self._vendor, self._addresses.config
        self._labels += 1
        if vendor.bad_label_every and self._labels % vendor.bad_label_every == 0:
            return _BAD_LABEL
        if label:
            return vendor.label_format.replace("{}", label)
        bound = binding_key(config, conversion.tag.name)
        texts = config.tags[bound[0]].no_read if bound else ()
        return texts[0].replace("*", "") if texts else ""

    def _clock_shown(self, true_ms: int) -> int:
        if ahead(true_ms, self._true_ms, TIME_WRAP) > 0:
            self._true_ms = true_ms
        return (true_ms + self._vendor.clock_start_ms) % self._vendor.clock_wrap_ms

    def _clock_meant(self, shown_ms: int) -> int:
        wrap = self._vendor.clock_wrap_ms
        return (self._true_ms + ahead(shown_ms, self._clock_shown(self._true_ms), wrap)) % TIME_WRAP


def _cut(conversion: Conversion, text: str) -> str:
    """A PLC keeps as much of a text as fits."""
    while text:
        try:
            conversion.write(text)
            break
        except ValueError:
            text = text[:-1] if conversion.length else ""
    return text
