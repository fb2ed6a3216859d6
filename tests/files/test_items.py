from dataclasses import astuple

import pytest

from twin.core.errors import InputError
from twin.files.items import read_items


def read(tmp_path, text):
    (path := tmp_path / "items.csv").write_text(text, encoding="utf-8")
    return read_items(path)


def test_sizes_are_read_in_the_unit_that_heads_each_column(tmp_path):
    first, second = read(
        tmp_path, "Item No;Width (cm);Length [mm];Height in;Storage\n007;12,5;400;10;pallet\nB;1;1;1;\n"
    )
    assert astuple(first) == ("007", 0.125, 0.4, pytest.approx(0.254), "pallet")
    assert second.storage is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sku,width,depth,height\nA,1,1,1\n", "line 1: no width column that gives its unit"),
        ("sku,width_m,depth_m,height_m\nA,1,0,1\n", "line 2, column 'depth_m': must be at least"),
        ("sku,width_m,depth_m,height_m\nA,1,1,1\nA,2,2,2\n", "line 3.*'A' is already listed, on line 2"),
        ("sku,width_m,depth_m,height_m\n", "lists no SKU"),
    ],
)
def test_a_doubtful_item_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
