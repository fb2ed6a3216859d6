import zipfile

import pytest

from twin.core.errors import InputError
from twin.files import sheets
from twin.files.tables import SKU_HEADERS, Column, Conventions, read_table

COLUMNS = [Column("sku", SKU_HEADERS), Column("weight", ["kg"]), Column("note", required=False)]
CLEAN = "sku,weight,note\n007,2.5,a\nCafé €,1200,b\n"
ITEMS = [("007", 2.5), ("Café €", 1200)]


def items(path, conventions=None):
    table = read_table(path, COLUMNS, conventions)
    return [(row.identifier("sku"), row.decimal("weight", minimum=0)) for row in table]


def refusal(path):
    with pytest.raises(InputError) as caught:
        items(path)
    assert caught.value.file == str(path)
    return f"{caught.value.place}: {caught.value.cause}"


SAVED_AS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "stray byte": CLEAN.encode().replace(b",b", b",\xe9"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "invisible characters": CLEAN.replace("007", "\u200b007\u00a0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace("2.5", "2,5").replace("1200", "1.200"),
    "quoted decimal commas": CLEAN.replace("2.5", '"2,5"').replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "odd sep line": "sep=^\n" + CLEAN.replace(",", "^"),
    "titles": "Items; by weight, all\nsku,all\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n , ,\n"),
    "ruled line": CLEAN.replace("note\n", "note\n---,------,----\n"),
    "totals": CLEAN + "Total,1202.5,\n",
    "subtotal": CLEAN.replace("a\n", "a\nSubtotal:,,2.5\n"),
    "closing note": CLEAN + "\n(2 rows affected)\n",
    "other headers": CLEAN.replace("sku,weight", ' Item_No. ,"K\nG"'),
    "quoted newline": CLEAN.replace(",a", ',"a\nb, c"'),
    "text after a quote": CLEAN.replace(",a", ',"Big" box'),
    "formula for text": CLEAN.replace("007", '="007"'),
    "padding": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("a\n", "a,,\n"),
    "joined files": CLEAN.replace("Café", "\ufeffsku,weight,note\nCafé"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(saved, way):
    assert items(saved(SAVED_AS[way])) == ITEMS


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(workbook):
    rows = [["Items"], [], [None, "SKU", "kg"], [None, (7, "000"), 2.5], [None, "Café €", 1200.0]]
    path = workbook(Cover=[["Report"]], March=rows, April=rows)
    path = path.rename(path.with_suffix(".csv"))
    assert items(path) == ITEMS
    assert read_table(path, COLUMNS).remarks == ["read sheet 'March' only, and left out 'April'"]


def test_a_workbooks_number_is_never_in_doubt(workbook):
    assert items(workbook(Items=[["sku", "kg"], ["a", 1.234], ["b", "2,5"]])) == [("a", 1.234), ("b", 2.5)]


def test_a_fault_in_a_workbook_names_sheet_and_row(workbook):
    path = workbook(Items=[["sku", "kg"], [], ["a", "heavy"]])
    assert refusal(path) == "sheet 'Items', row 3, column 'kg': 'heavy' is not a number"


def test_a_product_named_total_is_kept(saved):
    text = "sku,weight,note\nTotal,1,\nTOTAL-5W30,2,\nTotal Quartz,3,\n"
    assert items(saved(text)) == [("Total", 1), ("TOTAL-5W30", 2), ("Total Quartz", 3)]


def test_ids_lose_a_point_zero_only_if_all_have_one(saved):
    assert items(saved("sku,kg\n120.0,1\n7.0,2\n")) == [("120", 1), ("7", 2)]
    assert items(saved("sku,kg\n7.0,1\n7.1,2\n")) == [("7.0", 1), ("7.1", 2)]


def test_a_totals_row_is_remarked_on_once(saved):
    table = read_table(saved(CLEAN + "Total,1202.5,\n"), COLUMNS)
    assert [row.line for row in table] == [row.line for row in table] == [2, 3]
    assert table.remarks == ["totals or closing note left out: line 4"]


def test_a_guessed_code_page_is_remarked_on_and_can_be_set(saved):
    path = saved("sku,kg\nŁódź,1\n".encode("cp1250"))
    assert "Windows-1252" in read_table(path, COLUMNS).remarks[0]
    assert items(path, Conventions(encoding="cp1250")) == [("Łódź", 1)]


def test_legacy_letters_that_happen_to_be_valid_utf8_are_not_taken_for_it(saved):
    assert items(saved("sku,kg\n„Fuß“,1\n".encode("cp1252"))) == [("„Fuß“", 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('sku,kg,note\na,1,"x\ny"\nb,-1,\n', "line 4, column 'kg': '-1' must be at least 0"),
        ("sku,kg\na,NaN\n", "line 2, column 'kg': 'NaN' is not a number"),
        ("sku,kg\na\n", "line 2, column 'kg': is empty"),
        ("sku;kg\na;1.200\n", "'1.200' could be 1.2 or 1200"),
        ("sku,kg\na,2,5\n", "line 2: has 3 values under 2 headers"),
        ('sku,kg\n"a,1\nb,2\n', "line 2: a quote opens here"),
        ('sku,kg\n"a,1\n"b",2\n', "line 2: a quote opens here"),
        ("sku,kg\n4.00638E+12,1\n", "a spreadsheet has rounded"),
        ("sku,kg\nЯщик,1\n".encode("cp1251"), "neither UTF-8 nor Windows-1252; save the file as UTF-8"),
        ("sku,kg\n#N/A,1\n", "a spreadsheet's error"),
        ("Items\nsku;mass\na;1\n", "line 2: no weight column among 'sku', 'mass'"),
        ("sku,kg,SKU\na,1,b\n", "two columns are headed 'SKU'"),
        ("sku,kg\na\0,1\n", "line 2: has a zero byte"),
        (b"\xef\xbb\xbfsku,kg\n\xff,1\n", "line 2: is not valid utf-8"),
        (" \n", "is empty"),
        (b"\xd0\xcf\x11\xe0", "old .xls workbook"),
        (b"PK\x03\x04", "is damaged"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, content, message):
    assert message in refusal(saved(content))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "is a folder" in refusal(tmp_path)


def test_too_many_lines_are_refused_before_any_is_parsed(saved):
    assert "limit of 2,000,000 lines" in refusal(saved("sku,kg\n" + "a,x\n" * sheets.MAX_LINES))


def test_an_overlong_line_is_refused(saved):
    assert "line 2: is longer than" in refusal(saved("sku,kg\n" + "a" * 200_000 + ",1\n"))


@pytest.mark.parametrize(
    "limit",
    ["sheets.MAX_BYTES", "workbooks.MAX_UNPACKED_BYTES", "workbooks.MAX_LINES", "workbooks.MAX_CELLS"],
)
def test_a_workbook_past_a_limit_is_refused(workbook, monkeypatch, limit):
    monkeypatch.setattr(f"twin.files.{limit}", 2)
    assert "the limit of" in refusal(workbook(Items=[["sku", "kg"], ["a", 1], ["b", 2]]))


def test_rows_beyond_a_workbooks_declared_range_are_read(workbook, tmp_path):
    path = tmp_path / "understated.xlsx"
    with zipfile.ZipFile(workbook(Items=[["sku", "kg"], *ITEMS])) as old, zipfile.ZipFile(path, "w") as new:
        assert b'"A1:B3"' in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"A1:B3"', b'"A1:B2"'))
    assert items(path) == ITEMS
