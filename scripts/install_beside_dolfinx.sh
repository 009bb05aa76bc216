#!/bin/sh
# Install fe_fish into a Python that already has DOLFINx 0.11 (conda, Spack, Docker), leaving out the wheel of it.
set -eu
cd "$(dirname "$0")/.."
python3 - <<'PYTHON' | python3 -m pip install --requirement /dev/stdin
import importlib.util, pathlib, tomllib

skipped = ("dolfinx", "gmsh") if importlib.util.find_spec("gmsh") else ("dolfinx",)
needed = tomllib.loads(pathlib.Path("pyproject.toml").read_text())["project"]["dependencies"]
print(*(line for line in needed if not line.startswith(skipped)), sep="\n")
PYTHON
python3 -m pip install --no-deps .
