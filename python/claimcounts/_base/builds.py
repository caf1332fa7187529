"""Choose among the builds of an extension, by what the processor can run."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def runnable(name: str) -> list[ModuleType]:
    """Return the builds that this processor can run, with the widest SIMD instructions last."""
    found = [import_module(f".{name}", "claimcounts")]
    for feature, suffix in (("AVX2", "avx2"), ("AVX512_SKX", "avx512")):
        # The compiler may not have made this build, and NumPy's table of features is private.
        with suppress(ImportError, AttributeError, KeyError):
            if import_module("numpy._core._multiarray_umath").__cpu_features__[feature]:
                found.append(import_module(f".{name}_{suffix}", "claimcounts"))
    return found
