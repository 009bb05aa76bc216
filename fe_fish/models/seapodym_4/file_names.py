"""The names of the files that are written as SEAPODYM writes them."""

from fe_fish.case.months import month_named
from fe_fish.models.seapodym_4.settings import Seapodym

NEW_PARAMETER_FILE = "newparfile.xml"

_OF_THE_STOCK = "larve", "juvnl", "recru", "young", "adult", "totbm"
_OF_HABITATS = "spawning_habitat", "Ha_first_maturity", "Ha_oldest"
_OF_MOVEMENT = "Vtot_x", "Vtot_y", "speed", "diffusion"  # which only the published reading has at the nodes


def map_names(settings: Seapodym) -> list[str]:
    return [*_OF_THE_STOCK, *_OF_HABITATS, *(_OF_MOVEMENT if settings.on_cell_centres else ())]


def catch_names(settings: Seapodym) -> list[str]:
    """The observed catch of all fleets and of each, and then the predicted."""
    return [kind + fleet for kind in ("Cobs", "Cpred") for fleet in ("", *settings.fleets)]


def dym_file(settings: Seapodym, name: str) -> str:
    return f"{settings.species}_{name}.dym"


def restart_file(settings: Seapodym) -> str:
    last = month_named(settings.time.start) + (settings.time.months - 1)
    return dym_file(settings, f"cohorts{last.year}_{last.number}")


def files_of(settings: Seapodym, job: str) -> list[str]:
    """All that a "run" or a "fit" may write."""
    if job == "fit":
        return [NEW_PARAMETER_FILE]
    names = *_OF_THE_STOCK, *_OF_HABITATS, *_OF_MOVEMENT, *catch_names(settings)
    return [*(dym_file(settings, name) for name in names), restart_file(settings)]
