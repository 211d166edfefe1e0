"""Prints each dependency at its lower bound, as constraints. `make test-oldest` installs them."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in ("postgres", "s3", "dask"))
    for requirement in (*project["dependencies"], *(each for own in extras for each in own)):
        name, least = re.match(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)", requirement).groups()
        print(f"{name}=={least}")
