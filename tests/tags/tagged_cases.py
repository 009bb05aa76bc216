"""The bundled cases with synthetic tags."""

import numpy as np
import pandas as pd

import fe_fish
from tests.derivatives import CASES, MAP, observing

BIOLOGY = {
    "box-basin": ["swim_speed", "diffusion_max", "natural_mortality", "growth_rate", "growth_decline"],
    "layered-basin": ["swim_speed", "senescence_max", "larvae_per_adult"],
    "atlantic-bigeye": ["growth.rate", "natural_mortality.old", "spawning_half_saturation"],
}


def with_tags(name, folder, driven, likelihood, changes=None):
    """Return a bundled case with its own catches as data, and with made-up tags."""
    case = fe_fish.load(name, CASES[name] | {"time.months": 3} | (changes or {}))
    settings = case.settings
    fleet = next(iter(settings.fleets))
    names = ["tags.initial_loss", "tags.shedding", "tags.other_fleets", f"tags.reporting.{fleet}", "tags.growth.sd"]
    names += [f"fleets.{fleet}.catchability", *BIOLOGY[name], "varying.tags.other_fleets"]
    names += ["tags.dispersion"] * (likelihood == "negative-binomial")
    case = observing(case, folder, driven, BIOLOGY[name])

    random = np.random.default_rng(0)
    event = random.integers(0, 3, 40)
    start = pd.Timestamp(settings.time.start) + pd.to_timedelta(np.array([3, 20, 41])[event], "D")
    back = start + pd.to_timedelta(random.integers(1, 45, 40), "D")
    rows = pd.DataFrame({"event": event, "rel_date": start, "rel_length_cm": 47.3 + 9 * event + random.random(40)})
    rows = rows.assign(tags=2, recaptured=1, rec_date=back, rec_length_cm=rows["rel_length_cm"] + 3)
    rows = rows.assign(rec_gear=random.choice([fleet, "unknown"], 40))
    if name == "atlantic-bigeye":
        regions = np.array([*settings.regions, ""])
        rows = rows.assign(rel_region=regions[event % 2], rec_region=random.choice(regions, 40))
        places = {"by": "place", "sd": 0.3}
    else:
        west, south, east, north = settings.domain.box.bounds
        lon, lat = (west + east) / 2 + 4.1 * event, (south + north) / 2 + 1.7 * event
        rows = rows.assign(rel_lon=lon, rel_lat=lat, rec_lon=lon + random.normal(0, 5, 40))
        rows = rows.assign(rec_lat=np.where(random.random(40) < 0.2, np.nan, lat + random.normal(0, 5, 40)))
        places = MAP | {"range": "200 degree", "spacing": "200 degree"}
    rows.to_csv(folder / "tags.csv", index=False)
    tags = {"file": str(folder / "tags.csv"), "likelihood": likelihood, "follow": 2, "growth": {"min_days": 5}}
    tags |= {"initial_loss": 0.1, "shedding": "0.3 / year", "other_fleets": "1 / year", "reporting": {fleet: 0.7}}
    weightless = {
        f"fleets.{each}.{kind}_likelihood.weight": 1e-6 for each in settings.fleets for kind in ("catch", "length")
    }
    entries = {"tags": tags, "varying": {"tags.other_fleets": places}, "estimate.parameters": names}
    return case.with_entries(entries | weightless)
