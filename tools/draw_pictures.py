"""Redraw the pictures of the manual: ``python -m tools.draw_pictures [NAME ...]``.

To add a picture, write a function that returns its figure, and list it in `PICTURES`.
"""

from __future__ import annotations

import argparse
import contextlib
import doctest
import io
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import claimcounts as cc
from claimcounts import core

DOCS = Path(__file__).resolve().parents[1] / "docs"
MOST_BYTES = 60_000  # every version of a picture stays in the repository
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#b8b8b8"


@cache
def variables_of(page: str) -> dict[str, Any]:
    """Run a page's Python examples and return their variables, so that a picture fits its text."""
    text = (DOCS / page).read_text("utf-8")
    variables: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for kind, code in re.findall(r"^```(python|pycon)\n(.*?)^```", text, re.M | re.S):
            if kind == "pycon":
                code = "".join(each.source for each in doctest.DocTestParser().get_examples(code))
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code, variables)
    return variables


def new_axes(columns: int = 1) -> Any:
    """Return the axes of a new figure that is as wide as a page."""
    axes = plt.subplots(1, columns, figsize=(8, 3.6), layout="constrained", squeeze=False)[1][0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes[0] if columns == 1 else axes


def reproduced_fit() -> Figure:
    """Draw Thyrion's portfolio with both fits of the 1983 routines."""
    observed = np.array(cc.datasets.load("thyrion").table)
    claims, total = np.arange(len(observed)), observed.sum()
    negbin = core.probb(*core.param(observed), len(observed))
    delaporte = core.prob(*core.maxb(observed), len(observed))
    ax = new_axes()
    ax.bar(claims, observed, color=GREY, label="Observed", log=True)
    ax.plot(claims, total * negbin, "o-", color=BLUE, label="Negative binomial (PARAM)")
    ax.plot(claims, total * delaporte, "s-", color=ORANGE, label="Delaporte (MAXB)")
    ax.set(xlabel="Claims", ylabel="Policies (log scale)")
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.legend(frameon=False)
    return ax.figure


def thyrion() -> Figure:
    """Draw the rootogram of two fits to Thyrion's portfolio."""
    return cc.compare("thyrion", ["negbin", "delaporte"]).plot()


def mixing() -> Figure:
    """Draw the mixing distributions of the same two fits."""
    return cc.compare("thyrion", ["negbin", "delaporte"]).plot(kind="mixing")


def cure() -> Figure:
    """Draw the cumulative residuals of the tutorial's safety performance function."""
    spf = variables_of("tutorials/road-safety.md")["spf"]
    return spf.plot(new_axes(), kind="cure", column="AADT")


def before_after() -> Figure:
    """Draw the treated sites' crashes, observed and expected, in both periods."""
    tutorial = variables_of("tutorials/road-safety.md")
    study = tutorial["spf"].before_after(tutorial["before"], tutorial["after"])
    bars = {
        "Before: observed": (sum(study.sites["before"]), GREY),
        "Before: empirical Bayes estimate": (sum(study.sites["expected_before"]), BLUE),
        "After: expected without treatment": (study.expected, BLUE),
        "After: observed": (study.observed, GREY),
    }
    crashes, colours = zip(*bars.values(), strict=True)
    ax = new_axes()
    ax.bar_label(ax.barh(list(bars), crashes, color=colours, height=0.6), fmt="%.0f", padding=4)
    ax.set(xlabel="Crashes at the treated sites in three years")
    ax.invert_yaxis()
    return ax.figure


def relativities() -> Figure:
    """Draw two terms of the tutorial's tariff."""
    tariff = variables_of("tutorials/build-a-tariff.md")["tariff"]
    left, right = new_axes(2)
    tariff.plot(left, kind="relativities", column="age")
    return tariff.plot(right, kind="relativities", column="zone")


def lift() -> Figure:
    """Draw that tariff's lift chart, and its double lift chart against the current rates."""
    return variables_of("tutorials/build-a-tariff.md")["checked"].plot(new_axes(2))


def banding() -> Figure:
    """Draw the relativity of age in that tariff, and in the rating plan that is made from it."""
    tutorial = variables_of("tutorials/build-a-tariff.md")
    ages = np.arange(18, 80, 0.05)
    rows = {name: np.full(len(ages), values[0]) for name, values in cc.datasets.motor(1).items()}
    ax = new_axes()
    for name, label, colour in [("tariff", "Fitted spline", BLUE), ("plan", "Rating plan", ORANGE)]:
        rates = tutorial[name].rate(rows | {"age": ages})
        ax.plot(ages, rates / np.interp(45, ages, rates), color=colour, label=label)
    ax.set(xlabel="Age of the driver", ylabel="Relativity, against age 45")
    ax.legend(frameon=False)
    return ax.figure


def impact() -> Figure:
    """Draw the exposure by the size of its change from the current rates to that plan."""
    bands = variables_of("tutorials/build-a-tariff.md")["impact"].bands
    colours = np.select([bands["high"] < 0, bands["low"] > 0], [BLUE, ORANGE], GREY)
    ax = new_axes()
    ax.barh(list(bands["band"]), bands["share"], color=colours)
    ax.set(xlabel="Share of the exposure", ylabel="Change in the rate")
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.invert_yaxis()
    return ax.figure


PICTURES = {
    "reproduced-fit": reproduced_fit,
    "thyrion": thyrion,
    "mixing": mixing,
    "cure": cure,
    "before-after": before_after,
    "relativities": relativities,
    "lift": lift,
    "banding": banding,
    "impact": impact,
}


def save(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG file with a palette, which makes it several times smaller."""
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png", dpi=120)
    plt.close(figure)
    image = Image.open(full_colour).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    if path.stat().st_size > MOST_BYTES:
        raise SystemExit(f"{path} is larger than {MOST_BYTES:,} bytes. Draw a simpler picture.")


def main() -> None:
    """Draw the pictures that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description="Redraw the pictures in docs/images.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PICTURES))
    names = parser.parse_args().names or list(PICTURES)
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"there is no picture named {unknown[0]!r}")
    plt.switch_backend("agg")
    for name in names:
        save(PICTURES[name](), DOCS / "images" / f"{name}.png")


if __name__ == "__main__":
    main()
