"""Print pip constraints that pin each dependency to the lowest version that we allow."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["app"] + extras["dask"] + extras["gym"]:
    name, floor = re.sub(r"\[.*\]", "", requirement).split(">=")
    print(f"{name}=={floor}")
