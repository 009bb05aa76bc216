"""Writing a case by age, size and region for the tables of a Stock Synthesis data file, for its user to edit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from fe_fish.case.months import Month
from fe_fish.cases import CASE_FILE
from fe_fish.cases.converted import LEFT_OUT, write_converted
from fe_fish.io.foreign.stock_synthesis.lengths import LengthWeighting, length_edges
from fe_fish.io.foreign.stock_synthesis.tables import SynthesisTables

FILES = CASE_FILE, LEFT_OUT, *(f"{name}.csv" for name in ("catch", "indices", "lengths", "releases", "recaptures"))

_NOT_IN_THE_FILE = (
    "the biology, selectivity, movement, tag loss and reporting, and further weights on the data, "
    "which are not in a data file"
)
_NOTES = "The biology and the selectivities are guesses, until this note is changed."
_GUESSED_SIZES = 10.0, 100.0  # cm, for a file that has no lengths at all
_FIRST_PART = """\
# Made from a data file of Stock Synthesis; left_out.txt lists what it lacks.
# Every line marked GUESS is a rule of thumb that lets the case run. Put the stock's own value there.
model = "age-size"
title = {title}
notes = {notes}
regions = {regions}

[size]
range = ["{smallest:g} cm", "{largest:g} cm"]{sizes_mark}
cells = 30

[age]
max = "{oldest}"  # the file's plus group, which holds all older fish too

[time]
start = "{start}"{start_mark}
months = {months}

[spin_up]
equilibrium = {equilibrium}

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
    """Return a sentence for each part of the assessment that the case and its tables lack."""
    return [_NOT_IN_THE_FILE, *converted.left_out]


def write_case(converted: SynthesisTables, title: str, folder: Path) -> None:
    """Write the case file, the converted tables as CSV, and the list of what is left out into `folder`.

    `title` is the case's title. The folder must exist, and files of the same names are overwritten.
    """
    tables = {f"{name}.csv": table for name, table in converted.tables.items()}
    write_converted(folder, _case_text(converted, title), tables, left_out(converted))


def _case_text(converted: SynthesisTables, title: str) -> str:
    """Return the TOML text of the case, with its biology guessed from the data's range of lengths and oldest age."""
    calendar = converted.calendar
    edges = length_edges(converted.data)
    smallest, largest = edges[[0, -1]] if len(edges) else _GUESSED_SIZES
    oldest_months = converted.data.oldest * calendar.year_months
    life = oldest_months / 12
    asymptote = smallest + 0.8 * (largest - smallest)
    catch = converted.tables["catch"]
    yearly_fish = _catch_in_fish(catch, asymptote).groupby(catch["year"]).sum()
    fish_before = _catch_in_fish(converted.equilibrium_catch, asymptote).sum() * 12 / calendar.year_months
    first_part = _FIRST_PART.format(
        title=json.dumps(title.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", " "),
        notes=json.dumps(f"{_NOTES} So are the dates: {calendar.date_warning}." if calendar.date_warning else _NOTES),
        regions=json.dumps(converted.regions),
        smallest=smallest,
        largest=largest,
        sizes_mark="" if len(edges) else "  # GUESS",
        oldest=f"{oldest_months} month" if oldest_months % 12 else f"{life:g} year",
        start=Month(0, 1) + calendar.first_month,
        start_mark=f"  # GUESS: {calendar.date_warning}" if calendar.date_warning else "",
        months=calendar.months,
        equilibrium=_equilibrium_entry(fish_before, yearly_fish.get(calendar.first_month // 12, 0.0)),
        rate=3 / life,
        asymptote=asymptote,
        dispersion=3 / life * (0.1 * asymptote) ** 2,
        mortality=4 / life,
        maturity=(smallest + asymptote) / 2,
        recruit_length=smallest + (largest - smallest) / 15,
        recruits=20 * yearly_fish.max() * converted.data.areas**0.5,
        period="year" if calendar.year_months > 3 else "quarter",
    )
    parts = [first_part, *_fleet_and_index_tables(converted, smallest, asymptote)]
    if len(converted.regions) > 1:
        parts.append('[migration]  # GUESS: none. Give rates such as area_1.area_2 = "0.1 / year"\n')
    if "releases" in converted.tables:
        recaptures = 'recaptures = "recaptures.csv"\n' if "recaptures" in converted.tables else ""
        has_column = "mixing" in converted.tables["releases"]
        mixing = f"mixing = {converted.mixing}" + "  # the releases' column of this name overrides it" * has_column
        parts.append(f'[tags]\nfile = "releases.csv"\n{recaptures}{mixing}\nreporting = {{}}  # GUESS: all\n')
    dirichlet = [name for name, weighting in converted.length_weightings.items() if weighting.is_dirichlet]
    thetas = [f"fleets.{name}.length_likelihood.theta" for name in dirichlet]
    estimated = ["recruitment.unfished", "varying.recruitment.unfished", *thetas]
    parts.append(f"[estimate]\nparameters = {json.dumps(estimated)}\n")
    return "\n".join(parts)


def _catch_in_fish(catch: pd.DataFrame, asymptote: float) -> pd.Series:
    """Return each row's catch in fish. Tonnes are divided by the guessed weight at half the `asymptote` (cm)."""
    return catch["catch"] * np.where(catch["unit"] == "t", 1e3 / (15 * (asymptote / 200) ** 3), 1)


def _equilibrium_entry(catch_before: float, first_catch: float) -> str:
    """Return the TOML value of `spin_up.equilibrium` with its comment.

    `catch_before` is the yearly equilibrium catch and `first_catch` the catch of the first year, both in fish.
    """
    if not catch_before:
        return '"unfished"  # the file has no catch before its first year'
    is_nearer_to_fished = first_catch / 2 < catch_before and first_catch > 0
    amount = f"about {catch_before / first_catch:.0%} of the first year's" if first_catch else "unlike the first year's"
    return (
        f'"{"fished" if is_nearer_to_fished else "unfished"}"  # GUESS: the file\'s equilibrium catch is {amount}. '
        'The choice is between none, "unfished", and that year\'s, "fished"'
    )


def _length_likelihood_entry(weighting: LengthWeighting) -> str:
    """Return a fleet's TOML line `length_likelihood`, with a `sample_size` that lets every sample count in full."""
    size = f"sample_size = {weighting.largest_sample}"
    if weighting.is_dirichlet:
        return f'length_likelihood = {{ type = "dirichlet-multinomial", {size}, theta = 1 }}  # GUESS: theta'
    return f'length_likelihood = {{ type = "multinomial", {size} }}'


def _fleet_and_index_tables(converted: SynthesisTables, smallest: float, asymptote: float) -> list[str]:
    """Return the TOML table of each fleet that has any catch, and of each index.

    Selectivity is guessed to be logistic, halfway between the lengths `smallest` and `asymptote` (cm).
    """
    midpoint, width = (smallest + asymptote) / 2, (asymptote - smallest) / 12
    guess = f'selectivity = {{ type = "logistic", midpoint = "{midpoint:.3g} cm", width = "{width:.2g} cm" }}  # GUESS'
    names = {kind: set(table.get("fleet", ())) for kind, table in converted.tables.items()}
    fleets, indices = [], []
    for name, index_units in converted.fleets[["name", "index_units"]].itertuples(index=False):
        if name in names["catch"]:
            lines = [f"[fleets.{name}]", 'catch = { file = "catch.csv", zero_outside = true }', guess]
            if name in converted.length_weightings:
                lines += ['lengths = "lengths.csv"', _length_likelihood_entry(converted.length_weightings[name])]
            fleets.append(lines)
        if name in names.get("indices", ()):
            unit = "t" if index_units else "fish"
            selectivity = f'selectivity = {{ same_as = "{name}" }}' if name in names["catch"] else guess
            indices.append(
                [f"[indices.{name}]", 'file = "indices.csv"', f'unit = "{unit}"', 'of = "abundance"', selectivity]
            )
    return ["\n".join(lines) + "\n" for lines in (*fleets, *indices)]
