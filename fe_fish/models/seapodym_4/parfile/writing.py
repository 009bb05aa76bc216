"""A parameter file with a fit's estimates, for SEAPODYM or for this package to run."""

import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, tostring

from fe_fish.errors import listing, warn
from fe_fish.io.output.folder import write_atomically
from fe_fish.models.seapodym_4.file_names import NEW_PARAMETER_FILE
from fe_fish.models.seapodym_4.parfile import links
from fe_fish.models.seapodym_4.parfile.document import elements_at, parse
from fe_fish.models.seapodym_4.parfile.draft import HOME
from fe_fish.models.seapodym_4.settings import Seapodym

_FOLDERS = "strdir", "strdir_fisheries", "strdir_tags"
_GRID_PARAMETERS = "cell_size", "most_cells"  # whose elements would change more than a parameter


def _links(settings: Seapodym, root: Element) -> Iterator[links.Link]:
    """Yield the Link of each of a case's parameters that may be written into the parameter file with this root.

    `cell_size` and `most_cells` are left out. So are the catchability and trend of a fleet that its catch drives, and a
    selectivity whose type differs from the file's.
    """
    species = settings.species
    yield from (link for link in links.biology_links(species, settings.forage) if link.name not in _GRID_PARAMETERS)
    for name, fleet in settings.fleets.items():
        if not fleet.removes:
            yield links.catchability_link(species, name)
            yield links.Link(f"fleets.{name}.trend", f"q_sp_fishery/{name}/variable", "dyn")
        kinds = [each.get("value", "").strip() for each in elements_at(root, f"s_sp_fishery/{name}/function_type")]
        if [str(kind) for kind, shape in links.SELECTIVITIES.items() if shape == fleet.selectivity.type] == kinds:
            yield from links.selectivity_links(species, name, fleet.selectivity.type)
        yield from (links.dispersion_link(species, name), links.zero_share_link(species, name))


def write_new_parameter_file(settings: Seapodym, folder: Path) -> None:
    """Write newparfile.xml into a folder: the case's `parameter_file`, if any, with the case's parameter values.

    Without a `parameter_file`, nothing is written. Relative folders in it are made to start from the original's folder.
    Warns of estimated parameters for which the file has no element.
    """
    if (source := settings.parameter_file) is None:
        return
    root = parse(source)
    declared = settings.all_parameters()
    written = set()
    for link in (link for link in _links(settings, root) if link.name in declared):
        value, measure = declared[link.name]
        number = link.in_file(value, measure.unit)
        for element in elements_at(root, link.element):
            written.add(link.name)
            if not math.isclose(number, float(element.get(link.attribute) or "nan"), rel_tol=1e-14):
                element.set(link.attribute, f"{number:.15g}")
    if lacking := [name for name in settings.estimate.parameters if name not in written]:
        warn(f"{NEW_PARAMETER_FILE} has no place for the estimates of {listing(lacking)}; fitted.toml has them all.")
    for element in (element for name in _FOLDERS for element in elements_at(root, name)):
        stated = element.get("value", "")
        if HOME not in stated and (stated or element.tag == "strdir") and not Path(stated).is_absolute():
            element.set("value", f"{source.parent}/{stated.removeprefix('./')}")  # since the copy lies elsewhere
    note = Comment(f" Fitted by fe_fish in the {settings.reading} reading. total_likelihood is not of this fit. ")
    note.tail = "\n"
    root.insert(0, note)
    write_atomically(folder / NEW_PARAMETER_FILE, tostring(root, "utf-8", xml_declaration=True) + b"\n")
