"""The two names that a tariff's test of exposure imports from here."""

from ..._statistics.diagnostics import ExposureTest, wald

__all__ = ["ExposureTest", "wald"]
