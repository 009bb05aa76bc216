import pytest

from fe_fish.case.tables import FisheryTable
from fe_fish.errors import collecting_warnings
from fe_fish.io.fishery.fleet_tables import read_fishery


@pytest.fixture(scope="session")
def fishery(tmp_path_factory):
    """A function that reads a fishery table from its text, bytes or path, and puts its warnings in the `attrs`."""
    folder = tmp_path_factory.mktemp("fishery")

    def read(content, kind="catch", name="a", regions=(), **keys):
        path = content if hasattr(content, "exists") else folder / "t.csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with collecting_warnings() as warnings:
            rows = read_fishery(FisheryTable.model_validate({"file": path} | keys), kind, name, regions, [name, "b"])
        rows.attrs["warnings"] = " ".join(warnings)
        return rows

    return read
