"""MQTT's PUBLISH packet at QoS 0. A scan and its answer are five of them, and paho is slow over each."""

_PUBLISH, _KIND_AND_QOS, _RETAIN = 0x30, 0xF6, 1
_MORE = 0x80


def publication(topic: str, payload: bytes, retain: bool, version_5: bool) -> bytes:
    name = topic.encode()
    body = len(name).to_bytes(2) + name + b"\0" * version_5 + payload  # version 5 says: no properties
    header, length = bytearray((_PUBLISH | retain,)), len(body)
    while length >= _MORE:
        header.append(length % _MORE | _MORE)
        length //= _MORE
    header.append(length)
    return bytes(header) + body


def whole_size(data: bytes | bytearray) -> int | None:
    """Of the first packet, or None if some of it has yet to come."""
    length = 0
    for place, byte in enumerate(data[1:5]):
        length |= byte % _MORE << 7 * place
        if byte < _MORE or place == 3:
            return size if (size := 2 + place + length) <= len(data) else None
    return None


def is_plain_publication(data: bytes | bytearray) -> bool:
    return data[0] & _KIND_AND_QOS == _PUBLISH


def read_publication(packet: bytes) -> tuple[str, bytes, bool]:
    """Under MQTT 3.1.1: the topic, the payload, and whether it was retained."""
    start = 2
    while packet[start - 1] & _MORE:
        start += 1
    end = start + 2 + int.from_bytes(packet[start : start + 2])
    return packet[start + 2 : end].decode(), packet[end:], bool(packet[0] & _RETAIN)
