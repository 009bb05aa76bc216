"""A parameter file's fleets, their records, and how a fit weighs those."""

from typing import Any, NamedTuple

from fe_fish.case.units import spell
from fe_fish.errors import listing, warn
from fe_fish.models.seapodym_4.parfile import links
from fe_fish.models.seapodym_4.parfile.draft import Draft

_BY_FLEET = "q_sp_fishery", "s_sp_fishery", "likelihood_parameters", "prob_zero"  # a block for each fleet
FISHING_ELEMENTS = (
    *("list_fishery_name", "fishery_catch_units", "mask_fishery_sp", "mask_fishery_no_effort", "eff_units_converter"),
    *("mask_fishery_likelihood", "likelihood_types", "like_c_cpue", "frq_likelihood", "degrade_fishery_reso_deg"),
    *("strdir_fisheries", "file_catch_data", "file_frq_data", *_BY_FLEET),
)
_LOGNORMAL, _POISSON, _NEGATIVE_BINOMIAL, _ZERO_INFLATED = 2, 3, 4, 5  # as `likelihood_types` has them


class _Fleet(NamedTuple):
    """What the parameter file's lists say of one fleet. Switches are 0 or 1."""

    name: str
    fishes: int
    counts_tonnes: int
    has_no_effort: int
    is_fitted: int
    likelihood: int
    effort_scale: float


def _active_fleets(draft: Draft) -> list[_Fleet]:
    """Return the fleets of the file's lists that fish for this species. Raises InputError if a name is there twice."""
    document = draft.document
    if not (count := document.whole("nb_fishery")):
        return []
    names = document.words("list_fishery_name", count)
    if twice := [name for name in names if names.count(name) > 1]:
        raise document.wrong("list_fishery_name", f"{twice[0]} is there twice")
    columns = (
        names,
        document.wholes(f"mask_fishery_sp/{draft.species}", count),
        document.wholes("fishery_catch_units", count),
        document.wholes(f"mask_fishery_no_effort/{draft.species}", count, 0),
        document.wholes(f"mask_fishery_likelihood/{draft.species}", count, 1),
        document.wholes(f"likelihood_types/{draft.species}", count),
        document.numbers("eff_units_converter", count, 1.0),
    )
    return [fleet for fleet in map(_Fleet._make, zip(*columns, strict=True)) if fleet.fishes]


def add_fleets(draft: Draft, adult_lengths: tuple[float, float], side: float) -> None:
    """Add the entries of every fleet that fishes: its data, catchability, selectivity and likelihoods.

    `adult_lengths` are the lengths (cm) of the first and the last adult class, and `side` is a cell's, in degrees.
    Raises InputError for a survey, or if no file of catches is named. Warns of other options that are not supported. If
    any fleet fishes, this also sets `pooled_squares`, the side of the squares into which fine records are pooled.
    """
    document = draft.document
    fleets = _active_fleets(draft)
    if not fleets:
        return
    catch_files = draft.files("strdir_fisheries", "file_catch_data")
    if not catch_files:
        raise document.wrong("file_catch_data", "some fleets fish, so it must name a file")
    if len(catch_files) > 1:
        warn("<file_catch_data> names several files. As in SEAPODYM, only the first is read.")
    has_lengths = document.is_on("frq_likelihood", draft.species) and document.has("file_frq_data")
    length_files = draft.files("strdir_fisheries", "file_frq_data") if has_lengths else []
    pooled_side = document.number("degrade_fishery_reso_deg", default=side)
    has_zones = document.whole("nb_EEZ", default=0)  # SEAPODYM then pools nothing
    draft.entries["pooled_squares"] = spell(0 if has_zones else pooled_side, "degree")
    for fleet in fleets:
        if fleet.name.startswith("Ac"):
            raise document.wrong("list_fishery_name", f"{fleet.name} is a survey, and those are not supported")
        table = f"fleets.{fleet.name}"
        catch = {"file": catch_files[0], "unit": "t" if fleet.counts_tonnes else "fish"}
        if fleet.has_no_effort:
            draft.entries[f"{table}.catch"] = catch | {"zero_outside": True}
            draft.entries[f"{table}.removes"] = "weight" if fleet.counts_tonnes else "fish"
        else:
            draft.entries[f"{table}.effort"] = {"file": catch_files[0], "zero_outside": True}
            draft.entries[f"{table}.catch"] = catch
            _add_catchability(draft, fleet)
        _add_selectivity(draft, fleet.name, adult_lengths)
        _add_likelihood(draft, fleet)
        if length_files and fleet.is_fitted:
            draft.entries[f"{table}.lengths"] = {"file": length_files[0], "more_files": length_files[1:]}
            draft.entries[f"{table}.length_likelihood"] = {"type": "multinomial"}
    known = _LOGNORMAL, _POISSON, _NEGATIVE_BINOMIAL, _ZERO_INFLATED
    if others := [fleet.name for fleet in fleets if fleet.is_fitted and fleet.likelihood not in known]:
        warn(f"<likelihood_types>: a fit takes the lognormal for {listing(others, most=99)}, whose type it lacks.")
    if not document.is_on("like_c_cpue", default=True):
        warn("<like_c_cpue> asks to fit catch rates, which is not supported, so a fit compares catches.")


def _add_catchability(draft: Draft, fleet: _Fleet) -> None:
    """Add a fleet's catchability, its trend, and the factor on its effort.

    The catchability is estimated if both it and the whole block `q_sp_fishery` are marked with use="true".
    """
    link = links.catchability_link(draft.species, fleet.name)
    is_free = draft.document.is_marked("q_sp_fishery/variables")
    bounds = draft.marked_range(f"{link.element}/variable")
    draft.add_parameter(link, bounds if is_free else None)
    draft.entries[f"fleets.{fleet.name}.trend"] = draft.document.number(f"{link.element}/variable", "dyn", 0.0)
    draft.entries[f"fleets.{fleet.name}.effort_scale"] = fleet.effort_scale


def _add_selectivity(draft: Draft, fleet: str, adult_lengths: tuple[float, float]) -> None:
    """Add the type and the parameters of a fleet's selectivity.

    A parameter is estimated if both it and the whole block `s_sp_fishery` are marked with use="true". `adult_lengths`
    are those of the first and the last adult class, in cm. An estimated midpoint of a logistic curve, or peak of a
    dome, lies between the first and 10 cm above the last. Raises InputError for a type other than 1, 2 or 3.
    """
    document = draft.document
    element = f"s_sp_fishery/{fleet}"
    kind = document.whole(f"{element}/function_type")
    if kind not in links.SELECTIVITIES:
        raise document.wrong(f"{element}/function_type", f"type {kind} is not supported; use 1, 2 or 3")
    draft.entries[f"fleets.{fleet}.selectivity.type"] = links.SELECTIVITIES[kind]
    is_free = document.is_marked("s_sp_fishery/variables")
    for link in links.selectivity_links(draft.species, fleet, links.SELECTIVITIES[kind]):
        if link.element.endswith("length_threshold"):
            bounds = (adult_lengths[0], adult_lengths[1] + 10) if document.is_marked(link.element) else None
        else:
            bounds = draft.marked_range(f"{element}/variable" if link.element == element else link.element)
        draft.add_parameter(link, bounds if is_free else None)


def _add_likelihood(draft: Draft, fleet: _Fleet) -> None:
    """Add the likelihood of a fleet's catches. One of a type that is not supported is left at the default.

    A fleet that is not fitted gets a weight of zero. A negative binomial's dispersion, and its share of extra zeros if
    it has one, are estimated if the file marks `likelihood_parameters` with use="true".
    """
    document = draft.document
    table = f"fleets.{fleet.name}.catch_likelihood"

    def amount(key: str, value: float) -> dict[str, Any]:
        """Return the entry `key` of a likelihood, with this value in the unit of the fleet's catch."""
        return {key: spell(value, "t")} if fleet.counts_tonnes else {f"fish_{key}": value}

    if not fleet.is_fitted:
        draft.entries[table] = {"weight": 0}
    elif fleet.likelihood == _POISSON:  # which SEAPODYM takes of twice the catch
        draft.entries[table] = {"type": "poisson", **amount("unit", 0.5)}
    elif fleet.likelihood == _LOGNORMAL:
        sd = document.number(f"likelihood_parameters/{fleet.name}", draft.species)
        draft.entries[table] = {"sd": sd, **amount("offset", 1)}
    elif fleet.likelihood in (_NEGATIVE_BINOMIAL, _ZERO_INFLATED):
        draft.entries[table] = {"type": "negative-binomial", "zero_share": 0, **amount("unit", 1)}
        is_free = document.is_marked("likelihood_parameters/variables")
        draft.add_parameter(links.dispersion_link(draft.species, fleet.name), (0, 30) if is_free else None)
        if fleet.likelihood == _ZERO_INFLATED:
            draft.add_parameter(links.zero_share_link(draft.species, fleet.name), (0, 1) if is_free else None, 0.5)
