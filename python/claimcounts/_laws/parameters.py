"""The parameters of a distribution: equality, printing, and other authors' conventions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Self

from .._base.errors import InputError
from .._base.validate import as_number, one_of


class Parametrised:
    """A value that cannot change, and that its named parameters define."""

    parameter_names: ClassVar[tuple[str, ...]]
    conventions: ClassVar[dict[str, tuple[str, ...]]] = {}  # the names that others use

    def parameters(self, convention: str = "claimcounts") -> dict[str, float]:
        """Return the parameters as another author or program writes them.

        Parameters
        ----------
        convention : str
            ``"claimcounts"``, ``"ruohonen"``, ``"simon"``, ``"duvall"``, ``"loss-models"``,
            ``"scipy"``, ``"statsmodels"``, ``"r"`` or ``"actuar"``. Not every distribution has all.

        Returns
        -------
        dict
        """
        names = self._convention_names(convention)
        if convention == "claimcounts":
            return {name: getattr(self, name) for name in names}
        return dict(zip(names, self._to_convention(convention), strict=True))

    @classmethod
    def from_parameters(cls, convention: str, **values: float) -> Self:
        """Build the distribution from the parameters of a convention, as `parameters` gives them.

        Parameters
        ----------
        convention : str
            As for `parameters`.
        **values
            The parameters by name. ``lambda`` may be spelled ``lambda_``. As R's functions do,
            ``"r"`` and ``"actuar"`` take either ``mu`` or ``prob``, and either ``shape`` or
            ``dispersion``.

        Returns
        -------
        Law
        """
        convention = convention_of(cls, convention, values)
        names = cls._convention_names(convention)
        values = {name.rstrip("_"): value for name, value in values.items()}
        if set(values) != set(names):
            fitting = [key for key, known in cls.conventions.items() if set(known) == set(values)]
            hint = f", as in the convention {' or '.join(map(repr, fitting))}" if fitting else ""
            raise InputError(
                f"{cls.__name__} in the convention {convention!r} takes {', '.join(names)}; "
                f"got {', '.join(values) or 'nothing'}{hint}"
            )
        ordered = [values[name] for name in names]
        if convention == "claimcounts":
            return cls(*ordered)
        return cls._from_convention(convention, *ordered)

    @classmethod
    def _convention_names(cls, convention: str) -> tuple[str, ...]:
        known = {"claimcounts": cls.parameter_names, **cls.conventions}
        return known[one_of(convention, known, f"convention for {cls.__name__}")]

    def _to_convention(self, convention: str) -> tuple[float, ...]:
        return tuple(self.parameters().values())

    @classmethod
    def _from_convention(cls, convention: str, *values: float) -> Self:
        return cls(*values)

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameters().items())
        return f"{type(self).__name__}({values})"


def convention_of(law: type[Parametrised], convention: str, names: Iterable[str]) -> str:
    """Return the convention; but of R's two, the one that has more of these parameters' names."""
    both = [key for key in ("r", "actuar") if key in law.conventions]
    if convention not in both:
        return convention
    return max([convention, *both], key=lambda key: len({*law.conventions[key]} & {*names}))


# The names that other authors and programs give the negative binomial's two parameters.
NEGBIN_NAMES: dict[str, tuple[str, ...]] = {
    "ruohonen": ("alpha", "beta"),
    "simon": ("r", "q"),
    "duvall": ("k", "p"),
    "loss-models": ("r", "beta"),
    "scipy": ("n", "p"),
    "statsmodels": ("mu", "alpha"),
    "r": ("size", "mu"),
    "actuar": ("size", "prob"),
}


def write_negbin(convention: str, r: float, mu: float) -> tuple[float, float]:
    """Return the negative binomial's (r, mu) as a convention writes them."""
    scale = mu / r
    return {
        "ruohonen": (r, r / mu if mu else math.inf),
        "simon": (r, 1 + scale),
        "duvall": (r, 1 / (1 + scale)),
        "loss-models": (r, scale),
        "scipy": (r, 1 / (1 + scale)),
        "statsmodels": (mu, 1 / r),
        "r": (r, mu),
        "actuar": (r, 1 / (1 + scale)),
    }[convention]


def read_negbin(convention: str, first: float, second: float) -> tuple[float, float]:
    """Convert to (r, mu), checking each value under the name that the user knows."""
    first_name, second_name = NEGBIN_NAMES[convention]
    if convention == "r":
        return first, second
    if convention == "statsmodels":
        alpha = as_number(second, "alpha", inclusive=True)
        return 1 / alpha if alpha else math.inf, first
    r = as_number(first, first_name)
    if convention == "simon":
        return r, r * (as_number(second, "q", 1.0, inclusive=True) - 1)
    if convention == "loss-models":
        return r, r * as_number(second, "beta", inclusive=True)
    value = as_number(second, second_name)
    if convention == "ruohonen":
        return r, r / value
    if value > 1:
        raise InputError(f"{second_name} must be at most 1, not {value}")
    return r, r * (1 - value) / value
