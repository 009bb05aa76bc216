"""Where the demos and tests find the real data that cannot be shipped."""

import os
from pathlib import Path


def find(name: str, source: str) -> Path:
    """Return the path of the file `name` under $FE_FISH_DATA, or exit with `source` as the hint on what to download."""
    path = Path(os.environ.get("FE_FISH_DATA", "data"), name).resolve()
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set FE_FISH_DATA to a folder that holds {name}: {source}.")
    return path
