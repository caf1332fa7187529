"""The tuned kernels, in the widest instruction set that this processor has."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING


def _has_avx2() -> bool:
    try:
        # NumPy has asked both the processor and the operating system.
        return bool(import_module("numpy._core._multiarray_umath").__cpu_features__["AVX2"])
    except (ImportError, AttributeError, KeyError):
        return False


if TYPE_CHECKING:
    from .. import _kernels as kernels
else:
    try:
        kernels = import_module("claimcounts._kernels" + ("_avx2" if _has_avx2() else ""))
    except ImportError:  # the wide build exists for x86-64 alone
        kernels = import_module("claimcounts._kernels")

__all__ = ["kernels"]
