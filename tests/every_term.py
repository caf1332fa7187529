"""Tariffs with every kind of term and of limit, and awkward rows to price by them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from motor import MOTOR

import claimcounts as cc

TEXTS = ["=1+1", "it's", 'say "no"', "a*", "A*", "?", "007", "Łódź", "*/ --", "a\nb", "\\", "@x"]
AWKWARD = "the 'odd\" */ one: [a]"
ROWS = MOTOR.assign(
    code=MOTOR.id % 4 + 1,
    flag=MOTOR.id % 3 == 0,
    town=np.resize(["New York", "NEW  YORK", "Paris", "paris ", "São Paulo"], len(MOTOR)),
    again=MOTOR.age / 3,
    idle=np.where(MOTOR.claims == 0, MOTOR.id % 5 == 0, 0),
    year=2000 + MOTOR.id % 3,
    rate=MOTOR.power / 100,
    **{AWKWARD: np.resize(TEXTS, len(MOTOR))},
)
# Effects for the penalised splines to find, or else all their coefficients would be 0.
_BUSY = ((ROWS.age > 50) & (ROWS.code > 2)) | ((ROWS.power > 150) & (ROWS.town == "Paris"))
ROWS["claims"] *= 1 + 2 * (_BUSY | ((ROWS.zone == "A") & (ROWS.code == 1)))
ROWS["rare"] = np.where(ROWS.idle, "none", np.where(ROWS.zone == "A", ROWS.use, "home"))
# Between them: every kind of term, alone and crossed, and every kind of limit.
TARIFFS = {
    "one rate": ("1", {}),
    "levels": (f"zone + C(code) + flag + town + `{AWKWARD}` + C(clip(age, 18, 20))", {}),
    "bands": ("bands(age, [10, 25, 60]) * fuel + bands(log(power), [4.5])", {"model": "pig"}),
    "arithmetic": (
        "I(-age^2 / 1000) + I(age / code) + I(2^-code^2 - (age - 40) - -1) + sqrt(age - 18)"
        " + log(power) + exp(code / 4) + clip(age, 30, 50) + I((age - 17)^0.3)",
        {},
    ),
    "splines": ("spline(age, 4) * fuel + spline(power, 2):spline(code, 1) + use:age:power", {}),
    "penalised splines": (
        'credible(zone) + smooth(age, shape="decreasing") + smooth(log(power))'
        " + credible(clip(code, 1, 5))",
        {"model": "negbin", "policy": "id", "overdispersion": "1"},
    ),
    "two-way smooths": ("smooth(age, code) + smooth(power, town) + smooth(zone, C(code))", {}),
    "fixed": (
        "zone + age + offset(log(rate)) + offset(-0.5)",
        {"fixed": {"zone[A]": 0.4}, "zeros": "inflated", "model": "negbin"},
    ),
    "large coefficients": ("zone * I(year + 3e5) + I(power * 1e9)", {"zeros": "truncated"}),
    "limits": ("rare + zone:rare + age + again", {}),
    "level and number": ("flag + I(flag * age) + C(code) + code:power", {}),
    "escape": ("idle + zone", {}),
}


@cache
def fitted(name):
    terms, options = TARIFFS[name]
    return cc.regress(f"claims ~ {terms}", ROWS, **{"model": "poisson"} | options)


def new_rows():
    """Fitted rows; then rows at the edges of bands, beyond the knots, unseen, and with gaps."""
    changes = [
        *({"age": age, "again": age / 3} for age in (9, 17, 18, 24.999, 25, 60, 95)),
        *({"power": power} for power in (0, 20, 260, None)),
        *({"zone": zone} for zone in ("new", "a", " A", "", None)),
        *({"rare": rare, "zone": "B2"} for rare in ("work", "none")),
        *({"idle": idle} for idle in (-1, 1)),
        *({AWKWARD: text} for text in (*TEXTS, "ab", "x", "7")),
        {"town": "new\u00a0york"}, {"again": 1}, {"code": 0}, {"code": 9}, {"age": None},
        {"town": "Oslo"}, {"town": None}, {"zone": "new", "code": None},
    ]  # fmt: skip
    rows = ROWS.head(8).to_dict("records")
    return pd.DataFrame([*rows, *(rows[i % 8] | change for i, change in enumerate(changes))])


NEW = new_rows()


def rate_or_nan(tariff, row):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            return tariff.rate(row)[0]
        except cc.InputError:
            return np.nan
