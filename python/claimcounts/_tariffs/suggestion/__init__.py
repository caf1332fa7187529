"""From a list of columns to a formula: a term for each column, and then the pairs that earn one."""

from .columns import suggested_formula

__all__ = ["suggested_formula"]
