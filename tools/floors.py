"""Print the oldest version that pyproject.toml allows of each package that users install."""

import tomllib
from pathlib import Path


def main() -> None:
    """Print one pin a line, for pip."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = [extras[name] for name in extras if name not in ("spark", "test")]
    for requirement in (each for group in (project["dependencies"], *wanted) for each in group):
        if not requirement.startswith(project["name"]):
            name, floor = requirement.split(">=")
            print(f"{name}=={floor}")


if __name__ == "__main__":
    main()
