from pathlib import Path

import pytest

from twin.core.errors import InputError
from twin.files.slotting import StockedTray, read_stock, write_stock

RACK = {"aisles": 2, "faces": 2, "columns": 4, "levels": 3}
TRAYS = [
    StockedTray(1, 1, 1, 1, 1, 1, 12, "A1", ("BOLT-M6", "00417")),
    StockedTray(2, 1, 2, 1, 1, 2, 9, "A2", ("SEAL 40x2",)),
    StockedTray(3, 2, 1, 4, 3, 1, None, "B", ("BOLT-M6",)),
    StockedTray(4, 2, 2, 4, 3, 1, 8, "B", ()),
]


def test_the_first_releases_table_still_opens():
    assert read_stock(Path(__file__).parent / "fixtures/stock-v1.csv", **RACK) == TRAYS


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_a_written_table_reads_back(tmp_path, suffix):
    trays = [*TRAYS, StockedTray(5, 1, 1, 2, 1, abc="B", skus=("=1+1", "Ø 8, blank", "Total"))]
    write_stock(tmp_path / f"stock.{suffix}", trays)
    assert read_stock(tmp_path / f"stock.{suffix}", **RACK) == trays


def test_four_columns_are_enough_and_others_are_ignored(tmp_path):
    path = tmp_path / "stock.csv"
    path.write_text("Level;Bay;Tray No;Item;Weight\n2;3;7;X;1,5\n")
    assert read_stock(path, **RACK) == [StockedTray(7, 1, 1, 3, 2, skus=("X",))]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("X,1,1,1,1,\nY,2,1,1,1,", "line 3: tray 2 needs a slot that tray 1 fills"),
        ("X,1,1,1,2,\nY,2,1,2,1,", "line 3: tray 2 needs a slot that tray 1 fills"),
        ("X,1,1,1,1,\nY,1,2,1,1,", "line 3: an earlier row gives tray 1 another slot"),
        ("X,1,1,3,2,", "cannot stand on the top level"),
        ("X,1,5,1,1,", "column 5 is outside the rack, which has 4"),
        ("X,1,1,1,1,1\nY,1,1,1,1,1", "more SKUs than its 1 bins"),
        ("X,T1,1,1,1,", "line 2, column 'tray'"),
        ("", "lists no tray"),
    ],
)
def test_an_impossible_table_is_refused_with_its_place(tmp_path, rows, message):
    path = tmp_path / "stock.csv"
    path.write_text(f"sku,tray,column,level,height,bins\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_stock(path, **RACK)
