"""The data file of Stock Synthesis 3.30."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.io.foreign.stock_synthesis.values import END, LARGEST_COUNT, ValueReader, read_values

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4  # the types of fleet

_LABELS = ["year", "month", "fleet", "sex", "part"]  # of a sample
_LENGTH_SETTINGS = ["tail", "constant", "sexes_combined", "compressed", "errors", "parameter", "smallest_sample"]


class SizeFrequencies(NamedTuple):
    """The generalised size frequencies of one method."""

    units: int  # 1 is biomass, and 2 numbers
    scale: int  # of the bins: 1 is kg, 2 pounds, 3 cm and 4 inches
    constant: float  # that is added to each share
    errors: int  # the code of the likelihood
    parameter: int  # the number of that likelihood's parameter
    bins: Array  # their lower edges. A negative first edge means that smaller fish count in the first bin.
    rows: pd.DataFrame


@dataclass
class DataFile:
    """The contents of a Stock Synthesis data file, with its years, fleets and codes as the file numbers them.

    Tables are indexed by line number. Compositions have a column for each sex and bin, numbered from 0. `lines` has
    the line of some single values by their names here.
    """

    first_year: int
    last_year: int
    season_months: Array
    subseasons: int
    spawning_month: float
    sexes: int
    counts_females: bool  # whether its spawning biomass is that of the females alone
    oldest: int  # the age of the plus group
    areas: int
    fleets: pd.DataFrame  # by number: type, timing, area, units, multiplied, name, line, index_units, index_errors
    catch: pd.DataFrame
    indices: pd.DataFrame
    path: Path
    lines: dict[str, int]
    length_range: tuple[float, float] | None = None  # of the population's bins, in cm
    population_bins: Array = field(default_factory=lambda: np.empty(0))  # their lower edges
    length_bins: Array = field(default_factory=lambda: np.empty(0))  # the data's lower edges
    lengths: pd.DataFrame = field(default_factory=pd.DataFrame)
    length_settings: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each `fleet` and `part`
    releases: pd.DataFrame = field(default_factory=pd.DataFrame)
    recaptures: pd.DataFrame = field(default_factory=pd.DataFrame)
    mixing_seasons: int = 0
    tracked_seasons: int = 0  # after that of release; later recaptures are pooled with those of the last
    fewest_recaptures: int = 0  # after mixing, of a tag group that is fitted
    discard_settings: pd.DataFrame = field(default_factory=pd.DataFrame)  # fleet, units and errors
    discards: pd.DataFrame = field(default_factory=pd.DataFrame)
    mean_sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    mean_size_freedom: float = 0.0  # the degrees of freedom of their errors
    age_bins: Array = field(default_factory=lambda: np.empty(0))  # their lower edges
    ageing_errors: Array = field(default_factory=lambda: np.empty((0, 2, 0)))  # (error, mean or sd, age)
    age_settings: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each fleet
    length_coding: int = 1  # of the ages' lengths: 1 numbers the population's bins, 2 the data's, and 3 is in cm
    ages: pd.DataFrame = field(default_factory=pd.DataFrame)
    sizes_at_age: pd.DataFrame = field(default_factory=pd.DataFrame)  # the means by sex and bin, and then the fish
    size_frequencies: list[SizeFrequencies] = field(default_factory=list)
    environment: pd.DataFrame = field(default_factory=pd.DataFrame)
    morphs: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def other_data(self) -> dict[str, int]:
        """The number of rows of each kind of data besides catches, indices, lengths and tags, by a phrase for it."""
        return {
            "discards, whose deaths the catches lack": len(self.discards),
            "mean weights": len(self.mean_sizes),
            "age compositions": len(self.ages),
            "mean sizes at age": len(self.sizes_at_age),
            "environmental data": len(self.environment),
            "generalised size frequencies": sum(len(each.rows) for each in self.size_frequencies),
            "morph compositions": len(self.morphs),
        }


def read_data_file(path: Path) -> DataFile:
    """Read a data file up to its closing 999, which shows that no value has been taken for another.

    Raises InputError, with the number of a line, if the file is faulty.
    """
    return read_values(path, "data file", _read_sections)


def _read_sections(values: ValueReader) -> DataFile:
    """Read all sections of a data file in their order, and check the closing 999.

    Returns the DataFile.
    """
    data = _read_fleets_and_catches(values)
    if fleets := values.whole("the number of fleets with discards", 0, len(data.fleets)):
        data.discard_settings = values.rows("the discards' units", ["fleet", "units", "errors"], fleets)
        data.discards = values.rows("the discards", ["year", "month", "fleet", "discards", "error"])
    if values.whole("whether there are mean weights"):
        data.mean_size_freedom = values.number("the mean weights' degrees of freedom")
        data.mean_sizes = values.rows("the mean weights", ["year", "month", "fleet", "part", "type", "mean", "cv"])
    _read_lengths(values, data)
    _read_ages(values, data)
    if values.whole("the number of environmental variables"):
        data.environment = values.rows("the environmental data", ["year", "variable", "value"])
    _read_size_frequencies(values, data)
    _read_tags(values, data)
    if values.whole("whether there are morph compositions"):
        count, morphs = (values.whole(f"the number of {noun}") for noun in ("morph compositions", "morphs"))
        values.number("the morphs' least share")
        data.morphs = values.rows(
            "the morph compositions", [*_LABELS[:3], "part", "sample_size", *range(morphs)], count
        )
    if values.number("the closing 999") != END and values.number("the closing 999") != END:  # after a spare switch
        raise values.error_at_line("the closing 999 is not where the file's own counts put it")
    return data


def _read_fleets_and_catches(values: ValueReader) -> DataFile:
    """Read the first sections (the dimensions, fleets, catches and indices), and return them as a new DataFile."""
    first_year = values.whole("the first year", 0, 9999)
    last_year = values.whole("the last year", first_year, 9999)
    season_months = values.numbers("the months in each season", values.whole("the number of seasons", 1, 366))
    lines = {"season_months": values.line}
    subseasons = values.whole("the number of subseasons")
    spawning_month = values.number("the month of spawning")
    lines["spawning_month"] = values.line
    sexes = values.whole("the number of sexes", -2, 2)  # -1 is one sex, of which a share is female
    oldest = values.whole("the oldest age", 1, 1000)
    areas = values.whole("the number of areas", 1, 1000)
    described = []
    for _ in range(values.whole("the number of fleets", 1, 1000)):
        kind = values.whole("a fleet's type", 1, 4)
        timing = values.number("a fleet's timing")
        area = values.whole("a fleet's area", 1, areas)
        units = values.whole("a fleet's units", 0, 2) if kind == FISHERY else values.number("a fleet's units")
        multiplied = values.number("a fleet's multiplier")
        described.append((kind, timing, area, units, multiplied, values.word("a fleet's name"), values.line))
    columns = ["type", "timing", "area", "units", "multiplied", "name", "line"]
    fleets = pd.DataFrame(described, range(1, len(described) + 1), columns)
    values.rows("the bycatch fleets", range(6), int((fleets["type"] == BYCATCH).sum()))
    catch = values.rows("the catches", ["year", "season", "fleet", "catch", "error"])
    settings = values.rows("the indices' units", ["fleet", "units", "errors", "report"], len(fleets))
    fleets = fleets.assign(index_units=settings["units"].to_numpy(), index_errors=settings["errors"].to_numpy())
    indices = values.rows("the indices", ["year", "month", "fleet", "index", "error"])
    population = spawning_month, abs(sexes) or 1, sexes not in (0, 1), oldest, areas
    return DataFile(
        first_year, last_year, season_months, subseasons, *population, fleets, catch, indices, values.path, lines
    )


def _read_lengths(values: ValueReader, data: DataFile) -> None:
    """Read the population's length range and the length compositions, and store them in `data`."""
    method = values.whole("the method of the population's length bins", 1, 3)
    if method == 2:
        width, smallest, largest = values.numbers("the population's length bins", 3)
        if width <= 0 or not 0 <= smallest < largest:
            raise values.error_at_line("the population's length bins must rise")
        if (count := math.floor((largest - smallest) / width + 1 + 1e-9)) > LARGEST_COUNT:
            raise values.error_at_line("the population has too many length bins")
        data.length_range = smallest, smallest + width * count
        data.population_bins = smallest + width * np.arange(count)
    elif method == 3:
        edges = _read_bin_edges(values, "the population's length bins")
        data.length_range, data.population_bins = (edges[0], 2 * edges[-1] - edges[-2]), edges
    data.lines["population_bins"] = values.line
    if form := values.whole("whether there are length compositions"):
        data.length_settings = _length_settings(values, len(data.fleets), is_list=form > 1)
        data.length_bins = _read_bin_edges(values, "the data's length bins")
        data.population_bins = data.length_bins if method == 1 else data.population_bins
        columns = [*_LABELS, "sample_size", *range(data.sexes * len(data.length_bins))]
        data.lengths = values.rows("the length compositions", columns)


def _length_settings(values: ValueReader, fleets: int, is_list: bool) -> pd.DataFrame:
    """Read the length compositions' settings, and return a row for each `fleet` and each `part` of its catch, 0 to 2.

    The columns are _LENGTH_SETTINGS. The file has a row for each of the `fleets`, or if `is_list` a list in which a
    later row replaces an earlier one. A negative fleet there stands for all parts of that fleet and of all later ones.
    """
    what = "the length compositions' settings"
    table = np.zeros((fleets, 3, len(_LENGTH_SETTINGS)))
    if is_list:
        for fleet, part, *settings in values.rows(what, ["fleet", "part", *_LENGTH_SETTINGS]).to_numpy():
            if not 1 <= abs(fleet) <= fleets or (fleet > 0 and part not in range(3)):
                raise values.error_at_line(
                    f"{what} name the fleet {fleet:g} and the partition {part:g}, which do not exist"
                )
            table[slice(int(-fleet) - 1, None) if fleet < 0 else (int(fleet) - 1, int(part))] = settings
    else:
        table[:] = values.rows(what, _LENGTH_SETTINGS, fleets).to_numpy()[:, None]
    index = pd.MultiIndex.from_product([range(1, fleets + 1), range(3)], names=["fleet", "part"])
    return pd.DataFrame(table.reshape(len(index), -1), index, _LENGTH_SETTINGS).reset_index()


def _read_bin_edges(values: ValueReader, what: str) -> Array:
    """Read a count and that many ascending lower edges of length bins, and return the edges in cm."""
    edges = values.numbers(what, values.whole(f"the number of {what}", 2))
    if edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise values.error_at_line(f"{what} must rise")
    return edges


def _read_ages(values: ValueReader, data: DataFile) -> None:
    """Read the ageing errors, the age compositions and the mean sizes at age, and store them in `data`."""
    if bins := values.whole("the number of age bins"):
        data.age_bins = values.numbers("the age bins", bins)
        if (np.diff(data.age_bins) <= 0).any():
            raise values.error_at_line("the age bins must rise")
        errors = values.numbers(
            "the ageing errors", 2 * (data.oldest + 1) * values.whole("the number of ageing errors")
        )
        data.ageing_errors, data.lines["ageing_errors"] = errors.reshape(-1, 2, data.oldest + 1), values.line
        data.age_settings = values.rows("the age compositions' settings", _LENGTH_SETTINGS, len(data.fleets))
        data.length_coding = values.whole("the method of the ages' length bins")
        labels = [*_LABELS, "ageing_error", "shortest", "longest", "sample_size"]
        data.ages = values.rows("the age compositions", [*labels, *range(data.sexes * bins)])
    if values.whole("whether there are mean sizes at age"):
        columns = [*_LABELS, "ageing_error", "unused", *range(2 * data.sexes * bins)]
        data.sizes_at_age = values.rows("the mean sizes at age", columns)


def _read_size_frequencies(values: ValueReader, data: DataFile) -> None:
    """Read the generalised size frequencies, and store them in `data`."""
    what = "the generalised size frequencies"
    methods = values.whole(f"the number of {what}", -LARGEST_COUNT)
    has_error_types = methods == -1
    if methods < 0:
        methods = values.whole(f"the number of {what}")
    sizes = [values.whole(f"the bins of {what}", 1) for _ in range(methods)]
    units, scales = (
        [values.whole(f"the {noun} of {what}", 1, most) for _ in range(methods)]
        for noun, most in (("units", 2), ("scale", 4))
    )
    constants = values.numbers(f"the constants of {what}", methods)
    counts = [values.whole(f"the rows of {what}") for _ in range(methods)]
    errors, parameters = (
        [values.whole(f"the error types of {what}") if has_error_types else 0 for _ in range(methods)] for _ in range(2)
    )
    bins = [values.numbers(f"the bins of {what}", size) for size in sizes]
    rows: list[list[tuple[int, Array]]] = [[] for _ in range(methods)]
    for _ in range(sum(counts)):
        method = values.whole(f"the method of {what}", 1, methods) - 1
        line = values.line
        rows[method].append((line, values.numbers(what, 6 + data.sexes * sizes[method])))
    for n in range(methods):
        columns = [*_LABELS, "sample_size", *range(data.sexes * sizes[n])]
        table = pd.DataFrame([row for _, row in rows[n]], [line for line, _ in rows[n]], columns, float)
        data.size_frequencies.append(
            SizeFrequencies(units[n], scales[n], constants[n], errors[n], parameters[n], bins[n], table)
        )


def _read_tags(values: ValueReader, data: DataFile) -> None:
    """Read the tag releases, the recaptures and their settings, if there are any, and store them in `data`."""
    if not (form := values.whole("whether there are tags")):
        return
    groups, events = (values.whole(f"the number of {noun}") for noun in ("tag groups", "recapture events"))
    data.mixing_seasons = values.whole("the tags' mixing period")
    data.tracked_seasons = values.whole("the seasons for which tags are tracked")
    if form == 2:
        data.fewest_recaptures = values.whole("the fewest recaptures of a tag group")
    columns = ["event", "area", "year", "season", "time", "sex", "age", "tags"]
    data.releases = values.rows("the tag releases", columns, groups)
    data.recaptures = values.rows("the tag recaptures", ["event", "year", "season", "fleet", "tags"], events)
