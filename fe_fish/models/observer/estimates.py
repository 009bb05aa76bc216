"""An observer case, from its table to its estimates."""

from typing import Any

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.io.tables.rows import open_rows, plain_name
from fe_fish.io.tables.tally import left_out
from fe_fish.models.observer import observer, stages
from fe_fish.models.observer.settings import Observer

_LONGEST = 1000  # years


class _Columns:
    """The case's table, with a row for each year in turn. Call it for some columns' values."""

    def __init__(self, settings: Observer) -> None:
        named = [*settings.reference, *(column for series in settings.catch.values() for column in series.columns)]
        named += [column for fleet in settings.fishing.values() for column in (*fleet.rates, fleet.effort) if column]
        self._rows = rows = open_rows(settings.data, dict.fromkeys(["year", "species", *map(plain_name, named)], ()))
        rows.require_one_species()
        self.counts = rows.counts()
        years = rows.whole_numbers("year", 0, 9999)
        self._order = np.argsort(years, kind="stable")
        self.years = years[self._order]
        if not 2 <= len(years) <= _LONGEST:
            raise InputError(f"the observer needs from 2 to {_LONGEST} years")
        for index in np.flatnonzero(np.diff(self.years) != 1):
            before, after = self.years[index : index + 2]
            problem = f"{before} twice" if before == after else f"a gap between {before} and {after}"
            raise InputError(
                f"{rows.path} has {problem}; the observer needs every year once, so fill it or use one side"
            )

    def warn_of_unused_keys(self) -> None:
        self._rows.warn_of_unused_keys()

    def __call__(self, *columns: str, required: bool = True) -> Array:
        """The array (year, column) of some columns."""
        for column in map(plain_name, columns):
            self._rows.refuse(column, self._rows.numbers(column, required) < 0, "is negative")
        return np.column_stack([self._rows.numbers(plain_name(column))[self._order] for column in columns])


def _matrices(settings: Observer, columns: _Columns, rates: str) -> tuple[Array, Array, Array]:
    """Each year's transition matrix A and output matrix C, and the fishing mortality (year, stage) of all fleets."""
    natural = np.array(settings.natural_mortality)
    by_fleet = {
        name: columns(f.effort) * f.catchability if f.effort else columns(*f.rates)
        for name, f in settings.fishing.items()
    }
    total = fishing = np.sum(list(by_fleet.values()), axis=0)
    if rates == "harvest":
        if total.max() >= 1:
            raise InputError(
                f"rates: a harvest rate is catch over stock, but is 1 or more in {columns.years[total.max(1).argmax()]}"
            )
        fishing = stages.instantaneous(total, natural, settings.season)
    per_rate = 1.0 if rates == "harvest" else stages.caught_share(fishing, natural, settings.season)
    output = [
        per_rate
        * sum(by_fleet[name] for name in series.fleets or by_fleet)
        * np.isin(settings.stages, series.stages or settings.stages)
        for series in settings.catch.values()
    ]
    transition = stages.transitions(fishing, natural, settings.transfer, settings.season, settings.survival == "year")
    return transition, np.stack(output, axis=1), fishing


def estimate(settings: Observer) -> tuple[xr.Dataset, dict[str, Any]]:
    """The estimates with all that the report draws, and the summary."""
    with blame("data"):
        columns = _Columns(settings)
        (transition, output, fishing) = _matrices(settings, columns, settings.rates)
        years = columns.years
        if plan := settings.simulation:
            law = stages.RECRUITMENT[plan.recruitment]
            reference: Any = stages.simulate(
                transition,
                plan.start,
                lambda x: plan.newborn_survival * law(float(x @ plan.fecundity), plan.alpha, plan.beta, plan.gamma),
            )
            catch = np.einsum("ksn,kn->ks", output, reference)
        else:
            reference = columns(*settings.reference, required=False) if settings.reference else None
            catch = np.column_stack([columns(*series.columns).sum(axis=1) for series in settings.catch.values()])
        columns.warn_of_unused_keys()
        if (blind := ~output[:, :, 0].any(axis=1)).any():
            raise InputError(
                f"in {years[blind.argmax()]} no catch counts the first stage, '{settings.stages[0]}', so its recruits "
                "cannot be inferred; start from a later stage or year"
            )
    gain = None if settings.gain == "none" else observer.gramian_gain(transition, output)
    if settings.gain == "gramian" and gain is None:
        raise InputError("gain: the observability test (12) fails, as it always does for a single series of catches")
    start = np.array(settings.start or np.zeros(len(settings.stages)))
    with np.errstate(all="ignore"):
        found = observer.observe(transition, output, catch, start, gain[0] if gain else None)
    if not np.isfinite(found.sd).all():
        raise SolverError("the estimates overflow: the observer diverges on these data")
    both = ("year", "stage")
    data = xr.Dataset(
        {
            "stock": (both, found.stock),
            "sd": (both, settings.catch_error * found.sd),
            "recruits": ("year", np.r_[np.nan, found.recruits]),
        },
        {"year": years, "stage": list(settings.stages)},
        {
            "unit": settings.unit,
            "rates": settings.rates,
            "reference": "simulated truth" if plan else settings.reference_name,
        },
    )
    if reference is not None:
        data["reference"] = both, reference
    total = np.sum([columns(*fleet.rates) for fleet in settings.fishing.values() if fleet.rates], axis=0)
    if not plan and all(fleet.rates for fleet in settings.fishing.values()) and total.max() < 1:
        other = _matrices(settings, columns, "harvest" if settings.rates == "instantaneous" else "instantaneous")[:2]
        other_gain = observer.gramian_gain(*other) if gain else None
        data["other_reading"] = (
            both,
            observer.observe(*other, catch, start, other_gain[0] if other_gain else None).stock,
        )
    is_total = len(settings.catch) == 1 and not any(
        series.stages or series.fleets for series in settings.catch.values()
    )
    proofs = observer.propositions(fishing, np.array(settings.natural_mortality), settings.season) if is_total else {}
    summary = _summary(data, found, proofs, gain[1] if gain else None)
    rows = {"data": columns.counts}
    return data, summary | {"rows": rows, "warnings": summary["warnings"] + left_out(rows)}


def _summary(
    data: xr.Dataset, found: observer.Observation, proofs: dict[str, Any], window: int | None
) -> dict[str, Any]:
    """The last year's stock, what is proved of the observer's convergence, and any warnings."""
    contraction = found.contraction()
    warnings = []
    guaranteed = any(proof["holds"] for proof in proofs.values()) or contraction["worst_year"] < 1
    if not guaranteed:
        warnings.append(
            "Convergence is not guaranteed: no proposition's condition holds, and the error can grow in some years. "
            f"Over these years an error in the start is multiplied by at most {contraction['overall']:.2g}."
        )
    for name, label in (("stock", "estimate"), ("recruits", "inferred recruitment")):
        negative = (data[name] < 0).values.reshape(data.sizes["year"], -1).any(axis=1)
        if negative.any():
            warnings.append(
                f"The {label} is negative in {', '.join(map(str, data['year'].values[negative][:12]))}. In the first "
                "years that is the arbitrary start; later it means that the catches and the rates disagree."
            )
    return {
        "final": dict(zip(data["stage"].values.tolist(), found.stock[-1].tolist(), strict=True)),
        "gain": "gramian" if window else "none",
        "gramian_window": window,
        "propositions": proofs,
        "contraction": contraction,
        "convergence_guaranteed": bool(guaranteed),
        "warnings": warnings,
    }
