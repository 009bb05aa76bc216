"""The fish of an age-structured case, described by length: their growth, mortality, maturity and recruitment.

The groups, or those of one sex, become one kind of fish with the mean of their parameters. Lengths are in m, and ages
in years since settlement.
"""

from typing import Any

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.males import Males
from fe_fish.errors import InputError
from fe_fish.models.age_structured.stock import Stock

_MOST_CELLS = 30  # along length
_SMALLEST = 0.1  # of the asymptote: the least length at which recruits enter
_STEP = 1e-4  # m, of the finite differences along length


class Fish:
    """The mean fish of a stock, or of one of its sexes, which has this `share` of the recruits.

    `levels` are the ends of the cells along length, in whose first the recruits enter.
    """

    def __init__(self, stock: Stock, sex: str | None = None, levels: Array | None = None) -> None:
        """Raises InputError if the fish do not grow, or if their weights at age are stated."""
        layout, self._stock = stock.layout, stock
        if layout.settings.weights_at_age:
            raise InputError("weights_at_age: fish on a map have the weight of their length, so remove this table")
        groups = [layout.settings.groups[lineage.group] for lineage in layout.lineages]
        recruits = stock.biology.settlement.values[0].sum(axis=0) * [sex in (None, group.sex) for group in groups]
        self.share = float(recruits.sum())
        self._shares = recruits / self.share  # (lineage)
        self._growth = groups[np.flatnonzero(recruits)[0]].growth
        self._young, self._rate, self._shape = (self._mean(f"growth.{key}", 1.0) for key in ("young", "rate", "shape"))
        self._asymptote = float(self._shares @ [each.asymptote for each in stock.biology.lengths])
        smallest = max(layout.edges[0], _SMALLEST * self._asymptote, float(self._length_at(0.0)))
        if not smallest < min(self._asymptote, layout.edges[-1]):
            raise InputError("groups: the fish do not grow within the range of `size`")
        count = 1 + min(len(layout.lengths), _MOST_CELLS)
        self.levels = np.linspace(smallest, layout.edges[-1], count) if levels is None else levels
        self.entry_age = float(self._age_at(min(self.levels[:2].mean(), (self.levels[0] + self._asymptote) / 2)))

    def _mean(self, key: str, default: float = 0.0) -> float:
        """Return the mean over the recruits of a group's parameter, which is `default` where a group lacks it."""
        stock = self._stock
        names = (f"groups.{lineage.group}.{key}" for lineage in stock.layout.lineages)
        return float(self._shares @ [stock.constant(name) if name in stock.parameters else default for name in names])

    def _length_at(self, ages: Any) -> Any:
        """Return the length that the growth curve has at some ages, which is zero before the curve starts."""
        limit, young = self._asymptote**self._shape, self._young**self._shape
        to_come = np.exp(self._rate * (self._growth.young_age - ages))
        return np.maximum(limit + (young - limit) * to_come, 0.0) ** (1 / self._shape)

    def _age_at(self, lengths: Any) -> Any:
        """Return the age at which the growth curve reaches some lengths, or the plus group's if that is younger."""
        limit = self._asymptote**self._shape
        to_come = np.maximum((limit - lengths**self._shape) / (limit - self._young**self._shape), 1e-300)
        return np.clip(self._growth.young_age - np.log(to_come) / self._rate, 0, self._stock.layout.ages[-1])

    def _mean_growth(self, lengths: Array) -> Array:
        """Return the rate in m a year at which the mean length of a year class rises, at each of these lengths."""
        return self._rate / self._shape * (self._asymptote**self._shape * lengths ** (1 - self._shape) - lengths)

    def _variance(self, lengths: Array) -> Array:
        """Return the variance in m^2 of the lengths of a year class that has each of these mean lengths."""
        growth = self._growth
        ends = [self._mean(f"growth.{end}_{'cv' if growth.young_cv else 'sd'}") for end in ("young", "old")]
        if growth.spread_by == "length":
            spread = np.interp(lengths, [self._young, self._mean("growth.old")], ends)
        else:
            last_age = growth.old_age or self._stock.layout.ages[-1]
            spread = np.interp(self._age_at(lengths), [growth.young_age, last_age], ends)
        sd = self._mean("growth.added_sd") + spread * (lengths if growth.young_cv else 1)
        asymptotes = np.array([each.asymptote for each in self._stock.biology.lengths])
        return sd**2 + self._shares @ (asymptotes / self._asymptote - 1) ** 2 * lengths**2

    def usual_sd(self) -> float:
        """Return the standard deviation in m of the lengths at one age, as the mean over the unfished biomass."""
        ages = np.arange(self.entry_age, self._stock.layout.ages[-1], 0.1)
        lengths = np.maximum(self._length_at(ages), self.levels[0])
        biomass = np.exp(-0.1 * np.cumsum(self._mortality_at(ages))) * self._weight(lengths)
        return float(np.average(np.sqrt(self._variance(lengths)), weights=biomass))

    def growth_and_dispersion(self) -> tuple[Array, Array]:
        """Return the growth (m a year) and the dispersion (m^2 a year) at the levels that keep the lengths at age.

        Under a growth gamma and a dispersion d, a narrow year class's mean rises at g = gamma + d' + g'' V / 2, and its
        variance V at 2 d + 2 g' V. Primes are derivatives by length. These two are solved for gamma and d.
        """
        lengths = self.levels
        shorter, growth, longer = (self._mean_growth(lengths + step) for step in (-_STEP, 0, _STEP))
        variance = self._variance(lengths)
        rise = growth * np.gradient(variance, lengths, edge_order=2)
        dispersion = np.maximum(rise / 2 - (longer - shorter) / (2 * _STEP) * variance, 0)
        curvature = (longer - 2 * growth + shorter) / _STEP**2
        return growth - np.gradient(dispersion, lengths, edge_order=2) - curvature * variance / 2, dispersion

    def _mortality_at(self, ages: Array) -> Array:
        """Return the first year's natural mortality per year at some ages, as the mean over the recruits."""
        layout = self._stock.layout
        rates = self._stock.biology.mortality.values[0]  # (season, lineage, class)
        middles = layout.since_settlement[layout.middle_moments]
        by_lineage = (
            np.interp(ages, middles[:, n].T.ravel(), rates[:, n].T.ravel()) for n in range(len(layout.lineages))
        )
        return self._shares @ np.array(list(by_lineage))

    def survival_to_entry(self) -> float:
        """Return the share of the recruits that live from their settlement until they enter the map."""
        return float(np.exp(-self.entry_age * self._mortality_at(np.linspace(0, self.entry_age)).mean()))

    def _spawning_share(self, lengths: Array, ages: Array) -> Array:
        """Return the spawning output of the mean fish of these lengths and ages, over its weight.

        Each lineage counts by its share of the fish of each length in the first year, since the sexes may grow apart.
        """
        stock, layout = self._stock, self._stock.layout
        by_class = stock.history.numbers[layout.spawning_season].sum(axis=0)
        by_bin = np.einsum("ga,gal->gl", by_class, stock.biology.length_shares[layout.spawning_moment])
        fish = np.array([np.interp(lengths, layout.lengths, each) for each in by_bin]) + 1e-9 * self._shares[:, None]
        fish *= self._shares[:, None] > 0
        classes = np.ceil(ages / layout.cycle - 0.5) * layout.cycle
        outputs = [stock.biology.output_of_one(n, lengths, classes) for n in range(len(fish))]
        return np.average(outputs, axis=0, weights=fish) / self._weight(lengths)

    def _weight(self, lengths: Array) -> Array:
        """Return the weight in kg of the mean fish of these lengths."""
        return self._mean("weight_coefficient") * (100 * lengths) ** self._mean("weight_exponent")

    def by_length(self, needs_ages: bool) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Return the entries `size` and `parameters`, and the tables by length that they name, by file.

        With `needs_ages`, the parameters include the mean age at each length.
        """
        ages = self._age_at(self.levels)
        growth, dispersion = self.growth_and_dispersion()
        mortality, spawning = self._mortality_at(ages).round(6), self._spawning_share(self.levels, ages)
        curves = {
            "growth": (100 * growth, "cm / year"),
            "dispersion": (1e4 * dispersion, "cm^2 / year"),
            "maturity": (spawning / max(spawning.max(), 1), "1"),
            **({"natural_mortality": (mortality, "1 / year")} if np.ptp(mortality) else {}),
            **({"age": (ages, "year")} if needs_ages else {}),
        }
        tables = {
            f"{key}.csv": pd.DataFrame({"length": 100 * self.levels, "value": values}).round(6)
            for key, (values, _) in curves.items()
        }
        parameters: dict[str, Any] = {"natural_mortality": f"{mortality[0]:g} / year"}
        parameters |= {key: {"file": f"{key}.csv", "unit": unit} for key, (_, unit) in curves.items()}
        first, second, last = (f"{100 * length:.6g} cm" for length in self.levels[[0, 1, -1]])
        parameters |= {
            "weight_coefficient": f"{self._mean('weight_coefficient'):.6g} kg",
            "weight_exponent": round(self._mean("weight_exponent"), 6),
            "recruit_length": second,
        }
        return {"size": {"range": [first, last], "cells": len(self.levels) - 1}, "parameters": parameters}, tables

    def as_males(self, needs_ages: bool) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Return the entries of `[males]` for these fish, but for their share, and the tables that they name, by file.

        With `needs_ages`, they include the mean age at each length.
        """
        of_these, tables = self.by_length(needs_ages)
        parameters = of_these["parameters"]
        entries = {key: parameters[key] for key in Males.coefficient_keys if key in parameters}
        of_tables = {key: entry for key, entry in entries.items() if isinstance(entry, dict)}
        entries |= {key: entry | {"file": f"male_{entry['file']}"} for key, entry in of_tables.items()}
        power = {"value": parameters["weight_coefficient"], "at": "1 cm", "exponent": parameters["weight_exponent"]}
        files = {f"male_{entry['file']}": tables[entry["file"]] for entry in of_tables.values()}
        return entries | {"weight": {"law": "power", **power}}, files

    def months_of_entry(self) -> tuple[Array, int]:
        """Return the share (12) of the recruits that enter in each month, and the years from their spawning to then.

        That delay is counted in calendar years, and is the mean over the recruits, rounded.
        """
        layout = self._stock.layout
        entry = np.array([lineage.birth + self.entry_age for lineage in layout.lineages])
        waits = [(layout.spawning_season + lineage.delay) // layout.n_seasons for lineage in layout.lineages]
        years, months = np.divmod((12 * entry + 1e-9).astype(int), 12)
        return np.bincount(months, self._shares, 12), round(self._shares @ (years + waits))
