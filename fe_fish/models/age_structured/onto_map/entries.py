"""The entries of an age-structured case, as those of a model with lengths and a map."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.case.blocks import BLOCKS
from fe_fish.case.declare import Table
from fe_fish.case.samples import FEMALE, MALE
from fe_fish.case.varying import VARYING
from fe_fish.cases.converted import Converted
from fe_fish.models.age_structured.case.fisheries import Fleet, Survey, Tags
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.observations import read_fishery
from fe_fish.models.age_structured.onto_map.fish import Fish
from fe_fish.models.age_structured.onto_map.tables import MonthlyTables
from fe_fish.models.age_structured.settings import AgeStructured
from fe_fish.models.age_structured.stock import Stock
from fe_fish.models.age_structured.tables import GearTables
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.case_parameters import with_values

_R0 = "recruitment.unfished"
_IN_METRES = re.compile(r"(\S+) (/?)m")  # a length, or a rate per unit of length


def _stated(table: Table, *keys: str) -> dict[str, Any]:
    """Return the entries of a table, or those of some `keys`, that differ from their defaults, with lengths in cm."""

    def in_cm(entry: Any) -> Any:
        """Return an entry with any length in it written in cm."""
        if isinstance(entry, list):
            return list(map(in_cm, entry))
        if match := _IN_METRES.fullmatch(str(entry)):
            return f"{float(match[1]) * (0.01 if match[2] else 100):.10g} {match[2]}cm"
        return entry

    written = table.written()
    return {key: in_cm(written[key]) for key in table.changed(*(keys or written)) if key in written}


class _Conversion:
    """The entries of one stock as they are gathered, with the notes on what is left out.

    `_renamed` has the new prefix of the names of each set of parameters that is carried over, by its old prefix.
    """

    def __init__(self, case: Case) -> None:
        settings = settings_of(case, AgeStructured)
        layout = Layout(settings)
        fishery = read_fishery(layout, GearTables(layout))[0]
        self._stock = Stock(fishery, fishery.schedule.case_values)
        self._has_sexes = layout.sexes == [FEMALE, MALE] and not settings.tags
        self._tables, self._fish = MonthlyTables(self._stock, self._has_sexes), Fish(self._stock)
        self._sexes = [Fish(self._stock, sex, self._fish.levels) for sex in layout.sexes] * self._has_sexes
        followers = {name: float(self._stock.constant(name)) for name in settings.ties}
        self._settings = settings_of(with_values(case, followers), AgeStructured)
        self._starts_fished = any(any(fleet.initial_fishing) for fleet in settings.fleets.values())
        self._notes = list(self._notes_on_the_fish())
        self._renamed = {_R0: _R0, "recruitment.steepness": "recruitment.steepness"}
        self._years_to_entry = self._fish.months_of_entry()[1]

    def converted(self) -> Converted:
        """Return the stock's entries, its tables, and the notes."""
        settings = self._settings
        fleets = {name: self._fleet(f"fleets.{name}", fleet) for name, fleet in settings.fleets.items()}
        indices = {
            path.partition(".")[2]: index
            for path, gear in settings.gears().items()
            if (index := self._index(path, gear))
        }
        curves = (
            gear.get(key, {}) for gear in (*fleets.values(), *indices.values()) for key in ("selectivity", "retention")
        )
        of_the_fish, tables = self._biology(any(curve.get("by") == "age" for curve in curves))
        if len(settings.groups) == 1 and isinstance(of_the_fish["parameters"]["natural_mortality"], str):
            self._renamed[f"groups.{next(iter(settings.groups))}.natural_mortality"] = "natural_mortality"
        first, last = settings.time.years
        entries = {
            "title": settings.title,
            "time": {
                "start": f"{first:04}-01",
                "months": 12 * (last + 1 - first),
                "step": "1 month",
                "spawning_month": min(round(settings.time.spawning_month), 12),
            },
            "spin_up": {"equilibrium": "fished" if self._starts_fished else "unfished"},
            **of_the_fish,
            "recruitment": self._recruitment(),
            "fleets": fleets,
            "indices": indices,
            "tags": settings.tags and self._tags(settings.tags),
            "varying": self._varying(),
            "blocks": self._by_new_names(settings.blocks),
            "estimate": self._estimate(),
        }
        tables |= self._tables.finished()
        return Converted({key: entry for key, entry in entries.items() if entry}, tables, self._notes)

    def _biology(self, needs_ages: bool) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Return the entries `size`, `parameters` and any `males`, and the tables that they name, by file.

        With `needs_ages`, they include the mean age at each length.
        """
        if not self._sexes:
            return self._fish.by_length(needs_ages)
        females, males = self._sexes
        (entries, tables), (of_males, their_tables) = females.by_length(needs_ages), males.as_males(needs_ages)
        share = males.share * males.survival_to_entry() / self._survival_to_entry()
        return entries | {"males": {"share": round(share, 6), **of_males}}, tables | their_tables

    def _survival_to_entry(self) -> float:
        """Return the share of all recruits that live from their settlement until they enter the map."""
        return sum(fish.share * fish.survival_to_entry() for fish in self._sexes or [self._fish])

    def _notes_on_the_fish(self) -> Iterator[str]:
        """Yield a note on each feature of the stock's biology that the fish on a map lack."""
        settings = self._settings
        groups, sexes = settings.groups.values(), self._stock.layout.sexes
        lacking = {
            "the differences between morphs: the fish have their mean biology": len(groups) > len(sexes),
            "the differences between the sexes, which tags cannot follow": len(sexes) > 1 and not self._has_sexes,
            "the regions and migration: all gears work in the whole sea": len(settings.regions) > 1,
            "changes of the rate of growth with age": any(group.growth.rate_ages for group in groups),
            "the even growth of fish below `young_age`": any(group.growth.young_age for group in groups),
            f"the {settings.recruitment.curve} curve: recruitment follows Beverton and Holt's": (
                settings.recruitment.curve != "beverton-holt"
            ),
            "the initial F: the stock starts in equilibrium with the catch that it gave": self._starts_fished,
            "the factor on the initial recruitment": settings.recruitment.initial != 1,
            "the day of spawning: SSB is that at the nearest start of a month": bool(settings.time.spawning_month % 1),
        }
        yield from (note for note, applies in lacking.items() if applies)

    def _recruitment(self) -> dict[str, Any]:
        """Return the table `recruitment`, whose recruits are those that live to enter the map."""
        table = self._settings.recruitment
        steepness = table.steepness or min(0.2 * np.exp(0.8 * (table.compensation or 0)), 1)
        return {
            "unfished": f"{table.unfished * self._survival_to_entry():.6g} / year",
            "steepness": float(steepness),
            "by_month": self._fish.months_of_entry()[0].round(4).tolist(),
        }

    def _gear(self, path: str, new_path: str, gear: Survey) -> dict[str, Any]:
        """Return the selectivity and the samples of the gear at `path`, which will be at `new_path`."""
        settings = self._settings
        curves = {
            key: getattr(settings.gears()[settings.owner_of(path, key)], key)
            for key in ("selectivity", "age_selectivity")
        }
        shaped = [key for key, curve in curves.items() if curve.type != "flat"]
        key = shaped[0] if shaped else "selectivity"
        owner = settings.owner_of(path, key)
        if owner != path and self._renamed.get(f"{owner}.{key}.") == f"{owner}.selectivity.":
            entries: dict[str, Any] = {"selectivity": {"same_as": owner.partition(".")[2]}}
        else:
            by_age = {"by": "age"} if key == "age_selectivity" else {}
            entries = {"selectivity": {"type": curves[key].type, **_stated(curves[key]), **by_age}}
            self._renamed[f"{path}.{key}."] = f"{new_path}.selectivity."
        for name, likelihood in (("lengths", "length_likelihood"), ("mean_sizes", "mean_size_likelihood")):
            if (source := getattr(gear, name)) and (entry := getattr(self._tables, name)(path, source)):
                entries |= {name: entry, likelihood: _stated(getattr(gear, likelihood))}
                self._renamed[f"{path}.{likelihood}."] = f"{new_path}.{likelihood}."
        left_out = ["age_selectivity"] * (len(shaped) > 1) + gear.changed("females", "males", "survival")
        left_out += [name for name in gear.sample_tables() if name not in entries]
        self._notes += [f"{path}.{name}" for name in left_out]
        return entries

    def _fleet(self, path: str, fleet: Fleet) -> dict[str, Any]:
        """Return the entries of the fleet with this dotted name."""
        entries = {"catch": self._tables.catch(path), **self._gear(path, path, fleet)}
        if self._starts_fished:
            kg = self._stock.initial_landings_in(True)[:, self._stock.layout.gears.index(path)].sum()
            entries["initial_catch"] = f"{kg / 1e3:.6g} t / year"
        if fleet.retention:
            owner = self._settings.gears()[self._settings.owner_of(path, "retention")]
            assert owner.retention
            entries["retention"] = {"type": owner.retention.type, **_stated(owner.retention)}
            entries |= _stated(owner, "max_retention", "discard_mortality")
            self._renamed |= {
                f"{path}.{key}": f"{path}.{key}" for key in ("retention.", "max_retention", "discard_mortality")
            }
            self._notes += [f"samples of the fish that {path} discards"] * bool(fleet.sample_tables())
        if fleet.discards:
            discards = self._tables.discards(path, fleet.discards)
            entries |= {"discards": discards} if discards else {}
            self._notes.append(
                f"{path}.discards" + ": their stated errors, so that a fit estimates one" * bool(discards)
            )
        return entries

    def _index(self, path: str, gear: Survey) -> dict[str, Any] | None:
        """Return the entries of the index of the gear with this dotted name, or None if it has none to carry over."""
        index, name = gear.index, path.partition(".")[2]
        if not (index and (entries := self._tables.index(path, index))):
            self._notes += (
                [] if isinstance(gear, Fleet) and not index else [f"{path}.index" if isinstance(gear, Fleet) else path]
            )
            return None
        entries |= _stated(index, "exponent") | _stated(index.likelihood, "weight")
        self._renamed[f"{path}.index.exponent"] = f"indices.{name}.exponent"
        if index.exponent == 1:  # or else the two models define the catchability differently
            entries |= _stated(index, "catchability")
            self._renamed[f"{path}.index.catchability"] = f"indices.{name}.catchability"
        if isinstance(gear, Fleet):
            owner = self._settings.owner_of(path, "selectivity").partition(".")[2]
            return entries | {"selectivity": {"same_as": owner if owner in self._settings.fleets else name}}
        return entries | self._gear(path, f"indices.{name}", gear)

    def _tags(self, tags: Tags) -> dict[str, Any]:
        """Return the table `tags`, which fits the recaptures of all fleets together."""
        entries = self._tables.tags(tags, tuple(self._fish.levels[[0, -1]].tolist()))
        entries["length_sd"] = f"{100 * self._fish.usual_sd():.3g} cm"
        entries |= {"initial_loss": min(tags.initial_loss, 0.99), "shedding": f"{tags.shedding:.6g} / year"}
        entries |= {"reporting": {name: round(share, 3) for name, share in tags.reporting.items()}}
        self._renamed |= {name: name for name in ("tags.initial_loss", "tags.shedding", "tags.reporting.")}
        self._notes += [f"tags.{key}" for key in tags.changed("events", "reporting_trend")]
        self._notes.append("the fleets' shares of the recaptures, and the pooling of late recaptures")
        self._renamed["tags.likelihood.overdispersion"] = "tags.overdispersion"
        likelihood = {"likelihood": "negative-binomial", "overdispersion": tags.likelihood.overdispersion}
        return entries | likelihood | _stated(tags.likelihood, "weight") | {"by_fleet": False}

    def _new_name(self, name: str) -> str | None:
        """Return the name on the map of a parameter, of its deviations or of its blocks, or None if it has none."""
        kind = next((each for each in (VARYING, BLOCKS) if name.startswith(each)), "")
        old = name.removeprefix(kind)
        prefix = next((each for each in self._renamed if old.startswith(each)), None)
        return None if prefix is None else kind + self._renamed[prefix] + old.removeprefix(prefix)

    def _by_new_names(self, tables: Mapping[str, Table]) -> dict[str, Any]:
        """Return the entries of some tables that go by parameters, under the new names of those that have one."""
        return {new: _stated(table) for name, table in tables.items() if (new := self._new_name(name))}

    def _varying(self) -> dict[str, Any]:
        """Return the tables `varying`. Deviations of recruitment move to the years in which their fish enter."""
        settings, later = self._settings, self._years_to_entry
        changing = {*settings.varying, *settings.blocks}
        self._notes += [f"the changes in time of {name}" for name in sorted(changing) if not self._new_name(name)]
        tables = self._by_new_names(settings.varying)
        if (table := tables.get(_R0)) and later:
            table.setdefault("years", list(settings.time.years))
            table |= {
                key: [year + later for year in table[key]]
                for key in ("years", "zero_sum", "bias_years")
                if key in table
            }
            if "weights" in table:
                table["weights"] = [[first + later, last + later, factor] for first, last, factor in table["weights"]]
            if "start" in table:
                table["start"] = f"{int(table['start'][:4]) + later:04}{table['start'][4:]}"
        return tables

    def _estimate(self) -> dict[str, Any]:
        """Return the table `estimate`, with the parameters that the map has too, and their bounds and priors."""
        estimate = self._settings.estimate
        names = {name: new for name in estimate.parameters if (new := self._new_name(name))}
        if held := [name for name in estimate.parameters if name not in names]:
            self._notes.append(f"the estimation of {', '.join(held)}")
        bounds = {names[name]: list(ends) for name, ends in estimate.bounds.items() if name in names}
        priors = {names[name]: _stated(prior) for name, prior in estimate.priors.items() if name in names}
        entries = {"parameters": list(names.values()), "bounds": bounds, "priors": priors}
        return {key: entry for key, entry in entries.items() if entry}


def entries_by_length(case: Case) -> Converted:
    """Return an age-structured case's stock and fit in the terms of a model with lengths, but without a sea.

    Raises InputError if the case has no meaning there, as with stated weights at age or seasons of broken months.
    """
    return _Conversion(case).converted()
