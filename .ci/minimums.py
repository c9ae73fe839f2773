"""Print pip constraints that hold each dependency of spn at the minimum in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["edit"]:
    if not (found := re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml: '{requirement}' declares no minimum")
    print(f"{found[1]}=={found[2]}")
