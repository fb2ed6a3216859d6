import pytest
from openpyxl import Workbook


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes exactly as given."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Saves one worksheet for each keyword. A (value, format) pair is a cell with a number format."""

    def save(**sheets):
        book = Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for line, row in enumerate(rows, 1):
                for column, value in enumerate(row, 1):
                    if isinstance(value, tuple):
                        sheet.cell(line, column, value[0]).number_format = value[1]
                    else:
                        sheet.cell(line, column, value)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save
