"""What follows from a regression: errors, intervals, tests and the experience of policies."""

from .errors import covariance, intervals, stderr
from .likelihood import deviance, loglik
from .posterior import experience, posterior
from .profiles import profile_interval
from .ratios import keep_terms, ratio_test, term_tests

__all__ = [
    "covariance",
    "deviance",
    "experience",
    "intervals",
    "keep_terms",
    "loglik",
    "posterior",
    "profile_interval",
    "ratio_test",
    "stderr",
    "term_tests",
]
