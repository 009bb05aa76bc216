"""Where the demos and tests find the real data that cannot be shipped."""

import os
from pathlib import Path


def find(name: str, source: str) -> Path:
    """The file `name` under $FE_FISH_DATA. `source` says what to download if it is not there."""
    path = Path(os.environ.get("FE_FISH_DATA", "data"), name).resolve()
    if not path.exists():
        raise SystemExit(f"{path} is missing. Set FE_FISH_DATA to a folder that holds {name}: {source}.")
    return path
