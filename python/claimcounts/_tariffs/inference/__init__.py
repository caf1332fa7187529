"""What follows from a regression: errors, intervals, tests and the experience of policies."""

from .checks import as_fit, exposure_test, free_parameters
from .clusters import mind_sandwich
from .errors import covariance, intervals, stderr
from .likelihood import deviance, loglik, one_rate
from .posterior import experience, posterior
from .prediction import row_intervals
from .ratios import keep_terms, ratio_test, term_tests
from .shrinkage import credibility

__all__ = [
    "as_fit",
    "covariance",
    "credibility",
    "deviance",
    "experience",
    "exposure_test",
    "free_parameters",
    "intervals",
    "keep_terms",
    "loglik",
    "mind_sandwich",
    "one_rate",
    "posterior",
    "ratio_test",
    "row_intervals",
    "stderr",
    "term_tests",
]
