"""What the tests of writing and of reading exports share."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
from every_term import NEW, fitted, rate_or_nan

EXPORTS = Path(__file__).parent / "exported"


@cache
def wanted(name):
    return [rate_or_nan(fitted(name), row) for row in NEW.to_dict("records")]


def assert_rates(found, rates, case=""):
    np.testing.assert_allclose(np.array(found, float), rates, 1e-9, equal_nan=True, err_msg=case)


def price_cells(book):
    """Return the cells of the policy by name, and that of its rate."""
    rows = list(book["Price"].iter_rows(min_row=5, max_col=2))
    end = next(i for i, (name, _) in enumerate(rows) if name.value is None)
    return {name.value: cell for name, cell in rows[:end]}, rows[-2][1]


def recalculated(books, folder):
    """Have LibreOffice work out workbooks, which openpyxl saves without any formula's value."""
    paths = [folder / f"{number}.xlsx" for number in range(len(books))]
    for book, path in zip(books, paths, strict=True):
        book.save(path)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    words = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "done", *paths]
    subprocess.run(["soffice", profile, *words], check=True, capture_output=True)
    return [openpyxl.load_workbook(folder / "done" / p.name, data_only=True) for p in paths]
