import json

from hypothesis import given
from hypothesis import strategies as st

from tests.links.rig import SCANS, SORTER
from twin.core.tags import Side, Unreadable
from twin.links.mqtt.payloads import Decoder
from twin.links.protocols import address_map, read_link

SLOT, TOPIC = SCANS.slots[1], "twin/sorter/plc/scanner2/scan/1"
GOOD = {"tote": 7, "barcode": "a/1", "status": 0, "seq": 1}
SCALED = {"sorter.scanner2.scan.1.tote": {"topic": TOPIC, "scale": 10}}
ADDRESSES = address_map(read_link({"url": "mqtt://127.0.0.1", "tags": SCALED}), [SORTER])

VALUES = st.one_of(
    st.sampled_from([None, True, [], {}, [1], 10**400, -1, 2**32, "\ud800", "\0", "x" * 33]),
    st.floats(),
    st.text(),
)
WRONG_FIELDS = st.dictionaries(st.sampled_from(sorted(GOOD)), VALUES, max_size=2).map(
    lambda fields: json.dumps(GOOD | fields).encode()
)
SPLICES = st.binary(max_size=4) | st.sampled_from([b"[" * 5000, b"9" * 5000, b"\xef\xbb\xbf", b"1e999"])


@given(WRONG_FIELDS, st.integers(0, 60), st.integers(0, 3), st.just(b"") | SPLICES)
def test_a_damaged_payload_gives_values_of_the_right_types_or_changes_nothing(payload, at, cut, splice):
    decoder = Decoder(ADDRESSES, {Side.PLC})
    ((_, before),) = decoder.decode(TOPIC, json.dumps(GOOD).encode())
    if decoder.decode(TOPIC, payload[:at] + splice + payload[at + cut * bool(splice) :]):
        values = decoder.latest[SLOT]
        for tag, value in zip(SLOT.tags, values, strict=True):
            assert isinstance(value, Unreadable) or value == tag.type.cast(value)
    else:
        assert decoder.latest[SLOT] == before
