import pytest

from twin.core.durations import format_duration, parse_duration
from twin.core.tags import TagType, fit


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (TagType.UINT16, 65536),
        (TagType.UINT16, -1),
        (TagType.UINT32, 1.5),
        (TagType.UINT32, "1"),
        (TagType.BOOL, 2),
        (TagType.FLOAT32, float("nan")),
        (TagType.TEXT, "é" * 17),
        (TagType.TEXT, 7),
    ],
)
def test_a_value_that_a_tag_would_change_is_refused(kind, value):
    with pytest.raises(ValueError, match="is "):
        kind.cast(value)


def test_long_ids_stay_distinct_in_a_text_tag():
    first, second = fit("é" * 40 + "a"), fit("é" * 40 + "b")
    assert first != second
    assert TagType.TEXT.cast(first) == first
    assert fit("0042") == "0042"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("15m", 900), ("8H", 28_800), ("7d", 604_800), ("1h 30m", 5400), ("2.5", 2.5)],
)
def test_durations_are_read(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "h", "-1s", "1w", "1.2.3", "nan"])
def test_a_bad_duration_shows_good_ones(text):
    with pytest.raises(ValueError, match="such as 90s"):
        parse_duration(text)


def test_durations_are_shown_in_their_two_largest_units():
    assert [format_duration(s) for s in (4.25, 61, 11_100, 90_000)] == ["4.2s", "1m 01s", "3h 05m", "1d 01h"]
