"""What follows from a regression: errors, intervals, tests and the experience of policies."""

from .checks import as_fit, exposure_test
from .errors import count_clusters, covariance, intervals, stderr
from .likelihood import deviance, loglik
from .posterior import experience, posterior
from .ratios import keep_terms, ratio_test, term_tests

__all__ = [
    "as_fit",
    "count_clusters",
    "covariance",
    "deviance",
    "experience",
    "exposure_test",
    "intervals",
    "keep_terms",
    "loglik",
    "posterior",
    "ratio_test",
    "stderr",
    "term_tests",
]
