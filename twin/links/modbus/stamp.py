"""The stamp of a register map: four optional registers that say which map a PLC holds, in which order."""

import struct

from twin.links.modbus.addresses import STAMP_OFFSET, RegisterMap

OFFSET, WIDTH = STAMP_OFFSET, 4


def bears_our_stamp(addresses: RegisterMap, words: list[int]) -> bool:
    """False if the words are no stamp at all. Raises ValueError if they are another's."""
    (first, mark), (second, checksum) = addresses.stamp()
    if len(words) != WIDTH or sorted(struct.pack(">2H", *words[:2])) != sorted(b"TWIN"):
        return False
    for word_order in ("big", "little"):
        for byte_order in ("big", "little"):
            other = first._replace(word_order=word_order, byte_order=byte_order)
            if other != first and other.decode(words[:2]) == mark:
                keys = f'word_order = "{word_order}" and byte_order = "{byte_order}"'
                raise ValueError(f"the PLC keeps its values in another order; set {keys}")
    if first.decode(words[:2]) != mark:
        return False
    if (theirs := second.decode(words[2:])) != checksum:
        raise ValueError(
            f"the PLC holds another plant's register map (its stamp is {theirs!r}, and ours {checksum}); "
            "check the URL, and that both ends have the same cells in the same order"
        )
    return True
