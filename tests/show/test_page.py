import base64
import re

import matplotlib
import pytest
from matplotlib import font_manager
from support import THYRION

import claimcounts as cc
from claimcounts._show import figures

pytestmark = pytest.mark.filterwarnings("error")
FITS = cc.compare(THYRION, ["pig", "negbin"])
NAMES = ["東京", "مرحبا", "दिल्ली", "a$b$"]


def words_of(page):
    return " ".join(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page).split())


def test_the_page_ignores_the_users_settings_and_leaves_them_alone():
    page = cc.report(FITS)
    odd = {"font.size": 30, "axes.facecolor": "black", "text.usetex": True, "savefig.bbox": "tight"}
    with matplotlib.rc_context(odd):
        assert cc.report(FITS) == page
        assert matplotlib.rcParams["font.size"] == 30
    text = words_of(page)
    assert not re.search(r"\b(pig|negbin)\b", text)
    assert "r: how alike policies are" in text
    assert "beta: how much policies differ" in text


def test_the_browser_sets_names_of_other_scripts():
    page = cc.report(dict.fromkeys(NAMES, FITS["negbin"]))
    picture = base64.b64decode(re.search(r"data:image/svg\+xml;base64,([^\"]*)", page)[1]).decode()
    assert all(f">{name}</text>" in picture for name in NAMES)
    opening = page[: page.index("<details")]
    assert (opening.count("<table"), opening.count("<img"), "Total" in opening) == (1, 1, True)


def test_a_bitmap_spells_out_what_no_font_has(monkeypatch):
    own = [font for font in font_manager.fontManager.ttflist if font.name == "DejaVu Sans"]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    drawn = []
    picture = figures.Picture("", lambda ax: drawn.append(ax.set_title("東 Ж")))
    assert figures.as_file([picture], "png", 20).missing == "東"
    assert drawn[0].get_text() == "[6771] Ж"


def test_what_has_no_page():
    for result in ({}, THYRION, {"a": 3}):
        with pytest.raises(cc.InputError, match="a report needs"):
            cc.report(result)


def test_a_path_is_no_title(tmp_path):
    with pytest.raises(cc.InputError, match="title must be text"):
        cc.report(cc.fit("thyrion", "poisson"), tmp_path / "report.html")
