"""The names of the files that are written as SEAPODYM writes them."""

from fe_fish.case.months import month_named
from fe_fish.models.seapodym_4.settings import Seapodym

NEW_PARAMETER_FILE = "newparfile.xml"

_STOCK_MAPS = "larve", "juvnl", "recru", "young", "adult", "totbm"
_HABITAT_MAPS = "spawning_habitat", "Ha_first_maturity", "Ha_oldest"
_MOVEMENT_MAPS = "Vtot_x", "Vtot_y", "speed", "diffusion"  # which only the published reading has at the nodes


def map_names(settings: Seapodym) -> list[str]:
    """Return SEAPODYM's names of the monthly maps of stock, habitat and movement that this case's run writes."""
    return [*_STOCK_MAPS, *_HABITAT_MAPS, *(_MOVEMENT_MAPS if settings.on_cell_centres else ())]


def catch_names(settings: Seapodym) -> list[str]:
    """Return SEAPODYM's names of the maps of catch: observed, in total and by fleet, and then predicted.

    They are "Cobs" and "Cpred", each alone for the total, and then with each fleet's name appended.
    """
    return [kind + fleet for kind in ("Cobs", "Cpred") for fleet in ("", *settings.fleets)]


def dym_file(settings: Seapodym, name: str) -> str:
    """Return the name of the DYM file for the map of this name, such as "skj_adult.dym"."""
    return f"{settings.species}_{name}.dym"


def restart_file(settings: Seapodym) -> str:
    """Return the name of the DYM file with all age classes in the run's last month, from which a run can start."""
    last = month_named(settings.time.start) + (settings.time.months - 1)
    return dym_file(settings, f"cohorts{last.year}_{last.number}")


def files_of(settings: Seapodym, job: str) -> list[str]:
    """Return the names of all of this model's own files that the `job`, "run" or "fit", may write.

    A fit writes newparfile.xml. A run writes the DYM files of stock, habitat, movement and catch, and the restart file.
    """
    if job == "fit":
        return [NEW_PARAMETER_FILE]
    names = *_STOCK_MAPS, *_HABITAT_MAPS, *_MOVEMENT_MAPS, *catch_names(settings)
    return [*(dym_file(settings, name) for name in names), restart_file(settings)]
