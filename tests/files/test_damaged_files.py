"""Whatever happens to a file, its reader gives a sound result or an InputError that names it."""

import io
import math
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.core.errors import InputError
from twin.files.orders import read_orders
from twin.files.taglists import read_tag_list
from twin.files.values import parse_moment, parse_number
from twin.files.writing import write_table

HEADER = ["order", "sku", "qty", "date", "time", "due", "priority", "aisle", "position", "tote"]
ROWS = [
    ["01", "Café", 2, "13/03/2025", "08:00", "14 Mar 2025", "high", "A01", 4, "007"],
    ["02", "b, c", "1.200,0", "01/04/2025", "9:30 PM", "2025-04-02 10:00", 3, "A02", 5, ""],
]
ORDERS = "\n".join(";".join(map(str, row)) for row in [HEADER, *ROWS])
TAG_LISTS = [
    'Tag Name,Address,Data Type,Description\n"a","40001",Word,"x"\n"b","40002",Float,""\n',
    '0.3\nTYPE,SCOPE,NAME,DESCRIPTION,DATATYPE,SPECIFIER\nTAG,,a,"$N$00E9",INT[2],\nALIAS,P,b,"$D83D",,a[1]\n',
]
SPLINTERS = [*'"\n\r\0,;\t-.:/$<>&9', "", "e999", "9" * 5000, "²", "٣", "\ufeff", "Total", "sep=", "sep= "]

splinters = st.sampled_from(SPLINTERS).map(str.encode) | st.binary(max_size=3)
damage = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 6), splinters), min_size=1, max_size=4)


def damaged(data, edits):
    for place, length, splinter in edits:
        start = place * 7919 % (len(data) + 1)
        data = data[:start] + splinter + data[start + length :]
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file"


@pytest.fixture(scope="module")
def xlsx(path):
    write_table(path.with_suffix(".xlsx"), HEADER, ROWS)
    assert read_orders(path.with_suffix(".xlsx"), with_times=True).lines_read == 2
    return path.with_suffix(".xlsx").read_bytes()


def check_orders(path, data):
    path.write_bytes(data)
    try:
        read = read_orders(path, with_times=True)
    except InputError as error:
        assert error.file == str(path) and 0 < len(error.cause) < 2000
        return
    lines = [line for order in read.orders for line in order.lines]
    assert len(lines) == read.lines_read - read.lines_skipped > 0
    assert all(line.sku and line.quantity > 0 for line in lines)
    assert all(order.id and 0 <= order.released < math.inf for order in read.orders)


def test_the_files_are_sound_before_the_damage(saved):
    assert read_orders(saved(ORDERS), with_times=True).lines_read == 2
    assert [len(read_tag_list(saved(text))) for text in TAG_LISTS] == [2, 2]


@settings(max_examples=300)
@given(damage, st.sampled_from(["utf-8", "utf-8", "cp1252", "utf-16"]))
def test_a_damaged_order_file(path, edits, encoding):
    check_orders(path, damaged(ORDERS.encode(encoding), edits))


@settings(max_examples=40)
@given(damage)
def test_a_damaged_archive(path, xlsx, edits):
    check_orders(path, damaged(xlsx, edits))


@settings(max_examples=60)
@given(damage, st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"]))
def test_a_damaged_part_of_a_workbook(path, xlsx, edits, part):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(xlsx)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), edits) if name == part else old.read(name))
    check_orders(path, buffer.getvalue())


@settings(max_examples=200)
@given(damage, st.sampled_from(TAG_LISTS))
def test_a_damaged_tag_list(path, edits, text):
    path.write_bytes(damaged(text.encode(), edits))
    try:
        tags = read_tag_list(path)
    except InputError as error:
        assert error.file == str(path) and 0 < len(error.cause) < 2000
    else:
        assert tags and all(tag.name and "\ud83d" not in tag.description for tag in tags)


@settings(max_examples=300)
@given(damage, st.sampled_from(["1.234,5", "-2e3", "4/3/25 2:00 PM", "2025-03-04T14:00+01:00", "4 Mar 2025"]))
def test_a_damaged_value_is_finite_or_refused(edits, text):
    text = damaged(text.encode(), edits).decode(errors="replace")
    with suppress(ValueError):
        assert math.isfinite(parse_number(text))
    with suppress(ValueError):
        assert math.isfinite(parse_moment(text, "day-first").seconds)
