import pytest
import xlsxwriter

from claimcounts._sources import text


@pytest.fixture
def file(tmp_path):
    """Write a text file, in which " / " separates the rows."""

    def write(content):
        (tmp_path / "data.csv").write_text(content.replace(" / ", "\n") + "\n", "utf-8")
        return tmp_path / "data.csv"

    return write


@pytest.fixture(params=["plain", "DuckDB"])
def engine(request, monkeypatch):
    monkeypatch.setattr(text, "ENGINE_BYTES", 0 if request.param == "DuckDB" else 10**9)


@pytest.fixture
def workbook(tmp_path):
    """Write sheets from cell B3 on. A sheet whose name starts with _ is hidden."""

    def write(**sheets):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for index, row in enumerate(rows):
                    sheet.write_row(index + 2, 1, row)
                sheet.hide() if title.startswith("_") else sheet.activate()
        return tmp_path / "book.xlsx"

    return write
