"""Whether the memory that a link reads is this plant's map, in this word order. It only reads.

Where addresses are bare numbers, any device answers. A PLC need not say what it holds, so we look at what
the handshake always keeps true: a slot holds a number that belongs there, a head stays within a ring of its
ack, and a clock counts in its low word.
"""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from twin.core.handshake import SEQ_WRAP, ahead
from twin.core.signals import ChannelBlocks, Layout, MachineState, PackML, PlcStatus
from twin.core.tags import Block, Side, Values
from twin.links.addresses import AddressMap
from twin.links.link import ReadLink

_CELLS_READ_WHOLE = 4  # at each end of the map
_LOOK_SECONDS = 0.02
_START_SECONDS = 3.0  # a server may answer before its PLC's program runs
_ADVICE = "check the URL, the cells of the plant file and their order, and the link's addressing keys"


async def mismatch(addresses: AddressMap[Any, Any], link: ReadLink, watch: bool) -> str:
    """Why this cannot be our map; empty if nothing says so. With ``watch``, wait for a heartbeat as well."""
    layouts = addresses.layouts
    if addresses.identified or not (addresses.config.positional and addresses.config.check_map):
        return ""
    if not layouts:
        return await _watch_plain_clock(addresses, link) if watch else ""
    sample = list(dict.fromkeys([*layouts[:_CELLS_READ_WHOLE], *layouts[-_CELLS_READ_WHOLE:]]))
    blocks = [block for layout in sample for block in layout.blocks]
    held = dict(await link.read(blocks))
    if faults := [fault for layout in sample for fault in _faults(layout, held)]:
        again = dict(await link.read(blocks))  # a PLC may have been writing, or starting
        tags = {tag for layout in sample for tag, _ in _faults(layout, again)}
        if fault := next((f"{tag} {cause}" for tag, cause in faults if tag in tags), ""):
            return f"the PLC does not hold this plant's map: {fault}; {_ADVICE}"
    return await _watch(addresses, link, [each for each in sample if each.plc in held], held) if watch else ""


def _faults(layout: Layout, held: Mapping[Block, Values]) -> Iterator[tuple[str, str]]:
    if layout.plc not in held:
        return  # its device is away, and will be named
    for each in (*layout.reports, *layout.commands):
        yield from _channel_faults(each, held)
    status = PlcStatus(*held[layout.plc])
    sent = sum(held[each.head][1] for each in layout.reports if each.head in held)
    if 0 < sent < SEQ_WRAP and status.serial == sent << 16:
        yield (
            layout.plc.tags[4].name,
            f"reads {status.serial} after {sent} reports: the words are swapped, so change word_order",
        )


def _channel_faults(blocks: ChannelBlocks, held: Mapping[Block, Values]) -> Iterator[tuple[str, str]]:
    ring = len(blocks.slots)
    for index, slot in enumerate(blocks.slots):
        if slot not in held:
            yield slot.name, "cannot be read"
        elif (seq := held[slot][-1]) and seq % ring != index:
            yield slot.tags[-1].name, f"reads {seq}, a number that never lies in this slot"
        elif seq and blocks.channel.message is MachineState and held[slot][0] not in (0, *PackML, *range(18)):
            yield slot.tags[0].name, f"reads {held[slot][0]}, which is no PackML state"
    if blocks.head.writer is Side.PLC and blocks.head in held:
        done, seq = held[blocks.head]
        newest = held.get(blocks.slots[seq % ring], (seq,))[-1]
        if done and not 0 <= ahead(seq, done) <= ring:
            yield (
                blocks.head.tags[1].name,
                f"reads {seq} while done reads {done}, and the ring has {ring} slots",
            )
        elif (seq != done and ahead(newest, seq) < 0) or (seq and seq != done and not newest):
            yield blocks.head.tags[1].name, f"reads {seq}, and no slot holds that message"


async def _watch(
    addresses: AddressMap[Any, Any], link: ReadLink, layouts: Sequence[Layout], held: Mapping[Block, Values]
) -> str:
    """Until one cell's heartbeat has moved: the others may be stopped."""
    patience = addresses.config.silence_seconds + _START_SECONDS
    give_up_at = time.monotonic() + patience
    while layouts:
        for block, values in await link.read([layout.plc for layout in layouts]):
            before, now = PlcStatus(*held[block]), PlcStatus(*values)
            if now.heartbeat != before.heartbeat:
                return _order_fault(block, before, now)
        if time.monotonic() > give_up_at:
            tag = layouts[0].plc.tags[-1].name
            silence = f"no PLC answers: {tag} stood still for {patience:g} s"
            return f"{silence}; is the PLC program running? If so, {_ADVICE}"
        await asyncio.sleep(_LOOK_SECONDS)
    return ""


async def _watch_plain_clock(addresses: AddressMap[Any, Any], link: ReadLink) -> str:
    """Of a plain cell, only the clock has a pattern."""
    clocks = [cell.time for cell in addresses.plain if cell.time is not None][:_CELLS_READ_WHOLE]
    held, give_up_at = (
        dict(await link.read(clocks)),
        time.monotonic() + 3 * addresses.config.heartbeat_seconds,
    )
    while held and time.monotonic() < give_up_at:
        await asyncio.sleep(_LOOK_SECONDS)
        for block, (now,) in await link.read(list(held)):
            if now != held[block][0]:
                return _swapped_words(block.name, held[block][0], now)
    return ""


def _order_fault(block: Block, before: PlcStatus, now: PlcStatus) -> str:
    if (now.heartbeat - before.heartbeat) in (256, 512, 768):
        step = f"{block.name}.heartbeat went from {before.heartbeat} to {now.heartbeat}"
        return f"{step}: the bytes are swapped, so change byte_order"
    return _swapped_words(f"{block.name}.time", before.time, now.time)


def _swapped_words(tag: str, before_ms: int, now_ms: int) -> str:
    earlier, later = ((each >> 16 | each << 16) % 2**32 for each in (before_ms, now_ms))
    if 0 < ahead(later, earlier, 2**32) < SEQ_WRAP <= abs(ahead(now_ms, before_ms, 2**32)):
        return f"{tag} went from {before_ms} to {now_ms}: the words are swapped, so change word_order"
    return ""
