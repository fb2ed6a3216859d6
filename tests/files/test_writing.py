import errno
import os

import pytest
from openpyxl import load_workbook

from twin.core.errors import InputError
from twin.files.tables import Column, read_table
from twin.files.writing import write_table

IDS = ["007", "=1+1", "-A", "@home", "+49", "Café, 2\nlines", "12345678901234567890", "'quoted"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_a_written_table_reads_back(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    write_table(path, ["sku", "gain"], ([sku, -2.5] for sku in IDS))
    table = read_table(path, [Column("sku"), Column("gain")])
    assert [(row.identifier("sku"), row.decimal("gain")) for row in table] == [(sku, -2.5) for sku in IDS]


def test_a_workbook_holds_text_as_text_and_numbers_as_numbers(tmp_path):
    write_table(tmp_path / "out.xlsx", ["a"], [["=1+1", "007", "#N/A", "bell\a", 7]])
    cells = load_workbook(tmp_path / "out.xlsx").active[2]
    assert [cell.value for cell in cells] == ["=1+1", "007", "#N/A", "bell\ufffd", 7]
    assert [cell.data_type for cell in cells] == ["s", "s", "s", "s", "n"]


def test_a_csv_holds_no_formula(tmp_path):
    write_table(tmp_path / "out.csv", ["=a", "b", "c"], [["\t@SUM(A1)", -1, None]])
    assert (tmp_path / "out.csv").read_bytes() == b"'=a,b,c\r\n'\t@SUM(A1),-1,\r\n"


def test_a_full_disk_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = saved("precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_table(path, ["a"], [[1]])
    assert path.read_text() == "precious"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out.pdf", "must end in"),
        ("absent/out.csv", "folder does not exist"),
        ("dir.csv", "cannot be written"),
    ],
)
def test_a_bad_destination_is_refused(tmp_path, name, cause):
    (tmp_path / "dir.csv").mkdir()
    with pytest.raises(InputError, match=cause):
        write_table(tmp_path / name, ["a"], [])
