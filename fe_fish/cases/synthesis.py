"""A case by age, size and region around the tables of a Stock Synthesis data file, for its user to edit."""

import json
import math
from pathlib import Path

import numpy as np

from fe_fish.case.months import Month
from fe_fish.io.folder import write_atomically
from fe_fish.io.synthesis_tables import SynthesisTables

CASE, LEFT_OUT = "case.toml", "left_out.txt"
FILES = CASE, LEFT_OUT, *(f"{name}.csv" for name in ("catch", "indices", "lengths", "releases", "recaptures"))

_NOT_IN_THE_FILE = "the biology, selectivity, movement and tag reporting, which are not in a data file"
_FIRST_PART = """\
# Made from a data file of Stock Synthesis; left_out.txt lists what it lacks.
# Every line marked GUESS is a rule of thumb that lets the case run. Put the stock's own value there.
model = "age-size"
title = {title}
notes = "The biology and the selectivities are guesses, until this note is changed."
regions = {regions}

[size]
range = ["{smallest:g} cm", "{largest:g} cm"]
cells = 30

[age]
max = "{oldest:g} year"  # there is no plus group, so this is beyond the file's oldest age

[time]
start = "{start}"
months = {months}

[spin_up]
equilibrium = "unfished"

[parameters]
growth = {{ law = "von-bertalanffy", rate = "{rate:.2g} / year", asymptote = "{asymptote:.3g} cm" }}  # GUESS
dispersion = "{dispersion:.2g} cm^2 / year"  # GUESS
natural_mortality = "{mortality:.2g} / year"  # GUESS
weight = {{ law = "power", value = "15 kg", at = "100 cm", exponent = 3 }}  # GUESS
maturity_length = "{maturity:.3g} cm"  # GUESS
recruit_length = "{recruit_length:.3g} cm"  # GUESS

[recruitment]
unfished = "{recruits:.1g} / year"  # GUESS
steepness = 0.8  # GUESS

[varying."recruitment.unfished"]
by = "{period}"
sd = 0.6  # GUESS
"""


def left_out(converted: SynthesisTables) -> list[str]:
    """What the case and its tables lack of the assessment."""
    return [_NOT_IN_THE_FILE, *converted.left_out]


def write_case(converted: SynthesisTables, title: str, folder: Path) -> None:
    """Write the FILES for which there are data."""
    for name, table in converted.tables.items():
        write_atomically(folder / f"{name}.csv", table.to_csv(index=False, float_format="%.10g").encode())
    write_atomically(folder / LEFT_OUT, "".join(f"{line}\n" for line in left_out(converted)).encode())
    write_atomically(folder / CASE, _case(converted, title).encode())


def _case(converted: SynthesisTables, title: str) -> str:
    smallest, largest = converted.length_edges[[0, -1]]
    life = converted.data.oldest * converted.year_months / 12
    asymptote = smallest + 0.8 * (largest - smallest)
    catch = converted.tables["catch"]
    fish = catch["catch"] * np.where(catch["unit"] == "t", 1e3 / (15 * (asymptote / 200) ** 3), 1)
    first_part = _FIRST_PART.format(
        title=json.dumps(title.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", " "),
        regions=json.dumps(converted.regions),
        smallest=smallest,
        largest=largest,
        oldest=math.ceil(1.25 * life),
        start=Month(0, 1) + converted.first_month,
        months=converted.months,
        rate=3 / life,
        asymptote=asymptote,
        dispersion=3 / life * (0.1 * asymptote) ** 2,
        mortality=4 / life,
        maturity=(smallest + asymptote) / 2,
        recruit_length=smallest + (largest - smallest) / 15,
        recruits=20 * fish.groupby(catch["year"]).sum().max() * converted.data.areas**0.5,
        period="year" if converted.year_months > 3 else "quarter",
    )
    parts = [first_part, *_gears(converted, smallest, asymptote)]
    if len(converted.regions) > 1:
        parts.append('[migration]  # GUESS: none. Give rates such as area_1.area_2 = "0.1 / year"\n')
    if "releases" in converted.tables:
        recaptures = 'recaptures = "recaptures.csv"\n' if "recaptures" in converted.tables else ""
        mixing = converted.data.mixing_seasons * converted.year_months // len(converted.season_ends)
        mixing -= int(converted.season_ends[0]) // 2 * bool(mixing)  # a release is in the middle of its season
        parts.append(f'[tags]\nfile = "releases.csv"\n{recaptures}mixing = {mixing}\nreporting = {{}}  # GUESS: all\n')
    parts.append('[estimate]\nparameters = ["recruitment.unfished", "varying.recruitment.unfished"]\n')
    return "\n".join(parts)


def _gears(converted: SynthesisTables, smallest: float, asymptote: float) -> list[str]:
    """The table of each fleet that has any catch, and of each index."""
    midpoint, width = (smallest + asymptote) / 2, (asymptote - smallest) / 12
    guess = f'selectivity = {{ type = "logistic", midpoint = "{midpoint:.3g} cm", width = "{width:.2g} cm" }}  # GUESS'
    names = {kind: set(table.get("fleet", ())) for kind, table in converted.tables.items()}
    fleets, indices = [], []
    for name, index_units in converted.fleets[["name", "index_units"]].itertuples(index=False):
        if name in names["catch"]:
            lines = [f"[fleets.{name}]", 'catch = { file = "catch.csv", zero_outside = true }', guess]
            if name in names.get("lengths", ()):
                lines += ['lengths = "lengths.csv"', 'length_likelihood = "multinomial"']
            fleets.append(lines)
        if name in names.get("indices", ()):
            unit = "t" if index_units else "fish"
            selectivity = f'selectivity = {{ same_as = "{name}" }}' if name in names["catch"] else guess
            indices.append(
                [f"[indices.{name}]", 'file = "indices.csv"', f'unit = "{unit}"', 'of = "abundance"', selectivity]
            )
    return ["\n".join(lines) + "\n" for lines in (*fleets, *indices)]
