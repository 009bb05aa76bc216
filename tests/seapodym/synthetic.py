"""The synthetic forcing and data of synthetic.xml, on 12 by 10 cells. Rows run from the north, as in SEAPODYM."""

from pathlib import Path

import numpy as np

from fe_fish.io.foreign.dym import Dym, read_dym

LON, LAT = np.meshgrid(np.arange(161, 184, 2.0), np.arange(15, -4, -2.0))
MASK = np.full(LON.shape, 3)
MASK[3:5, 3:5] = MASK[5:7, 5:7] = 0  # two islands that touch at a corner
MASK[2, 3:5] = 1, 2  # and a shelf


def write_dym(path, values, levels=None, mask=MASK):
    """Write values (level, row, column) as a DYM file, by default with monthly dates from January 2000."""
    path.parent.mkdir(exist_ok=True)
    levels = 2000 + (np.arange(len(values)) + 0.5) / 12 if levels is None else levels
    rows = slice(len(mask))
    Dym(LON[rows], LAT[rows], levels, mask, values[:, rows] * (mask > 0)).write(path)


def wave(phase):
    """Return a smooth field (month, row, column) from -1 to 1, which has one period from west to east."""
    season = 2 * np.pi * np.arange(12)[:, None, None] / 12
    return np.sin(2 * np.pi * (LON - 160) / 24 + phase + 0.5 * np.sin(season)) * np.cos((LAT - 6) / 5 + phase)


def write_forcing(folder, mask=MASK, turn=0):
    """Write the forcing, the initial state and the mask into a folder, with all fields moved east by `turn` cells."""
    fields = {"pp": 30 + 15 * wave(0), "forage/Fbiom_near": 0.7 + 0.5 * wave(1), "forage/Fbiom_far": 1 + 0.5 * wave(2)}
    for layer in range(3):
        fields[f"t{layer}"] = 27.5 - 6 * layer + 2 * wave(3 + layer)
        fields[f"oxy{layer}"] = 4.5 - layer + 0.5 * wave(layer)
        fields[f"u{layer}"] = (0.05 + 0.1 * wave(4)) / (1 + layer)
        fields[f"v{layer}"] = 0.06 * wave(5 + layer)
    for name, values in fields.items():
        write_dym(folder / f"{name}.dym", np.roll(values, turn, axis=-1), mask=mask)
    start = 60 * np.exp(-0.3 * np.arange(8))[:, None, None] * (1 + 0.5 * wave(6)[0])
    write_dym(folder / "init/syn_cohorts.dym", np.roll(start, turn, axis=-1), np.arange(1.0, 9), mask)
    np.savetxt(folder / "mask.txt", mask, "%d")


def write_data(folder):
    """Write the files of catches, lengths and tags into a folder."""
    places = [(11, 163), (1, 165), (9, 177), (-1, 179), (13, 173)]
    records = [
        f"{number} 2000 {month} 15 {gear} {lat} {lon} 2 {30 + 7 * k + month} {size * (3 + k + month % 3)}"
        for number, gear, size in ((1, "P", 60), (2, "S", 25))
        for month in range(1, 7)
        for k, (lat, lon) in enumerate(places)
    ]
    (folder / "catch.txt").write_text("\n".join(["2", "30 30", "f yr mm dd gr lat lon res E C", *records, ""]))
    samples = [f"2000 {q} {3 * q - 1} {fleet} 1 {q} 9 22 31 18 {5 + q}" for fleet in ("P1", "S2") for q in (1, 2)]
    header = ["1 2 4", "1 160 184 -4 16", "6 16 9", "year qtr month fishery region counts"]
    (folder / "lengths.txt").write_text("\n".join([*header, *samples, ""]))
    tags = [f"{n} T{n} 2000 {1 + n % 2} 10 9.2 175.4 2000 5 20 {9.5 - n} {174.3 + n} {23 + 2 * n} 60" for n in range(6)]
    (folder / "tags_20000515.txt").write_text("\n".join(["6", "titles", *tags, ""]))


def write_example(folder):
    """Write the parameter file and all its inputs into a folder, and return the parameter file's path."""
    write_forcing(folder)
    write_data(folder)
    (folder / "synthetic.xml").write_text(Path(__file__).with_name("synthetic.xml").read_text())
    return folder / "synthetic.xml"


def edited(file, *pairs, name="edited.xml"):
    """Write a copy beside a parameter file, and return its path. `pairs` alternates texts and their replacements."""
    text = file.read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    file.with_name(name).write_text(text)
    return file.with_name(name)


def maps(folder, name):
    """Return the values (level, row, column) of a folder's DYM file of this name, whatever the species."""
    (path,) = folder.glob(f"*_{name}.dym")
    return np.array(read_dym(path).values, float)
