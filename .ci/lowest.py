"""Print the least version that pyproject.toml allows of each library that users install."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["formats"], *extras["dask"]):
    print("==".join(re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement).groups()))
