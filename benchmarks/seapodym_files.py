"""SEAPODYM's skipjack example on a finer grid, for that program and for the published reading."""

import re
import shutil
from pathlib import Path

import numpy as np
from scipy import ndimage

import fe_fish
from fe_fish.io.foreign.dym import Dym, read_dym

MINUTES = 120  # the side of the example's cells
SUB_STEPS = 15


def _split(values: np.ndarray, factor: int) -> np.ndarray:
    """Cut each cell of the last two axes into `factor` by `factor` cells with its value."""
    return values.repeat(factor, axis=-2).repeat(factor, axis=-1)


def _refine_dym(source: Path, target: Path, factor: int, is_smooth: bool) -> None:
    """Write a copy of a DYM file with each cell cut into `factor` by `factor`.

    If `is_smooth`, values are bilinear between the old centres at sea. Otherwise each old cell keeps one value.
    """
    dym = read_dym(source)
    values = _split(dym.values, factor)
    if is_smooth:
        is_sea = 1.0 * (dym.mask[None] > 0)
        sums, weights = (
            ndimage.zoom(each, (1, factor, factor), order=1, mode="nearest", grid_mode=True)
            for each in (is_sea * np.where(dym.values > -9, dym.values, 0), is_sea)
        )
        values = sums / np.maximum(weights, 1e-12)
    offsets = ((np.arange(factor) + 0.5) / factor - 0.5) * MINUTES / 60
    rows, columns = dym.mask.shape
    lon = _split(dym.lon, factor) + np.tile(offsets, columns)
    lat = _split(dym.lat, factor) - np.tile(offsets, rows)[:, None]
    target.parent.mkdir(parents=True, exist_ok=True)
    Dym(lon, lat, dym.levels, _split(dym.mask, factor), values).write(target)


def refined(data: Path, folder: Path, factor: int, sub_steps: int) -> Path:
    """Copy the example from `data` to a folder with each cell cut `factor` by `factor`; return its parameter file.

    SEAPODYM will take `sub_steps` time steps a month on it.
    """
    forcing = Path("pacific/forcing")
    example = Path("seapodym-today")
    for path in (data / forcing).rglob("*.dym"):
        _refine_dym(path, folder / path.relative_to(data), factor, is_smooth=True)
    for name in ("mask.txt", "topo.txt"):
        np.savetxt(folder / forcing / name, _split(np.loadtxt(data / forcing / name), factor), "%g")
    start = example / "init/skj_cohorts.dym"
    _refine_dym(data / start, folder / start, factor, is_smooth=False)
    shutil.copytree(data / example / "fisheries", folder / example / "fisheries", dirs_exist_ok=True)
    text = (data / example / "skipjack.xml").read_text()
    changes = {"deltaX": MINUTES // factor, "deltaY": MINUTES // factor, "iterationNumber": sub_steps}
    for element, value in changes.items():
        text = re.sub(f'<{element} value="[^"]*"', f'<{element} value="{value}"', text)
    (folder / example / "skipjack.xml").write_text(text)
    return folder / example / "skipjack.xml"


def same_model(refined_file: Path) -> fe_fish.Case:
    """Return the case of a refined parameter file, with the equations that SEAPODYM solves on the unrefined grid."""
    return fe_fish.load(refined_file, {"parameters.cell_size": f"{MINUTES} nmi", "parameters.most_cells": SUB_STEPS})
