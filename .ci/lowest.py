"""Print pip's constraints for the lowest version of each dependency that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    versions, _, marker = requirement.partition(";")
    if bound := re.match(r"([\w.-]+).*>=\s*([\w.]+)", versions):
        print(f"{bound[1]}=={bound[2]}" + (f";{marker}" if marker else ""))
    elif not marker:
        raise SystemExit(f"{requirement} needs a lower bound in pyproject.toml.")
