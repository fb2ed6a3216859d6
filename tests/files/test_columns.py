"""Which column is taken for what, and how cells of every type are read."""

import logging
import zipfile
from datetime import datetime

import pytest
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from twin.core.errors import InputError
from twin.core.orders import Line
from twin.files.items import read_items, read_locations
from twin.files.orders import read_orders
from twin.files.settings import OrderSettings
from twin.files.slotting import read_stock
from twin.files.taglists import read_tag_list

RACK = {"aisles": 1, "faces": 1, "columns": 9, "levels": 9}


def skus(file):
    return {order.id: [line.sku for line in order.lines] for order in file.orders}


def test_a_line_number_is_not_taken_for_the_sku(saved):
    file = read_orders(saved("Order No,Item No,Material\n1,10,AXLE\n1,20.0,COG\n2,10,RIM\n"))
    assert skus(file) == {"1": ["AXLE", "COG"], "2": ["RIM"]}
    assert file.headings == {"order": "Order No", "sku": "Material"}
    assert "'Item No' counts the lines of each order" in file.remarks[0]


def test_columns_that_are_not_used_are_named(saved):
    path = saved("Sales Document,Material,Delivery Date,Carrier\n7,nut,2026-01-02,DHL\n")
    words = read_orders(path, attributes=["carrier"]).columns_in_words
    assert words == "'Sales Document' as order, 'Material' as sku; not used: 'Delivery Date'"


def test_a_line_number_with_no_rival_is_refused_unless_the_user_insists(saved):
    path = saved("Order No,Item,Text\n1,000010,AXLE\n1,000020,COG\n2,000010,RIM\n")
    with pytest.raises(InputError, match=r"'Item' counts the lines.*orders.columns.sku"):
        read_orders(path)
    assert skus(read_orders(path, OrderSettings(columns={"sku": "Item"})))["2"] == ["000010"]


@pytest.mark.parametrize(("positions", "taken"), [((1, 2, 1, 2), [None] * 4), ((4, 9, 2, 17), [4, 9, 2, 17])])
def test_a_position_is_a_shelf_unless_it_counts_lines(saved, positions, taken):
    rows = "".join(f"{order},x,{position}\n" for order, position in zip("AABB", positions, strict=True))
    file = read_orders(saved(f"order,sku,position\n{rows}"))
    assert [line.position for order in file.orders for line in order.lines] == taken


@pytest.mark.parametrize(
    ("text", "both"),
    [
        ("order,Item Code,Part No\n1,A-1,77\n", "'Item Code' and 'Part No' could each be the sku"),
        ("order,sku,Order Qty,Pick Qty\n1,a,4,3\n", "'Order Qty' and 'Pick Qty' could each be the quantity"),
    ],
)
def test_two_columns_that_could_both_serve_are_named(saved, text, both):
    with pytest.raises(InputError, match=both):
        read_orders(saved(text))


def test_a_rival_that_is_empty_alike_or_of_the_wrong_sort_is_no_rival(saved):
    text = "order,Item Code,Part No,Article,Product,Qty,Units\n1,A-1,,A-1,Steel axle,4,pc\n"
    assert read_orders(saved(text)).orders[0].lines == (Line("A-1", 4),)


def test_two_release_dates_matter_only_if_they_are_used(saved):
    path = saved("order,sku,Order Date,Invoice Date\n1,a,2025-01-02,2025-01-09\n")
    assert read_orders(path).headings["released"] == "Order Date"
    with pytest.raises(InputError, match="'Order Date' and 'Invoice Date'"):
        read_orders(path, OrderSettings(use_release_times=True))


def test_a_shops_export_is_read_and_its_line_without_a_sku_counted(saved):
    file = read_orders(saved("Name,Lineitem sku,Quantity (pcs)\n#7,LAMP,3\n#7,,1\n#8,RUG,2\n"))
    assert [order.lines for order in file.orders] == [(Line("LAMP", 3),), (Line("RUG", 2),)]
    assert (file.lines_read, file.lines_skipped, file.remarks) == (
        3,
        1,
        ("skipped for an empty SKU: line 3",),
    )


def test_a_customers_name_is_no_order_number(saved):
    with pytest.raises(InputError, match="no order column among 'Name', 'sku'"):
        read_orders(saved("Name,sku\nNorth Depot,LAMP\n"))


def test_a_missing_column_is_looked_for_among_the_headers_not_the_data(saved):
    with pytest.raises(InputError, match="line 1: no order column among 'doc', 'goods', 'count', 'uom'"):
        read_orders(saved("doc,goods,count,uom\nD1,Lamp,4,Units\n"))


@pytest.mark.parametrize(("fractions", "quantities"), [("round-up", [1, 3]), ("skip", [1])])
def test_a_fraction_is_rounded_up_or_skipped_as_asked(saved, fractions, quantities):
    path = saved("order,sku,qty\n1,a,1\n1,b,2.25\n")
    with pytest.raises(InputError, match=r"line 3.*orders.fractions"):
        read_orders(path)
    (order,) = read_orders(path, OrderSettings(fractions=fractions)).orders
    assert [line.quantity for line in order.lines] == quantities


def test_lines_keep_the_further_columns_that_are_asked_for(saved):
    file = read_orders(saved("order,sku,Carrier,Town\n1,a, North ,X\n"), attributes=["carrier", "zone"])
    assert file.orders[0].lines[0].attributes == (("carrier", "North"),)
    assert "no column 'zone'" in file.remarks[0]


def test_further_sheets_of_orders_are_read_when_asked(workbook):
    path = workbook(Mon=[["order", "sku"], [1, "a"]], Tue=[["sku", "order"], ["b", 2]])
    assert 'orders.sheets = ["*"]' in read_orders(path).remarks[0]
    assert skus(read_orders(path, OrderSettings(sheets=("*",)))) == {"1": ["a"], "2": ["b"]}
    assert skus(read_orders(path, OrderSettings(sheets=("Tue",)))) == {"2": ["b"]}
    with pytest.raises(InputError, match="no sheet 'Tu' has the columns; did you mean 'Tue'"):
        read_orders(path, OrderSettings(sheets=("Tu",)))


def test_a_stock_table_has_all_its_sheets_read_and_says_so(workbook, caplog):
    head = ["sku", "tray", "column", "level"]
    with caplog.at_level(logging.WARNING):
        trays = read_stock(workbook(Low=[head, ["a", 1, 1, 1]], High=[head, ["b", 2, 1, 5]]), **RACK)
    assert [tray.skus for tray in trays] == [("a",), ("b",)]
    assert "read the sheets 'Low', 'High'" in caplog.text


def test_a_stock_table_takes_an_encoding(saved):
    path = saved("sku,face\nŚruba,1\n".encode("cp1250"))
    assert [sku for sku, _ in read_locations(path, ["face"], "cp1250")] == ["Śruba"]


def test_an_xls_keeps_zeros_and_dates(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Lines")
    for column, heading in enumerate(("order", "sku", "date")):
        sheet.write(0, column, heading)
    for row, hour in ((1, 8), (2, 9)):
        sheet.write(row, 0, row)
        sheet.write(row, 1, 42, xlwt.easyxf(num_format_str="00000"))
        sheet.write(row, 2, datetime(2025, 3, 1, hour), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
    book.save(tmp_path / "lines.xls")
    orders = read_orders(tmp_path / "lines.xls", with_times=True).orders
    assert [(each.id, each.lines[0].sku, each.released) for each in orders] == [
        ("1", "00042", 0),
        ("2", "00042", 3600),
    ]


@pytest.mark.parametrize(
    "last_row",
    [
        '<row><c t="inlineStr"><is><t>2</t></is></c><c t="inlineStr"><is><t>R&amp;D</t></is></c></row>',
        '<row r="3"><c r="A3"><f>A2+1</f><v>2</v></c><c t="str" r="B3"><v>R&amp;D</v></c></row>',
        '<row><c><v>2.0</v></c><c t="inlineStr"><is><r><t>R</t></r><r><t>&#38;D</t></r></is></c></row>',
        '<row r="3"><c r="A3"><v>2</v></c><c r="B3" t="str"><v><![CDATA[R&D]]></v></c></row>',
    ],
)
def test_cells_that_other_programs_spell_otherwise_are_read(workbook, tmp_path, monkeypatch, last_row):
    monkeypatch.setattr("twin.files.workbooks.xlsx._BLOCK_BYTES", 64)  # so that the parser takes over midway
    path = tmp_path / "other.xlsx"
    with (
        zipfile.ZipFile(workbook(A=[["order", "sku"], [1, "a<b"]])) as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", last_row.encode() + b"</sheetData>"))
    assert skus(read_orders(path)) == {"1": ["a<b"], "2": ["R&D"]}


def spelt(*headings):
    styles = st.sampled_from([str, str.upper, str.title, "{} ".format, lambda text: text.replace(" ", "_")])
    return st.builds(lambda style, heading: style(heading), styles, st.sampled_from(headings))


NUMBERS = st.integers(101, 99_999)
IDS = st.one_of(
    NUMBERS.map(lambda number: (number, str(number))),
    NUMBERS.map(lambda number: (float(number), str(number))),
    NUMBERS.map(lambda number: ((number, "000000"), f"{number:06}")),
    NUMBERS.map(lambda number: (number + 0.5, f"{number}.5")),
    st.from_regex(r"[A-Zä][A-Z0-9&<-]{1,8}", fullmatch=True).map(lambda text: (text, text)),
)
"""What a cell holds, and the id that it means."""
FOURS = st.sampled_from([4, 4.0, "4", "4.0", " 4", (4, "0.00")])


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    IDS, FOURS, spelt("sku", "item code", "part no"), spelt("order", "order no"), spelt("qty", "qty (pcs)")
)
def test_every_reader_takes_any_type_of_cell_under_any_spelling(workbook, pair, four, sku, order, quantity):
    cell, meant = pair
    (read,) = read_orders(workbook(A=[[order, sku, quantity], [cell, cell, four]])).orders
    assert (read.id, read.lines) == (meant, (Line(meant, 4),))
    (tray,) = read_stock(workbook(A=[[sku, "Tray No", "BAY", "level"], [cell, four, four, four]]), **RACK)
    assert (tray.skus, tray.number, tray.column) == ((meant,), 4, 4)
    (item,) = read_items(workbook(A=[[sku, "Width (m)", "depth_m", "HEIGHT M"], [cell, four, four, four]]))
    assert (item.sku, item.width_m) == (meant, 4)
    (tag,) = read_tag_list(workbook(A=[["Tag_Name", "TYPE", "address"], [cell, "Word", 40001]]))
    assert (tag.name, tag.address) == (meant, "40001")


def test_a_date_that_stands_for_never_is_refused_if_release_times_are_used(saved):
    path = saved("order,sku,released\nA,x,2024-05-01\nB,x,9999-12-31\n")
    assert len(read_orders(path).orders) == 2
    with pytest.raises(InputError, match=r"order B: is released 7,9\d\d years after the first"):
        read_orders(path, OrderSettings(use_release_times=True))
