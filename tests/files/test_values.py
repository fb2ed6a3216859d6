from datetime import UTC, datetime

import pytest

from twin.files.values import Ambiguous, parse_moment, parse_number


@pytest.mark.parametrize(
    ("number", "spellings"),
    [
        (2, ["2", "+2", "2.0", "2,00", "2.", "2e0", "002"]),
        (0.125, ["0.125", "0,125", ".125"]),
        (1234.5, ["1,234.5", "1.234,5", "1 234,5", "1'234.5", "1\u202f234,50"]),
        (1234567, ["1,234,567", "1.234.567", "12,34,567"]),
        (-5, ["-5", "5-", "(5)", "\u22125"]),
    ],
)
def test_numbers_in_the_usual_spellings(number, spellings):
    assert [parse_number(text) for text in spellings] == [number] * len(spellings)


@pytest.mark.parametrize("text", ["", "-", "inf", "1e999", "1_000", "1,2,3", "1 2", "2 pcs", "01.02.2025"])
def test_other_text_is_not_a_number(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


def test_three_digits_after_a_mark_need_the_convention():
    assert (parse_number("1.200", "."), parse_number("1.200", ",")) == (1.2, 1200)
    with pytest.raises(Ambiguous):
        parse_number("1.200")


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-04 14:00",
        "2025-03-04T14:00:00.000",
        "2025-03-04T14:00:00Z",
        "2025-03-04 15:30:00+01:30",
        "2025-03-04 09:00 -0500",
        "2025/3/4 14:00",
        "20250304T140000",
        "04.03.2025 14:00",
        "4/3/25 2:00 PM",
        "04-Mar-25 14:00",
        "4. März 2025 14:00",
        "March 4th, 2025 at 2 p.m.",
        "Tue, 04 Mar 2025 14:00:00 GMT",
    ],
)
def test_dates_in_the_usual_spellings(text):
    assert parse_moment(text, "day-first").seconds == datetime(2025, 3, 4, 14, tzinfo=UTC).timestamp()


def test_twelve_on_a_twelve_hour_clock():
    assert [parse_moment(text).seconds for text in ("12:30 AM", "12:30 PM")] == [1800, 45_000]


@pytest.mark.parametrize("text", ["soon", "2025-02-30", "2025-03-04 25:00", "13:00 pm", "8:60", "March 2025"])
def test_other_text_is_not_a_time(text):
    with pytest.raises(ValueError, match=r"not a date|not in the calendar|does not exist"):
        parse_moment(text, "day-first")
