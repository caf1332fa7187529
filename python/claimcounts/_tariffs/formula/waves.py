"""What is believed of a curve or a surface before the claims are seen.

The heights at the knots are a sum of *waves*, from the broadest to the finest, each with an
independent normal amplitude. A *pattern* gives all the amplitudes' variances up to a factor, which
the fit estimates. That is a quadratic penalty, written in the basis in which it is diagonal (Wood,
"Generalized Additive Models", on the natural parameterisation). Each wave averages 0 over the
exposure, so that a term leaves the portfolio's level to the intercept.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.validate import Floats

LINE = 0  # the place of the straight line among a curve's patterns
_FLATTEST = 1e-12  # of the largest eigenvalue: a smaller one is rounding error


def curve_waves(knots: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Give the waves and patterns of a straight line, plus a smooth bend, plus a jagged walk.

    The walk takes independent steps from knot to knot: a penalty on first differences. The bend's
    slope takes such steps: a penalty on second differences. Neither suits every effect, so the
    data weigh the two. Steps are counted by the knot, which lets a curve turn faster where the
    rows are dense.
    """
    gaps = np.diff(knots)
    turns = np.diff(np.diag(1 / gaps), axis=0) * (np.sqrt(gaps[1:]) * np.sqrt(gaps[:-1]))[:, None]
    bending, steps = np.linalg.eigh(turns.T @ turns)  # the first is the straight line
    waves = np.vstack([np.zeros(len(gaps)), steps.cumsum(axis=0)])
    is_line = np.arange(len(gaps)) == 0
    bend = np.where(is_line, 0, 1 / np.maximum(bending, _FLATTEST * (bending[-1] or 1)))
    return _scaled(waves - shares @ waves, [is_line, bend, np.ones(len(gaps))], shares)


def surface_waves(
    shares: Sequence[Floats], have_order: Sequence[bool], margins: Sequence[bool]
) -> tuple[Floats, Floats]:
    """Give the waves and patterns of a surface, with or without the `margins` of each axis.

    A wave is a product of a cosine along each axis. As for a curve, one pattern penalises first
    differences, here across both axes at once, and one second differences. Without margins, the
    surface averages 0 along every row and column, and so holds only what two curves cannot.
    """
    waves, rough = zip(*map(_cosines, shares, have_order), strict=True)
    first, second = (each.ravel() for each in np.meshgrid(*rough, indexing="ij"))
    joint = _inverse(first * second)
    patterns = [joint, joint**2] if any(have_order) else [joint]
    for own, other, has_margin in ((first, second, margins[0]), (second, first, margins[1])):
        if has_margin:
            patterns.append(_inverse(own) * (other == 0))
    return _scaled(np.kron(*waves), patterns, np.outer(*shares).ravel())


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _cosines(shares: Floats, has_order: bool) -> tuple[Floats, Floats]:
    """Give an axis's waves, the constant first, and the sum of each one's squared steps.

    Levels have no order, so every contrast among them is as rough as any other.
    """
    count = len(shares)
    angles = np.pi * np.arange(count) / count
    waves = np.cos(np.outer(np.arange(count) + 0.5, angles))
    waves[:, 1:] -= shares @ waves[:, 1:]
    return waves, 2 - 2 * np.cos(angles) if has_order else np.sign(angles)


def _scaled(waves: Floats, patterns: Sequence[Floats], shares: Floats) -> tuple[Floats, Floats]:
    """Scale each wave to a height of 1, and each pattern to a variance of 1 over the exposure.

    Waves that no pattern uses become 0, and more such make the matrix square.
    """
    variances = np.array([each for each in patterns if each.any()], float).reshape(-1, len(waves.T))
    variances /= (variances @ (shares @ waves**2))[:, None]
    heights = np.abs(waves).max(axis=0)
    missing = ((0, 0), (0, len(waves) - len(waves.T)))
    waves = waves / heights * variances.any(axis=0)
    return np.pad(waves, missing), np.pad(variances * heights**2, missing)
