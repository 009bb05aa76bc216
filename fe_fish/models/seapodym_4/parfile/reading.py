"""From a parameter file to the entries of a case. No other file is opened."""

import math
from pathlib import Path
from typing import Any

from fe_fish.case.reading import override
from fe_fish.case.units import spell
from fe_fish.errors import warn
from fe_fish.models.seapodym_4.parfile import links
from fe_fish.models.seapodym_4.parfile.document import Document
from fe_fish.models.seapodym_4.parfile.draft import Draft
from fe_fish.models.seapodym_4.parfile.fleets import OF_FISHING, add_fleets
from fe_fish.models.seapodym_4.parfile.period import add_period
from fe_fish.models.seapodym_4.parfile.support import account_for_the_rest, check_supported

_NODES_FOR_A_CELL = 8  # in the converged reading
_PLATEAU = "cold_edge", "warm_edge", "edge_power"
_LAYERED = {"temperature": "t", "oxygen": "oxy", "current_east": "u", "current_north": "v"}
_SINGLE = {"surface_temperature": "strfile_sst", "euphotic_depth": "strfile_vld", "topography": "str_file_topo"}
_OF_THE_STOCK = "strdir_init", "stock_likelihood", "mean_stock_obs", "nb_fishery"
_OF_TAGS = "strdir_tags", "file_tag_data", "tags_grid", "tag_gauss_kernel_on", "tag_likelihood_only"


def entries_of(path: Path) -> dict[str, Any]:
    """Those of the case that a parameter file stands for. Its files are Paths, relative to the parameter file."""
    document = Document(path)
    draft = Draft(document)
    check_supported(document, draft.species)
    draft.entries |= {"model": "seapodym-4", "title": path.name, "notes": "", "species": draft.species}
    draft.entries |= {"reading": "published", "parameter_file": Path(path.name)}
    _add_grid(draft)
    add_period(draft)
    _add_forcing(draft)
    adult_lengths = _add_ages(draft)
    _add_biology(draft, _add_forage(draft))
    _add_regions(draft)
    has_tags = document.is_on("tag_likelihood", draft.species)
    has_stock = not (has_tags and document.is_on("tag_likelihood_only"))
    draft.idle.update(_OF_THE_STOCK, OF_FISHING, _OF_TAGS)
    if has_stock:
        start = document.text("strdir_init", default=""), f"{draft.species}_cohorts.dym"
        draft.entries["initial.file"] = _beside_forcing(draft, *start)
        add_fleets(draft, adult_lengths, _side(draft))
        _add_mean_stock(draft)
    if has_tags:
        _add_tags(draft, is_alone=not has_stock)
    _add_estimate(draft)
    draft.entries["notes"] = f"From a parameter file of SEAPODYM. {account_for_the_rest(draft)}".strip()
    return override({}, draft.entries)


def _beside_forcing(draft: Draft, *parts: str) -> Path:
    return draft.path(draft.document.text("strdir", default=""), *parts)


def _side(draft: Draft) -> float:
    """That of a cell, in degrees."""
    if (minutes := draft.document.whole("deltaX")) < 1:
        raise draft.document.wrong("deltaX", "it must be above zero")
    return minutes / 60


def _add_grid(draft: Draft) -> None:
    document = draft.document
    elements = {"west": "longitudeMin", "east": "longitudeMax", "south": "latitudeMin", "north": "latitudeMax"}
    box = {edge: document.number(element) for edge, element in elements.items()}
    side = _side(draft)
    cells = abs((box["east"] - box["west"]) * (box["north"] - box["south"])) / side**2
    draft.entries["domain"] = {
        "box": box,
        "mask": _beside_forcing(draft, document.text("str_file_mask")),
        "resolution": spell(side, "degree"),
        "adapt_nodes": max(50, round(_NODES_FOR_A_CELL * cells)),
    }
    draft.entries["output.grid"] = spell(side, "degree")


def _add_forcing(draft: Draft) -> None:
    document = draft.document
    layers = range(document.whole("nb_layer"))
    for name, short in _LAYERED.items():
        files = [_beside_forcing(draft, document.text(f"strfile_{short}", f"layer{layer}")) for layer in layers]
        draft.entries[f"forcing.{name}"] = files
    if (oxygen_by := {0: "date", 1: "month", 2: "quarter"}.get(document.whole("type_oxy", default=0))) is None:
        raise document.wrong("type_oxy", "it must be 0, 1 or 2")
    draft.entries["forcing.oxygen_by"] = oxygen_by
    draft.entries["forcing.production"] = _beside_forcing(draft, document.text("strfile_pp"))
    for name, element in _SINGLE.items():
        if file := document.text(element, default=""):
            draft.entries[f"forcing.{name}"] = _beside_forcing(draft, file)


def _add_forage(draft: Draft) -> list[str]:
    """Returns the groups' names."""
    document = draft.document
    groups = document.words("frg_name", document.whole("nb_forage"))
    if odd := [group for group in groups if groups.count(group) > 1 or "." in group]:
        raise document.wrong("frg_name", f"{odd[0]} is there twice, or has a dot")
    for group in groups:
        draft.entries[f"forage.{group}"] = {
            "file": _beside_forcing(draft, document.text("strdir_forage", default=""), f"Fbiom_{group}.dym"),
            **{element: document.whole(element, group) for element in ("day_layer", "night_layer")},
        }
    return groups


def _add_ages(draft: Draft) -> tuple[float, float]:
    """Returns the lengths of the first and the last adult class, in cm."""
    document = draft.document
    species = draft.species
    stages = document.words(f"life_stage/{species}", document.whole("nb_life_stages", species))
    counts = document.wholes(f"nb_cohort_life_stage/{species}", len(stages))
    if stages not in (["larvae", "juvenile", "adult"], ["larvae", "juvenile", "young", "adult"]):
        raise document.wrong(f"life_stage/{species}", 'it must be "larvae juvenile adult", with or without "young"')
    if counts[0] != 1 or min(counts) < 1:
        raise document.wrong(f"nb_cohort_life_stage/{species}", "larvae must have one class, and each stage some")
    classes = sum(counts)
    juveniles = sum(counts[:2])
    months = [days // 30 for days in document.wholes(f"sp_unit_cohort/{species}", classes)]
    if set(months[:-1]) != {1}:
        raise document.wrong(f"sp_unit_cohort/{species}", "only classes of 30 days are supported, but for the last")
    if document.has_words(f"maturity_age/{species}"):
        maturity = document.numbers(f"maturity_age/{species}", classes)
        draft.idle.add("age_mature")
    else:
        maturity = [float(number >= document.whole("age_mature", species)) for number in range(classes)]
    lengths = document.numbers(f"length/{species}", classes)
    draft.entries["ages"] = {
        "months": months,
        "juveniles": juveniles,
        "lengths": [spell(length, "cm") for length in lengths],
        "weights": [spell(weight, "kg") for weight in document.numbers(f"weight/{species}", classes)],
        "maturity": [0.0 if number < juveniles and share < 0.15 else share for number, share in enumerate(maturity)],
        "recruit": document.whole("age_recruit", species),
    }
    if document.has_words(f"age_compute_habitat/{species}"):
        draft.entries["ages.groups"] = document.wholes(f"age_compute_habitat/{species}", classes)
    return lengths[juveniles], lengths[-1]


def _add_biology(draft: Draft, forage: list[str]) -> None:
    document = draft.document
    species = draft.species
    is_bell = document.is_on("gaussian_thermal_function", species, default=True)
    is_needed = {
        **dict.fromkeys(["larval_temperature", "larval_tolerance"], document.is_on("uncouple_sst_larvae", species)),
        **dict.fromkeys(["season_peak", "season_start"], document.is_on("seasonal_migrations", species)),
        **dict.fromkeys(_PLATEAU, not is_bell),
        "adult_tolerance": is_bell,
        "cannibalism_density": document.is_on("cannibalism_juv", species),
        "current_resistance": bool(document.text("reduce_currents_coef", default="")),
    }
    draft.entries["vertical_movement"] = document.is_on("vertical_movement", species)
    for link in links.biology_links(species, forage):
        if is_needed.get(link.name, True):
            draft.take(link, draft.marked_range(f"{link.element}/variable"))
        else:
            draft.idle.add(link.element.partition("/")[0])


def _box(document: Document, element: str) -> dict[str, float]:
    attributes = {"west": "lgmin", "east": "lgmax", "south": "ltmin", "north": "ltmax"}
    return {edge: document.number(element, attribute) for edge, attribute in attributes.items()}


def _add_regions(draft: Draft) -> None:
    document = draft.document
    for number in range(document.whole("nb_region", default=0)):
        draft.entries[f"regions.{document.whole(f'area{number}', 'area_id')}"] = _box(document, f"area{number}")


def _add_mean_stock(draft: Draft) -> None:
    """SEAPODYM's term is the square of the miss in thousands of tonnes, in a box that lacks two or three rows."""
    document = draft.document
    if not document.is_on("stock_likelihood", draft.species):
        return
    element = f"mean_stock_obs/{draft.species}"
    if (kilotonnes := document.number(element)) <= 0:
        raise document.wrong(element, "its value must be above zero")
    given = _box(document, element)
    grid = draft.entries["domain"]["box"]
    side = _side(draft)
    rows = round((grid["north"] - grid["south"]) / side)
    west, east = (grid["west"] + side * math.floor((given[edge] - grid["west"]) / side) for edge in ("west", "east"))
    top, bottom = (min(max(int((grid["north"] - given[edge]) / side + 1), 1), rows) for edge in ("north", "south"))
    box = {
        "west": west,
        "east": east,
        "south": grid["north"] - side * (bottom - 2),
        "north": grid["north"] - side * top,
    }
    draft.entries["mean_stock"] = {"biomass": spell(kilotonnes, "kt"), "box": box, "sd": 0.5**0.5 / kilotonnes}


def _add_tags(draft: Draft, is_alone: bool) -> None:
    """The files have recaptured fish only, so a fit takes just where those were, and as if any place were fished."""
    document = draft.document
    if not (files := draft.files("strdir_tags", "file_tag_data")):
        raise document.wrong("file_tag_data", "tag_likelihood is on, so it must name a file")
    fleets = {entry.split(".")[1] for entry in draft.entries if entry.startswith("fleets.")}
    draft.entries["tags"] = {
        "file": files[0],
        "more_files": files[1:],
        "likelihood": "conditional",
        "reporting": dict.fromkeys(sorted(fleets), 0),
        "other_fleets": "0.1 / year",
        "by_fleet": False,
        "follow": len(draft.entries["ages"]["months"]),
        "alone": is_alone,
    }
    warn(
        "<tags_grid> and <tag_gauss_kernel_on> are not supported: a fit takes the likelihood of each recapture's cell."
    )


def _add_estimate(draft: Draft) -> None:
    document = draft.document
    draft.entries["estimate"] = {
        "parameters": list(draft.bounds),
        "bounds": draft.bounds,
        "memory": "2 GB",
        "skip_months": document.whole("nb_step_to_skip"),
    }
    if document.text("max_nb_function_evaluations", default=""):
        draft.entries["estimate.max_iterations"] = document.whole("max_nb_function_evaluations")
