"""The elements of a parameter file that do not become entries: each is refused, or named as unused."""

from fe_fish.errors import listing, warn
from fe_fish.models.seapodym_4.parfile.document import Document
from fe_fish.models.seapodym_4.parfile.draft import Draft

_ELEMENTS_OF_2025 = (
    *("M_larvae_range", "early_larvae_model", "Mvar_Hval", "Mvar_range_age_max", "Mvar_range_age_slope"),
    *("scale_forage_ave_currents", "spawning_in_hs", "larvae_likelihood", "tags_tlib"),
)
# Switches that change the model, each with the attribute that holds it.
_REFUSED = {
    "coupling": ("flag", "a forage that the fish deplete"),
    "build_forage": ("flag", "the model of forage"),
    "mpa_simulation/isON": ("value", "its protected areas; a case's [scenarios] can close areas"),
}
# Switches that leave the fish as they are.
_WARNED_OF = {
    "tuna_spinup": ("value", "SEAPODYM 4 ignores it too; a case can have a [spin_up]"),
    "nb_yr_forecast": ("value", "SEAPODYM 4 ignores it too; use fe-fish project"),
    "nb_EEZ": ("value", "no sums by zone are written; see [regions]"),
    "use_mask_catch": ("value", "sums by region count all cells"),
    "write_all_cohorts_dym": ("value", "only the last month has a file of all classes; see output.field"),
    "connectivity_comp": ("flag", "the result has the net flows between the regions"),
}
# Elements that SEAPODYM never reads, that serve its other programs or a switch above, or that say where it writes.
_UNUSED = {
    *("Tr_max", "Tr_exp", "inv_lambda_max", "inv_lambda_curv", "source_frg", "tstep_forage", "max_NPP", "b_F_habitat"),
    *(
        "space_reso",
        "flex_regstruc",
        "convergence_criterion",
        "age_autonomous",
        "residual_competition",
        "forage_ration",
    ),
    *("strfile_pp_clm", "strfile_t_clm", "strfile_u_clm", "strfile_v_clm", "strfile_oxy_clm", "mpa_simulation"),
    *("habitat_run", "habitat_run_ages", "hyperspace_projection", "total_likelihood", "str_file_maskEEZ", "EEZ"),
    *("strdir_output", "write_all_fisheries_dym", "wbin_flag", "nb_region_sp_B", "area_sp_B"),
}


def check_supported(document: Document, species: str) -> None:
    """Raise an InputError if a file asks for a model that is not supported, and warn of switches that are ignored.

    It refuses files of SEAPODYM's 2025 line, several species, steps other than 30 days, cells that are not square,
    forage that is modelled or depleted, protected areas, and death by hunger. `species` is the file's code of the
    species, such as "skj".
    """
    is_later = document.has("reduce_currents_coef") and document.text("reduce_currents_coef", species, "")
    if later := [name for name in _ELEMENTS_OF_2025 if document.has(name)] + ["reduce_currents_coef"] * bool(is_later):
        raise document.wrong(
            later[0],
            "this is a file of SEAPODYM's 2025 line. Its equations differ, so its values do not fit those of 4.x",
        )
    for element, (attribute, what) in (
        _REFUSED | {"food_requirement_in_mortality": (species, "death by hunger")}
    ).items():
        if document.number(element, attribute, 0):
            raise document.wrong(element, f"it is switched on, but this is not supported: {what}")
    if document.whole("nb_species") != 1:
        raise document.wrong("nb_species", "only files of one species are supported")
    if (days := document.number("deltaT")) != 30:
        raise document.wrong("deltaT", f"only steps of 30 days are supported, not of {days:g}")
    if document.number("deltaX") != document.number("deltaY"):
        raise document.wrong("deltaY", "only square cells are supported")
    for element, (attribute, instead) in _WARNED_OF.items():
        if document.number(element, attribute, 0):
            warn(f"<{element}> is not supported: {instead}.")


def account_for_the_rest(draft: Draft) -> str:
    """Warn of a parameter file's unknown elements, and return a sentence that names the known ones without effect.

    Only elements that have not been read count, so call this last. The sentence is empty if there are none.
    """
    unused: list[str] = []
    unknown: list[str] = []
    for element in draft.document.unasked():
        outermost = element.partition("/")[0]
        (unused if outermost in _UNUSED | draft.unused else unknown).append(element)
    if unknown:
        warn(
            f"{draft.document.path.name}: these elements are not supported, and have no effect: {listing(unknown, 99)}."
        )
    return (
        f"Its elements without effect here are: {', '.join(dict.fromkeys(map(_short_name, unused)))}." if unused else ""
    )


def _short_name(element: str) -> str:
    """Return an element's name, or "part of NAME" for a nested one, so that unused fleets are listed only once."""
    outermost, is_inside, _ = element.partition("/")
    return f"part of {outermost}" if is_inside else outermost
