"""The samples of a Stock Synthesis model: frequencies of lengths and of ages, mean sizes, and mean sizes at age."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.samples import FEMALE, MALE, UNSEXED
from fe_fish.cases.bridge.conversions import LOGARITHM
from fe_fish.cases.bridge.draft import Draft
from fe_fish.cases.bridge.fisheries import add_weight
from fe_fish.cases.bridge.timing import WHEN, Timing
from fe_fish.io.fishery.samples import CAUGHT, DISCARDED, LANDED
from fe_fish.io.foreign.stock_synthesis.data_file import SizeFrequencies

# The kinds of likelihood and of its adjustment, as the control file numbers them.
_MEAN_SIZES, _LENGTHS, _AGES, _FREQUENCIES_WEIGHT, _AT_AGE_WEIGHT = 3, 4, 5, 6, 7
_AT_AGE_ADJUSTMENT, _FREQUENCIES_ADJUSTMENT = 6, 7
_PARTS = {0: CAUGHT, 1: DISCARDED, 2: LANDED}
_BOTH_APART = 3  # a sample's code for sex; 0 is unsexed, 1 females and 2 males
_LARGEST_THETA = 1e4
_IN_KG_OR_CM = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}  # by the code of a generalised size frequency's scale


class _Bin(NamedTuple):
    """One bin of a sample, which may join several of the data file's."""

    sex: str
    first: int
    last: int
    fish: float


def _bins_of(counts: Array, sex: int, settings: Any) -> list[_Bin]:
    """Return a sample's bins, with its tails and the sexes of its smallest fish joined as its `settings` say.

    `counts` (sex, bin) are its frequencies, and `sex` is its code.
    """
    if len(counts) == 1 or sex != _BOTH_APART:
        name = UNSEXED if len(counts) == 1 else (UNSEXED, FEMALE, MALE)[sex]
        chosen = counts[-1 if name == MALE else 0]
        return _with_joined_tails(name, chosen, 0, settings.tail * chosen.sum(), int(settings.compressed))
    n_joined = min(int(settings.sexes_combined), counts.shape[1])
    is_joined = np.arange(counts.shape[1]) < n_joined
    limits = settings.tail * counts.sum(), int(settings.compressed)
    females = _with_joined_tails(FEMALE, counts[0] + is_joined * counts[1], 0, *limits)
    males = _with_joined_tails(MALE, ~is_joined * counts[1], n_joined, *limits) if n_joined < counts.shape[1] else []
    # A tail that reaches from the joined bins into the females' own counts as females: see docs/stock-synthesis.md.
    return [each._replace(sex=UNSEXED) if each.last < n_joined else each for each in females] + males


def _with_joined_tails(sex: str, counts: Array, start: int, tail: float, n_compressed: int) -> list[_Bin]:
    """Return the bins of one sex from `start` on. Each end is joined up until it has over `tail` fish.

    The last `n_compressed` bins are joined to the one before. Nothing is joined if only one bin has fish.
    """
    first, last = start, len(counts) - 1
    if np.count_nonzero(counts) > 1:
        first = max(start, min(int(np.searchsorted(np.cumsum(counts), tail, "right")), last))
        last = max(first, last - max(int(np.searchsorted(np.cumsum(counts[::-1]), tail, "right")), n_compressed))
    starts = [start, *range(first + 1, last + 1)]
    ends = [*starts[1:], len(counts)]
    return [_Bin(sex, a, b - 1, float(counts[a:b].sum())) for a, b in zip(starts, ends, strict=True)]


class SampleTables:
    """Adds all samples of a model to a draft. `add_gear(fleet, path)` gives a further gear the curves of a fleet."""

    def __init__(self, draft: Draft, timing: Timing, add_gear: Callable[[int, str], None]) -> None:
        self._draft, self._source, self._timing, self._add_gear = draft, draft.source, timing, add_gear
        self._data = draft.source.data
        self._tables: dict[str, list[pd.DataFrame]] = {}

    def add(self) -> None:
        """Add every kind of sample, with its table and its likelihoods."""
        source, data = self._source, self._data
        for fleet, rows in self._by_fleet(data.lengths, _LENGTHS):
            settings = data.length_settings[data.length_settings["fleet"] == fleet].set_index("part")
            sizes = (rows["sample_size"] * source.adjustment(_LENGTHS, fleet, 1)).clip(
                lower=settings["smallest_sample"][0]
            )
            self._add_frequencies(
                source.path_of(fleet),
                "length",
                rows.assign(sample_size=sizes),
                settings,
                data.length_bins,
                source.weight(_LENGTHS, fleet),
            )
        for method, frequencies in enumerate(data.size_frequencies, 1):
            self._add_size_frequencies(method, frequencies)
        for fleet, rows in self._by_fleet(data.ages, _AGES):
            settings = data.age_settings.iloc[[fleet - 1] * len(_PARTS)].reset_index()
            sizes = (rows["sample_size"] * source.adjustment(_AGES, fleet, 1)).clip(
                lower=settings["smallest_sample"][0]
            )
            rows = self._with_ageing_error(fleet, rows).assign(sample_size=sizes, **self._lengths_of_aged_fish(rows))
            self._add_frequencies(
                source.path_of(fleet), "age", rows, settings, source.cycle * data.age_bins, source.weight(_AGES, fleet)
            )
        self._add_mean_sizes()
        self._add_sizes_at_age()
        for name, tables in self._tables.items():
            table = pd.concat(tables)
            is_plain = {"sex": UNSEXED, "part": CAUGHT}
            unneeded = [
                key
                for key, plain in is_plain.items()
                if (table.get(key, pd.Series()) == plain).all() and not self._has_retention(key)
            ]
            self._draft.tables[name] = table.drop(columns=unneeded, errors="ignore").dropna(axis=1, how="all")

    def _has_retention(self, column: str) -> bool:
        """Return whether the `column` is "part" and any gear discards, so that a table needs it."""
        control = self._source.control
        return column == "part" and any(
            each.discards for each in (*control.by_length.values(), *control.by_age.values())
        )

    def _by_fleet(self, stated: pd.DataFrame, kind: int, method: int | None = None) -> list[tuple[int, pd.DataFrame]]:
        """Return each fleet's number and fitted rows, unless its likelihood of this `kind` and `method` has no weight.

        `part` is 0 for a fleet without retention.
        """
        source, chosen = self._source, []
        for fleet, rows in self._timing.fitted(stated).groupby("number"):
            if not source.weight(kind, fleet, method):
                self._draft.note(f"samples of {source.names[fleet]} that have a weight of zero")
                continue
            has_retention = bool(source.control.by_length[fleet].discards or source.control.by_age[fleet].discards)
            is_known = rows["part"].abs().isin(_PARTS) & rows.get("sex", 0 * rows["part"]).isin(range(4))
            source.refuse_rows(rows, ~is_known, "there is no such partition or sex")
            chosen.append((fleet, rows.assign(part=(rows["part"].abs() * has_retention).astype(int))))
        return chosen

    def _append(self, path: str, key: str, table: pd.DataFrame) -> None:
        """Add a gear's rows to the table of this `key`, and name that file under the gear's dotted name `path`."""
        self._tables.setdefault(f"{key}.csv", []).append(
            table.assign(fleet=path.partition(".")[2], part=table["part"].map(_PARTS))
        )
        self._draft.set(f"{path}.{key}", f"{key}.csv", table.index[0], self._data.path)

    def _add_frequencies(
        self,
        path: str,
        of: str,
        rows: pd.DataFrame,
        settings: pd.DataFrame,
        starts: Array,
        weight: float,
        lowest: float = 0.0,
    ) -> None:
        """Add the frequencies `of` "length" or "age" of the gear with the dotted name `path`, and their likelihood.

        `settings` has a row for each part of the catch. The bins have these `starts`, but the first reaches down to
        `lowest`, and the last is open.
        """
        source = self._source
        counts = rows[list(range(self._data.sexes * len(starts)))].to_numpy().reshape(len(rows), self._data.sexes, -1)
        source.refuse_rows(rows, (counts < 0).any(axis=(1, 2)), "a frequency is negative")
        by_part = {each.Index: each for each in settings.itertuples()}
        samples = [
            _bins_of(each, int(sex), by_part[part])
            for each, sex, part in zip(counts, rows["sex"], rows["part"], strict=True)
        ]
        is_empty = np.array([not sum(each.fish for each in bins) for bins in samples]) | (rows["sample_size"] <= 0)
        source.refuse_rows(rows, is_empty, "this sample has no fish, or no size")
        bins = pd.DataFrame([each for of_sample in samples for each in of_sample])
        edges = np.array([lowest, *starts[1:], np.nan])
        labels = [
            *WHEN,
            "part",
            "sample_size",
            *(key for key in ("ageing_error", "length", "length_to") if key in rows),
        ]
        table = rows[labels].assign(sample=rows.index).iloc[np.repeat(np.arange(len(rows)), list(map(len, samples)))]
        ends = {of: edges[bins["first"]], f"{of}_to": edges[bins["last"] + 1]}
        table = table.assign(sex=bins["sex"].to_numpy(), **ends, count=bins["fish"].to_numpy())
        if (
            (bins["first"] == bins["last"]).all()
            and (table.groupby("sample")["sex"].nunique() <= 2).all()
            and not settings["sexes_combined"].any()
        ):
            is_first_of_its_kind = ~table.duplicated(["sample", "sex"]) | ~table.duplicated([of])
            table = table[(table["count"] > 0) | is_first_of_its_kind]  # a bin that a sample leaves out has no fish
        self._append(
            path, f"{of}s", table.assign(length_to=table["length_to"].fillna(np.inf)) if of == "length" else table
        )
        self._add_likelihood(f"{path}.{of}_likelihood", rows, settings.loc[rows["part"].unique()], weight)

    def _add_likelihood(self, name: str, rows: pd.DataFrame, settings: pd.DataFrame, weight: float) -> None:
        """Add the likelihood of this dotted name for some `rows` of frequencies, whose parts have these `settings`."""
        source, draft = self._source, self._draft
        distinct = settings[["constant", "errors", "parameter"]].drop_duplicates()
        source.refuse_options(rows, len(distinct) > 1, "likelihoods that differ between the parts of one fleet's catch")
        constant, errors, parameter = distinct.iloc[0]
        source.refuse_options(rows, errors not in (0, 1), f"the likelihood {errors:g} of compositions")
        draft.set(f"{name}.type", "dirichlet-multinomial" if errors else "multinomial", rows.index[0], self._data.path)
        draft.update(name, sample_size=math.ceil(rows["sample_size"].max()), added_share=float(constant) or None)
        add_weight(draft, name, weight)
        if errors:
            source.refuse_rows(rows, np.full(len(rows), parameter < 1), "this sample's likelihood has no parameter")
            theta = source.control.log_thetas[int(parameter) - 1]
            draft.require_constant("a parameter of the Dirichlet-multinomial", theta)
            theta.value = min(theta.value, math.log(_LARGEST_THETA) - 1e-6)
            draft.put(f"{name}.theta", theta, LOGARITHM)

    def _add_size_frequencies(self, method: int, stated: SizeFrequencies) -> None:
        """Add the generalised size frequencies of one method as lengths, in a further gear if a fleet has others."""
        source = self._source
        for fleet, rows in self._by_fleet(stated.rows, _FREQUENCIES_WEIGHT, method):
            source.refuse_options(rows, stated.units == 1, "size frequencies that are of biomass")
            starts = abs(stated.bins) * _IN_KG_OR_CM[stated.scale]
            source.refuse_rows(
                rows, np.full(len(rows), (np.diff(starts) <= 0).any()), "the bins of its method must rise"
            )
            starts = self._lengths_of_weights(starts, rows) if stated.scale <= 2 else starts
            lowest = source.edges[max(np.searchsorted(source.edges, starts[0]) - 1, 0)] if stated.bins[0] >= 0 else 0.0
            path = source.path_of(fleet)
            if self._draft.has(f"{path}.lengths"):
                path = f"surveys.{source.names[fleet]}_sizes_{method}"
                self._add_gear(fleet, path)
            unchanged = {"tail": -1, "sexes_combined": 0, "compressed": 0}
            settings = pd.DataFrame(
                unchanged | {key: getattr(stated, key) for key in ("constant", "errors", "parameter")}, list(_PARTS)
            )
            rows = rows.assign(sample_size=rows["sample_size"] * source.adjustment(_FREQUENCIES_ADJUSTMENT, fleet, 1))
            self._add_frequencies(
                path, "length", rows, settings, starts, source.weight(_FREQUENCIES_WEIGHT, fleet, method), lowest
            )

    def _lengths_of_weights(self, weights: Array, rows: pd.DataFrame) -> Array:
        """Return the lengths in cm at some `weights` in kg. Raises Unsupported, at the `rows`, if they vary."""
        groups = self._source.control.biology.groups
        relations = {tuple(each.value for each in group.weight) for group in groups}
        is_known = len(relations) == 1 and self._draft.is_fixed(*(each for group in groups for each in group.weight))
        coefficient, exponent = relations.pop()
        self._source.refuse_options(
            rows,
            not is_known or min(coefficient, exponent) <= 0,
            "weight frequencies, unless all fish have one fixed weight at length",
        )
        edges = np.append(self._source.edges, 2 * self._source.edges[-1])
        return np.interp(weights, np.append(0, coefficient * edges**exponent), np.append(0, edges))

    def _with_ageing_error(self, fleet: int, rows: pd.DataFrame) -> pd.DataFrame:
        """Give a fleet the table of ageing errors, and return its `rows` with whole numbers as `ageing_error`."""
        errors, cycle = self._data.ageing_errors, self._source.cycle
        numbers = rows["ageing_error"].abs()
        self._source.refuse_rows(rows, ~numbers.isin(range(1, len(errors) + 1)), "there is no such ageing error")
        number, age = (each.ravel() for each in np.indices(errors[:, 0].shape))
        mean, sd = errors[:, 0].ravel(), errors[:, 1].ravel()
        table = {
            "ageing_error": number + 1,
            "age": cycle * age,
            "mean": cycle * np.where(mean <= -1, age + 0.5, mean),
            "sd": cycle * np.maximum(sd, 1e-6),
        }
        self._draft.tables["ageing_errors.csv"] = pd.DataFrame(
            table, np.full(len(age), self._data.lines["ageing_errors"])
        )
        self._draft.set(f"{self._source.path_of(fleet)}.ageing_error", "ageing_errors.csv")
        return rows.assign(ageing_error=numbers.astype(int))

    def _lengths_of_aged_fish(self, rows: pd.DataFrame) -> dict[str, Array]:
        """Return the columns `length` and `length_to` in cm, of the fish that each row aged; none if those are all."""
        data, edges = self._data, self._source.edges
        starts = data.length_bins if data.length_coding == 2 and len(data.length_bins) else edges[:-1]
        bins = []
        for column, default in (("shortest", 0), ("longest", -1)):
            stated = rows[column].to_numpy()
            length = (
                stated.clip(max=starts[-1])
                if data.length_coding == 3
                else starts[stated.clip(1, len(starts)).astype(int) - 1]
            )
            length = np.where(stated > 0, length, starts[default])
            self._source.refuse_rows(
                rows,
                ~np.isin(length.round(6), edges.round(6)),
                "its lengths are not the starts of the population's bins",
            )
            bins.append(np.searchsorted(edges, length - 1e-6))
        self._source.refuse_rows(rows, bins[0] > bins[1], "its lengths do not rise")
        ends = np.array([np.nan, *edges[1:-1], np.nan])
        lengths = {"length": ends[bins[0]], "length_to": ends[bins[1] + 1]}
        return (
            {}
            if np.isnan(list(lengths.values())).all()
            else {key: np.nan_to_num(each) if key == "length" else each for key, each in lengths.items()}
        )

    def _add_mean_sizes(self) -> None:
        """Add the mean lengths and weights of all fish in a catch."""
        source = self._source
        for fleet, rows in self._by_fleet(self._data.mean_sizes, _MEAN_SIZES):
            cv = rows["cv"] + source.adjustment(_MEAN_SIZES, fleet, 0)
            table = rows[[*WHEN, "part"]].assign(
                **_means(rows["mean"], rows["type"] == 2), sd=rows["mean"] * cv.where(cv > 0, 0.001)
            )
            self._append(path := source.path_of(fleet), "mean_sizes", table)
            self._draft.set(
                f"{path}.mean_size_likelihood.degrees_of_freedom",
                self._data.mean_size_freedom,
                rows.index[0],
                self._data.path,
            )
            add_weight(self._draft, f"{path}.mean_size_likelihood", source.weight(_MEAN_SIZES, fleet))

    def _add_sizes_at_age(self) -> None:
        """Add the mean lengths and weights at each age that has fish."""
        source, data = self._source, self._data
        edges = np.array([0, *source.cycle * data.age_bins[1:], np.nan])
        sexes = np.array([FEMALE, MALE] if data.sexes > 1 else [UNSEXED])
        for fleet, rows in self._by_fleet(data.sizes_at_age, _AT_AGE_WEIGHT):
            means, fish = (
                rows[list(range(2 * len(sexes) * len(data.age_bins)))]
                .to_numpy()
                .reshape(len(rows), 2, len(sexes), -1)
                .swapaxes(0, 1)
            )
            fish = fish * source.adjustment(_AT_AGE_ADJUSTMENT, fleet, 1)
            row, sex, age = chosen = np.nonzero((means > 0) & (fish > 0))
            if not len(row):
                continue
            table = self._with_ageing_error(fleet, rows)[[*WHEN, "part", "ageing_error"]].iloc[row]
            sizes = _means(means[chosen], rows["ageing_error"].to_numpy()[row] < 0)
            self._append(
                path := source.path_of(fleet),
                "sizes_at_age",
                table.assign(sex=sexes[sex], age=edges[age], age_to=edges[age + 1], **sizes, fish=fish[chosen]),
            )
            add_weight(self._draft, f"{path}.size_at_age_likelihood", source.weight(_AT_AGE_WEIGHT, fleet))


def _means(values: Any, is_weight: Any) -> dict[str, Array]:
    """Return mean sizes as the columns of lengths in cm and of weights in kg, each NaN where the other applies."""
    return {
        "mean_length_cm": np.where(is_weight, np.nan, values),
        "mean_weight_kg": np.where(is_weight, values, np.nan),
    }
