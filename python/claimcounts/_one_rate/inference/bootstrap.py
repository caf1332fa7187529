"""The bootstrap: policies are drawn with replacement, as a multinomial over the rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._base.counts import make_counts
from ..._base.errors import FitError, InputError
from ..._base.rows import Rows
from ..._base.threads import run_chunks
from ..._base.validate import Flags, Floats, as_generator, as_integer
from ..estimation.entry import estimate
from ..estimation.mle import in_chunks, solve
from ..estimation.solution import RateEstimate, boundaries, public_params


def chunk_generators(seed: int | None) -> Callable[[slice], np.random.Generator]:
    """Return a function that gives each chunk its own generator, whichever thread runs it."""
    root = as_generator(seed).integers(2**63, size=2).tolist()
    return lambda chunk: np.random.default_rng([*root, chunk.start])


def require_whole(rows: Rows, what: str) -> None:
    """Refuse weights from which no policies can be drawn."""
    if (rows.policies % 1).any():
        raise InputError(f"{what} needs whole policies, and these weights are not whole")


def bootstrap(
    fit: RateEstimate, replicates: int, seed: int | None, workers: int | None
) -> tuple[dict[str, Floats], Flags, Flags]:
    """Return the resamples' estimates, which of them failed, and which lie at a boundary."""
    replicates = as_integer(replicates, "replicates", 2)
    request, rows, generator = fit.request, fit.rows, chunk_generators(seed)
    require_whole(rows, "a bootstrap")
    n = int(rows.policies.sum())
    params = {name: np.full(replicates, np.nan) for name in request.names}
    at_boundary = np.zeros(replicates, bool)

    def resample(chunk: slice) -> Floats:
        drawn = generator(chunk).multinomial(n, rows.policies / n, chunk.stop - chunk.start)
        return drawn.astype(np.float64)

    def in_a_batch(chunk: slice) -> None:
        found = solve(request, rows._replace(policies=resample(chunk)))
        at_boundary[chunk] = boundaries(request, found.working, found.log_weight)[1] > 0
        for name, values in public_params(request, found.working, found.log_weight).items():
            params[name][chunk] = np.where(found.status, np.nan, values)

    def one_by_one(chunk: slice) -> None:
        for index, policies in enumerate(resample(chunk), chunk.start):
            with suppress(FitError, InputError):
                found = estimate(make_counts(rows.low, policies), request, fit.method)
                for name, value in found.params.items():
                    params[name][index] = value

    if fit.method == "mle":
        in_chunks(request, rows, in_a_batch, replicates, workers, "refitting bootstrap samples")
    else:
        run_chunks(one_by_one, replicates, 20, 1, "refitting bootstrap samples")
    failed = np.isnan(params[request.names[0]])
    if (~failed).sum() < 2:
        raise FitError("fewer than two of the resamples have a fit")
    return params, failed, at_boundary & ~failed
