"""Deeply nested input gets a refusal of one line."""

import pytest

import fe_fish
from fe_fish import InputError
from fe_fish.case.reading import parse_override
from fe_fish.io.grids.files import open_dataset
from fe_fish.io.shapes import read_area


def nested(depth):
    """A list, an inline table and a dotted key of this depth, as lines of TOML."""
    return f"x = {'[' * depth}{']' * depth}", f"x = {'{a = ' * depth}1{'}' * depth}", f"x{'.a' * depth} = 1"


@pytest.mark.parametrize("form", range(3))
@pytest.mark.parametrize("depth", [300, 1200])
def test_deep_toml_is_refused_in_a_file_and_in_a_change(tmp_path, depth, form):
    line = nested(depth)[form]
    (tmp_path / "deep.toml").write_text(f'model = "ocean-size"\n{line}\n')
    with pytest.raises(InputError, match=r"^\S+deep\.toml is nested too deeply.{,50}$"):
        fe_fish.load(tmp_path / "deep.toml")
    with pytest.raises(InputError, match=r"^.{,90} is nested too deeply.{,50}$"):
        fe_fish.load("box-basin", dict([parse_override(line)]))


@pytest.mark.parametrize(
    ("opening", "closing", "depth"), [("[", "]", 200_000), ('{"type": "Feature", "geometry": ', "}", 1200)]
)
def test_deep_geojson_is_refused(tmp_path, opening, closing, depth):
    (tmp_path / "deep.geojson").write_text(opening * depth + "null" + closing * depth)
    with pytest.raises(InputError, match=r"deep\.geojson is nested too deeply"):
        read_area(tmp_path / "deep.geojson")


def test_deep_metadata_of_a_zarr_store_is_refused(tmp_path):
    (tmp_path / "zarr.json").write_text("[" * 200_000)
    with pytest.raises(InputError, match="is nested too deeply"):
        open_dataset(tmp_path)
