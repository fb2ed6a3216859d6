"""The stamp of a register map: four optional registers that say which map a PLC holds, in which order."""

import struct
import zlib

from twin.links.modbus.addresses import Register, RegisterMap

OFFSET, WIDTH = 65_532, 4  # as far as can be from every released address
_MARK = int.from_bytes(b"TWIN")


def stamp_of(addresses: RegisterMap) -> list[tuple[Register, int]]:
    """A mark and a checksum, with their places. Empty if those are taken, or no cell keeps the handshake.

    Cells' names and bindings do not count, since they move no default address.
    """
    config = addresses.config
    if not addresses.layouts or addresses.reaches(config.device_id, OFFSET):
        return []
    checksum, shapes = 0, {}
    for layout in addresses.layouts:
        if (key := (layout.signals, len(layout.blocks))) not in shapes:
            lines = (f"{tag.name.partition('.')[2]} {tag.type.value}\n" for tag in layout.tags)
            shapes[key] = "".join(lines).encode()
        checksum = zlib.crc32(shapes[key], checksum)
    first = Register(config.device_id, "holding", OFFSET, 2, "UDINT", config.word_order, config.byte_order)
    return [(first, _MARK), (first._replace(offset=OFFSET + 2), checksum)]


def bears_our_stamp(addresses: RegisterMap, words: list[int]) -> bool:
    """False if the words are no stamp at all. Raises ValueError if they are another's."""
    (first, _), (second, checksum) = stamp_of(addresses)
    if len(words) != WIDTH or sorted(struct.pack(">2H", *words[:2])) != sorted(b"TWIN"):
        return False
    for word_order in ("big", "little"):
        for byte_order in ("big", "little"):
            other = first._replace(word_order=word_order, byte_order=byte_order)
            if other != first and other.decode(words[:2]) == _MARK:
                keys = f'word_order = "{word_order}" and byte_order = "{byte_order}"'
                raise ValueError(f"the PLC keeps its values in another order; set {keys}")
    if first.decode(words[:2]) != _MARK:
        return False
    if (theirs := second.decode(words[2:])) != checksum:
        raise ValueError(
            f"the PLC holds another plant's register map (its stamp is {theirs!r}, and ours {checksum}); "
            "check the URL, and that both ends have the same cells in the same order"
        )
    return True
