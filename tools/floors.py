"""Print pip constraints that hold each dependency at its floor. The tools that only run the tests stay free."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = (own for name, own in project["optional-dependencies"].items() if name not in ("test", "dev"))
requirements = [*project["dependencies"], *(requirement for own in extras for requirement in own)]
print(*sorted({re.sub(r"\[.*\]", "", requirement).replace(">=", "==") for requirement in requirements}), sep="\n")
