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
from fe_fish.models.seapodym_4.parfile.fleets import FISHING_ELEMENTS, add_fleets
from fe_fish.models.seapodym_4.parfile.period import add_period
from fe_fish.models.seapodym_4.parfile.support import account_for_the_rest, check_supported

_NODES_FOR_A_CELL = 8  # in the converged reading
_PLATEAU = "cold_edge", "warm_edge", "edge_power"
_LAYERED_FIELDS = {"temperature": "t", "oxygen": "oxy", "current_east": "u", "current_north": "v"}
_SINGLE_FIELDS = {"surface_temperature": "strfile_sst", "euphotic_depth": "strfile_vld", "topography": "str_file_topo"}
_STOCK_ELEMENTS = "strdir_init", "stock_likelihood", "mean_stock_obs", "nb_fishery"
_TAG_ELEMENTS = "strdir_tags", "file_tag_data", "tags_grid", "tag_gauss_kernel_on", "tag_likelihood_only"


def entries_of(path: Path) -> dict[str, Any]:
    """Read a parameter file, and return the nested entries of the case that it stands for.

    The files that they name are Paths, relative to the parameter file. Raises InputError for a file that is malformed
    or asks for a model that is not supported, and warns of elements that are ignored.
    """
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
    draft.unused.update(_STOCK_ELEMENTS, FISHING_ELEMENTS, _TAG_ELEMENTS)
    if has_stock:
        start = document.text("strdir_init", default=""), f"{draft.species}_cohorts.dym"
        draft.entries["initial.file"] = _beside_forcing(draft, *start)
        add_fleets(draft, adult_lengths, _cell_side(draft))
        _add_mean_stock(draft)
    if has_tags:
        _add_tags(draft, is_alone=not has_stock)
    _add_estimate(draft)
    draft.entries["notes"] = f"From a parameter file of SEAPODYM. {account_for_the_rest(draft)}".strip()
    return override({}, draft.entries)


def _beside_forcing(draft: Draft, *parts: str) -> Path:
    """Return the path of a file in the folder of the forcing, from the parts of its name."""
    return draft.path(draft.document.text("strdir", default=""), *parts)


def _cell_side(draft: Draft) -> float:
    """Return the side of the grid's cells, in degrees."""
    if (minutes := draft.document.whole("deltaX")) < 1:
        raise draft.document.wrong("deltaX", "it must be above zero")
    return minutes / 60


def _add_grid(draft: Draft) -> None:
    """Add the domain's box, mask and resolution, and an output grid of the same cells.

    `domain.adapt_nodes`, which only reading = "converged" uses, is set to eight nodes for each cell, and at least 50.
    """
    document = draft.document
    elements = {"west": "longitudeMin", "east": "longitudeMax", "south": "latitudeMin", "north": "latitudeMax"}
    box = {edge: document.number(element) for edge, element in elements.items()}
    side = _cell_side(draft)
    cells = abs((box["east"] - box["west"]) * (box["north"] - box["south"])) / side**2
    draft.entries["domain"] = {
        "box": box,
        "mask": _beside_forcing(draft, document.text("str_file_mask")),
        "resolution": spell(side, "degree"),
        "adapt_nodes": max(50, round(_NODES_FOR_A_CELL * cells)),
    }
    draft.entries["output.grid"] = spell(side, "degree")


def _add_forcing(draft: Draft) -> None:
    """Add the files of the forcing: those that each layer has, production, and any optional ones.

    Each layer has temperature, oxygen and the two currents. The optional ones are surface temperature, euphotic depth
    and topography. This also sets `oxygen_by`: whether oxygen is by date, month or quarter.
    """
    document = draft.document
    layers = range(document.whole("nb_layer"))
    for name, short in _LAYERED_FIELDS.items():
        files = [_beside_forcing(draft, document.text(f"strfile_{short}", f"layer{layer}")) for layer in layers]
        draft.entries[f"forcing.{name}"] = files
    if (oxygen_by := {0: "date", 1: "month", 2: "quarter"}.get(document.whole("type_oxy", default=0))) is None:
        raise document.wrong("type_oxy", "it must be 0, 1 or 2")
    draft.entries["forcing.oxygen_by"] = oxygen_by
    draft.entries["forcing.production"] = _beside_forcing(draft, document.text("strfile_pp"))
    for name, element in _SINGLE_FIELDS.items():
        if file := document.text(element, default=""):
            draft.entries[f"forcing.{name}"] = _beside_forcing(draft, file)


def _add_forage(draft: Draft) -> list[str]:
    """Add the file and the layers of each forage group, and return the groups' names."""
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
    """Add the table of age classes, and return the lengths (cm) of the first and the last adult class.

    Raises InputError unless the life stages are SEAPODYM's usual ones, and all classes but the last are monthly. A
    maturity below 0.15 is taken as zero for larvae and juveniles.
    """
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
        draft.unused.add("age_mature")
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
    """Add each biological parameter that the file's switches need, with the preferences for these forage groups.

    One that the file marks for estimation also gets its bounds, and the elements of unneeded ones go into
    `draft.unused`. This also sets `vertical_movement`.
    """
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
            draft.add_parameter(link, draft.marked_range(f"{link.element}/variable"))
        else:
            draft.unused.add(link.element.partition("/")[0])


def _box(document: Document, element: str) -> dict[str, float]:
    """Return the edges "west", "east", "south" and "north", in degrees, that an element gives by its attributes."""
    attributes = {"west": "lgmin", "east": "lgmax", "south": "ltmin", "north": "ltmax"}
    return {edge: document.number(element, attribute) for edge, attribute in attributes.items()}


def _add_regions(draft: Draft) -> None:
    """Add a region for each of the file's areas, named by its number."""
    document = draft.document
    for number in range(document.whole("nb_region", default=0)):
        draft.entries[f"regions.{document.whole(f'area{number}', 'area_id')}"] = _box(document, f"area{number}")


def _add_mean_stock(draft: Draft) -> None:
    """Add the outside estimate of the mean biomass, if the file fits one.

    SEAPODYM's term is the squared error in thousands of tonnes, over a box that lacks two or three of the stated rows
    of cells. The `sd` and the `box` here reproduce both.
    """
    document = draft.document
    if not document.is_on("stock_likelihood", draft.species):
        return
    element = f"mean_stock_obs/{draft.species}"
    if (kilotonnes := document.number(element)) <= 0:
        raise document.wrong(element, "its value must be above zero")
    stated = _box(document, element)
    grid = draft.entries["domain"]["box"]
    side = _cell_side(draft)
    rows = round((grid["north"] - grid["south"]) / side)
    west, east = (grid["west"] + side * math.floor((stated[edge] - grid["west"]) / side) for edge in ("west", "east"))
    top, bottom = (min(max(int((grid["north"] - stated[edge]) / side + 1), 1), rows) for edge in ("north", "south"))
    box = {
        "west": west,
        "east": east,
        "south": grid["north"] - side * (bottom - 2),
        "north": grid["north"] - side * top,
    }
    draft.entries["mean_stock"] = {"biomass": spell(kilotonnes, "kt"), "box": box, "sd": 0.5**0.5 / kilotonnes}


def _add_tags(draft: Draft, is_alone: bool) -> None:
    """Add the table of tags. With `is_alone`, no stock is simulated beside them.

    The files hold recaptured fish only, so a fit compares just where those were, as if every place were fished. It
    always warns that SEAPODYM's grid and kernel for tags are not used. Call this after the fleets and the ages have
    been added. Raises InputError if no file of tags is named.
    """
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
    """Add the table `[estimate]`, with every parameter that has been given bounds.

    It also has the months that a fit skips, a memory of 2 GB, and any limit of the file's on evaluations, as
    `max_iterations`.
    """
    document = draft.document
    draft.entries["estimate"] = {
        "parameters": list(draft.bounds),
        "bounds": draft.bounds,
        "memory": "2 GB",
        "skip_months": document.whole("nb_step_to_skip"),
    }
    if document.text("max_nb_function_evaluations", default=""):
        draft.entries["estimate.max_iterations"] = document.whole("max_nb_function_evaluations")
