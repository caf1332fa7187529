"""The Fortran solvers for plain tables of the negative binomial and the Delaporte."""

from ._kernels import fit_tables

__all__ = ["fit_tables"]
