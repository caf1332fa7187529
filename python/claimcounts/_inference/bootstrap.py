"""The bootstrap: policies are drawn with replacement, as a multinomial over the rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._counts import Counts
from .._errors import FitError, InputError
from .._estimators.batch import Job
from .._estimators.entry import fit as fit_one
from .._estimators.likelihood import Rows
from .._results.records import Bootstrap
from .._threads import run_chunks
from .._validate import Floats, as_generator, as_integer

if TYPE_CHECKING:
    from .._fit import Fit


def chunk_generators(seed: int | None) -> Callable[[slice], np.random.Generator]:
    """Give each chunk a stream of its own, so that the order of the threads does not matter."""
    root = as_generator(seed).integers(2**63, size=2).tolist()
    return lambda chunk: np.random.default_rng([*root, chunk.start])


def bootstrap(fit: Fit, replicates: int, seed: int | None, workers: int | None) -> Bootstrap:
    """Refit resamples with the fit's own method."""
    replicates = as_integer(replicates, "replicates", 2)
    sample, job, generator = fit._sample, Job.of(fit), chunk_generators(seed)
    rows, shares = Rows.of(sample), sample._policies / sample.n
    params = {name: np.full(replicates, np.nan) for name in job.names}
    at_boundary = np.zeros(replicates, bool)

    def resample(chunk: slice) -> Floats:
        drawn = generator(chunk).multinomial(sample.n, shares, chunk.stop - chunk.start)
        return drawn.astype(np.float64)

    def in_a_batch(chunk: slice) -> None:
        solution = job.solve(rows, resample(chunk))
        at_boundary[chunk] = job.family.boundaries(solution.working, job.fixed)[1] > 0
        for name, values in job.params(solution).items():
            params[name][chunk] = values

    def one_by_one(chunk: slice) -> None:
        for index, policies in enumerate(resample(chunk), chunk.start):
            with suppress(FitError, InputError):
                counts = Counts._from_rows(rows.claims, policies)
                for name, value in fit_one(counts, fit.model, fit.method, fit.zeros).params.items():
                    params[name][index] = value

    if fit.method == "mle":
        job.run(in_a_batch, rows, replicates, workers, "bootstrap")
    else:
        run_chunks(one_by_one, replicates, 20, 1, "bootstrap")
    failed = np.isnan(params[job.names[0]])
    if (~failed).sum() < 2:
        raise FitError("fewer than two of the resamples have a fit")
    return Bootstrap(params, failed, at_boundary & ~failed)
