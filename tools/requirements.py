"""Print requirements from pyproject.toml, one a line, so that pip need not build the package."""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path

_PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def of_extra(name: str) -> Iterator[str]:
    """Yield the requirements of an extra, with those of the extras that it names."""
    for requirement in _PROJECT["optional-dependencies"][name]:
        if requirement.startswith(f"{_PROJECT['name']}["):
            for inner in requirement.partition("[")[2].removesuffix("]").split(","):
                yield from of_extra(inner)
        else:
            yield requirement


def main() -> None:
    """Print what the package needs with the given extra."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extra", choices=_PROJECT["optional-dependencies"])
    parser.add_argument("--floors", action="store_true", help="pin the oldest versions allowed")
    options = parser.parse_args()
    for requirement in dict.fromkeys([*_PROJECT["dependencies"], *of_extra(options.extra)]):
        if options.floors:
            name, floor = requirement.split(">=")  # fails if there is none
            requirement = f"{name}=={floor}"
        print(requirement)


if __name__ == "__main__":
    main()
