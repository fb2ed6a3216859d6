"""The one place that converts values."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.core.tags import Tag, TagType, fit
from twin.links.advice import label_advice
from twin.links.binary import pack, size_of, unpack
from twin.links.tracking import TrackingNumbers
from twin.links.values import WHOLE_RANGES, Conversion, Role, trimmed, wildcards

SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
ANYTHING = SCALARS | st.lists(SCALARS, max_size=3) | st.sampled_from([10**400, "\ud800", "1e999", "9" * 999])


def of(ours, role=Role.DATA, **keys):
    numbers = TrackingNumbers() if role in (Role.TRACKING, Role.TRACKING_OR_NONE) else None
    return Conversion(Tag("a.b.c", ours, ""), role, numbers=numbers, **keys)


@pytest.mark.parametrize(
    ("keys", "held", "label"),
    [
        ({}, b"A1\0old", "A1"),
        ({}, "\ufeff A 1\x03\r\n\0\0", "A 1"),
        ({}, [75, -61, -92, 0], "Kä"),
        ({}, 17.0, "17"),
        ({"encoding": "cp1252"}, b"K\xe4se", "Käse"),
        ({"encoding": "cp1252"}, "K\udce4se", "Käse"),
        ({"kind": "S7STRING"}, b"\x06\x02A1oldx", "A1"),
        ({"pattern": re.compile(r"^\x02(\w+)")}, "\x02A1\x03", "A1"),
        ({"pattern": re.compile(r"^(\w+)$"), "no_read": wildcards(("???*",))}, "????", ""),
        ({"no_read": wildcards(("???*",))}, "ABCD", "ABCD"),
    ],
)
def test_a_label_is_found(keys, held, label):
    assert of(TagType.TEXT, **keys).read(held) == label


@given(ANYTHING, st.sampled_from(TagType), st.sampled_from(Role), st.sampled_from([1, 0.1]), st.booleans())
def test_anything_is_a_value_of_the_tags_type_or_a_value_error(held, kind, role, scale, coded):
    conversion = of(
        kind, role if kind is TagType.UINT32 else Role.DATA, scale=scale, codes={1: 4} if coded else {}
    )
    try:
        value = conversion.read(held)
    except ValueError:
        return
    assert value == kind.cast(value)


@given(st.sampled_from(sorted(WHOLE_RANGES)), st.data())
def test_a_tracking_number_of_any_type_finds_its_way_back(kind, data):
    theirs, conversion = data.draw(st.integers(*WHOLE_RANGES[kind])), of(TagType.UINT32, Role.TRACKING)
    conversion.kind = kind
    ours = conversion.read(unpack(kind, pack(kind, theirs)))
    assert (0 < ours < 2**32, conversion.write(ours), len(pack(kind, theirs))) == (
        True,
        theirs,
        size_of(kind),
    )


def test_a_code_is_used_both_ways_and_never_means_two_things():
    lane = of(TagType.UINT16, codes={999: 4, 0: "RE"})
    assert [lane.read(held) for held in (4, "4", "RE ", 3)] == [999, 999, 0, 3]
    assert [lane.write(ours) for ours in (999, 0, 3)] == [4, "RE", 3]
    with pytest.raises(ValueError, match="the site's 4 means our 999"):
        lane.write(4)


@given(st.text(st.characters(codec="utf-8"), max_size=40), st.integers(1, 32))
def test_a_label_that_we_make_fits_and_survives_trimming(text, size):
    label = fit(text, size)
    assert (len(label.encode()) <= size, trimmed(label)) == (True, label)


@pytest.mark.parametrize(
    ("held", "key"),
    [
        (b"\x14\x02T1old".ljust(22, b"\0"), 'type = "S7STRING", length = 20'),
        (b"K\xe4se", "encoding"),
        ("NOREAD0017", 'no_read = ["NOREAD*"]'),
        ("]C1T1", "pattern"),
        ("0034012345000000001710LOT4711ABCDEFGH", "pattern"),
        (b"AB12".ljust(32, b"\0"), ""),
    ],
)
def test_the_key_that_would_mend_a_label_is_suggested(held, key):
    conversion = of(TagType.TEXT)
    try:
        label = conversion.read(held)
    except ValueError:
        label = None
    advice = label_advice(conversion, held, label)
    assert key in advice and bool(advice) == bool(key)
