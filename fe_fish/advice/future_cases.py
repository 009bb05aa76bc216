"""What scenarios ask of a case: the areas that they close, and the entries of their years to come."""

from pathlib import Path
from typing import Any

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.projection import Scenario
from fe_fish.case.tables import Box
from fe_fish.case.units import spell
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.simulator import Simulator


def closed_areas(case: Case) -> dict[str, Box | Path]:
    """Return the boxes and files of shapes that the case's scenarios close, by the dotted name of each one's entry.

    The cells in which fleets fish must follow their edges. If the model has no ocean, a scenario with such an area or
    with warming is refused.
    """
    areas: dict[str, Box | Path] = {}
    for name, scenario in settings_of(case, FishedSettings).scenarios.items():
        named = zip(scenario.closed_areas(name), scenario.closure, strict=True)
        shapes = {entry: closure.area for entry, closure in named if not isinstance(closure.area, str)}
        if (shapes or scenario.warming or scenario.anomalies) and not isinstance(case.settings, OceanSettings):
            raise InputError(
                f"scenarios.{name}: this model has no map and no temperature; name regions, or use changes"
            )
        areas |= shapes
    return areas


def future_case(past: Simulator, scenario: Scenario, forcing: str) -> Case:
    """Return the case of the years that follow the `past`, with a scenario's `changes` and `min_length` applied.

    If `forcing` is "continued" it covers all projected years, and if it is "repeated" the past's last twelve
    months. Fleets get a placeholder for their effort, since a regime will give their orders and the past's tables
    may end too soon. Raises InputError if the scenario adds or removes `[recruitment]`, or changes its spawners
    or the seasons.
    """
    settings = past.settings
    first_month = past.periods[-1].end
    start, months = (first_month, 12 * settings.projection.years) if forcing == "continued" else (first_month + -12, 12)
    changes: dict[str, Any] = {"time.start": str(start), "time.months": months, "spin_up": {}}
    changes["spin_up.max_years"] = settings.spin_up.max_years  # for the equilibria of reference points
    years = [start.year, (start + (months - 1)).year]  # deviations go on, even if the fitted ones have ended
    changes |= {f"{VARYING}{name}.years": years for name, table in settings.varying.items() if table.years}
    has_ocean = isinstance(settings, OceanSettings)
    for fleet, gear in settings.fleets.items():
        if gear.effort is None or has_ocean:
            changes[f"fleets.{fleet}.initial_catch"] = None
            changes |= {f"fleets.{fleet}.effort": 1} | ({f"fleets.{fleet}.grounds": None} if has_ocean else {})
        if scenario.min_length:
            changes[f"fleets.{fleet}.min_length"] = spell(max(scenario.min_length, gear.min_length or 0), "m")
    future = past.case.with_entries(changes | settings.changes_of(scenario))
    if settings_of(future, FishedSettings).time.season_lengths() != settings.time.season_lengths():
        raise InputError("changes: a scenario repeats the past's seasons of fishing, so it cannot change time.seasons")
    past_spawners, future_spawners = (
        its_settings.recruitment and its_settings.recruitment.spawners
        for its_settings in (settings, settings_of(future, FishedSettings))
    )
    if past_spawners != future_spawners:
        raise InputError("changes: a scenario can neither add nor remove [recruitment], nor change its spawners")
    return future
