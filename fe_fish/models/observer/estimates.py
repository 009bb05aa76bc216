"""An observer case, from its table to its estimates."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fe_fish.arrays import Array
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.io.tables.rows import open_rows, plain_name
from fe_fish.io.tables.tally import left_out
from fe_fish.models.observer import life_stages, observer
from fe_fish.models.observer.settings import Observer

_LONGEST = 1000  # the most years that a table may have


class _Matrices(NamedTuple):
    """The model of a case in matrix form."""

    transition: Array  # A (year, stage, stage)
    output: Array  # C (year, series, stage)
    fishing: Array  # (year, stage): the instantaneous fishing mortality of all fleets, per year


class _Columns:
    """The case's table, sorted by year and checked for gaps. Call it with the titles of columns to get their values."""

    def __init__(self, settings: Observer) -> None:
        """Read the table. Raises InputError unless it has one species, and 2 to 1000 successive years, once each."""
        named = [*settings.reference, *(column for series in settings.catch.values() for column in series.columns)]
        named += [column for fleet in settings.fishing.values() for column in (*fleet.rates, fleet.effort) if column]
        self._rows = rows = open_rows(settings.data, dict.fromkeys(["year", "species", *map(plain_name, named)], ()))
        rows.require_one_species()
        self.row_counts = rows.counts()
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
        """Warn of the table's keys in the case file that had no effect on the columns that were read."""
        self._rows.warn_of_unused_keys()

    def __call__(self, *columns: str, required: bool = True) -> Array:
        """Return the array (year, column) of the columns with these titles.

        Raises InputError for a negative value, and for a missing one if `required`. Otherwise a missing value is NaN.
        """
        for column in map(plain_name, columns):
            self._rows.refuse(column, self._rows.numbers(column, required) < 0, "is negative")
        return np.column_stack([self._rows.numbers(plain_name(column))[self._order] for column in columns])


def _matrices(settings: Observer, columns: _Columns, rates: str) -> _Matrices:
    """Return the model's matrices, with the table's fishing `rates` read as "harvest" or as "instantaneous" ones.

    They are the yearly transitions A, the maps C from the stock to each series of catches, and the total instantaneous
    fishing mortality. `columns` is the case's table. A harvest rate is catch over stock, and InputError is raised if
    all fleets' add up to 1 or more.
    """
    natural = np.array(settings.natural_mortality)
    by_fleet = {
        name: columns(fleet.effort) * fleet.catchability if fleet.effort else columns(*fleet.rates)
        for name, fleet in settings.fishing.items()
    }
    total = fishing = np.sum(list(by_fleet.values()), axis=0)
    if rates == "harvest":
        if total.max() >= 1:
            raise InputError(
                f"rates: a harvest rate is catch over stock, but is 1 or more in {columns.years[total.max(1).argmax()]}"
            )
        fishing = life_stages.instantaneous(total, natural, settings.season)
    per_rate = 1.0 if rates == "harvest" else life_stages.caught_share(fishing, natural, settings.season)
    output = [
        per_rate
        * sum(by_fleet[name] for name in series.fleets or by_fleet)
        * np.isin(settings.stages, series.stages or settings.stages)
        for series in settings.catch.values()
    ]
    transition = life_stages.transitions(
        fishing, natural, settings.transfer, settings.season, settings.survival == "year"
    )
    return _Matrices(transition, np.stack(output, axis=1), fishing)


def _stock_by_other_reading(
    settings: Observer, columns: _Columns, catch: Array, start: Array, with_gain: bool
) -> Array | None:
    """Return the stock (year, stage) that is estimated if harvest rates are read as instantaneous ones, or the reverse.

    Return None unless every fleet gives rates, and their sum stays below one. `catch` is (year, series), and `start` is
    the observer's first state, by life stage. With `with_gain`, the Gramian gain is used if it exists.
    """
    total = np.sum([columns(*fleet.rates) for fleet in settings.fishing.values() if fleet.rates], axis=0)
    if not (all(fleet.rates for fleet in settings.fishing.values()) and total.max() < 1):
        return None
    other_rates = "harvest" if settings.rates == "instantaneous" else "instantaneous"
    transition, output, _ = _matrices(settings, columns, other_rates)
    gain = observer.gramian_gain(transition, output) if with_gain else None
    return observer.observe(transition, output, catch, start, gain[0] if gain else None).stock


def estimate(settings: Observer) -> tuple[xr.Dataset, dict[str, Any]]:
    """Run the observer on a case, and return its result and its summary.

    The result has the `stock` and its `sd` by year and life stage, and the `recruits`, which are NaN in the first year.
    It may also have `reference`, a simulated or given stock to compare with, and `other_reading`, the estimate if
    harvest rates were instantaneous ones or the reverse. The summary has the observer's keys of ObserverSummary, "rows"
    and "warnings". Raises InputError if the data cannot serve the observer, and SolverError if its estimates overflow.
    """
    with blame("data"):
        columns = _Columns(settings)
        (transition, output, fishing) = _matrices(settings, columns, settings.rates)
        years = columns.years
        if simulation := settings.simulation:
            law = life_stages.RECRUITMENT[simulation.recruitment]
            reference: Any = life_stages.simulate(
                transition,
                simulation.start,
                lambda x: (
                    simulation.newborn_survival
                    * law(float(x @ simulation.fecundity), simulation.alpha, simulation.beta, simulation.gamma)
                ),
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
        estimates = observer.observe(transition, output, catch, start, gain[0] if gain else None)
    if not np.isfinite(estimates.sd).all():
        raise SolverError("the estimates overflow: the observer diverges on these data")
    dimensions = ("year", "stage")
    data = xr.Dataset(
        {
            "stock": (dimensions, estimates.stock),
            "sd": (dimensions, settings.catch_error * estimates.sd),
            "recruits": ("year", np.r_[np.nan, estimates.recruits]),
        },
        {"year": years, "stage": list(settings.stages)},
        {
            "unit": settings.unit,
            "rates": settings.rates,
            "reference": "simulated truth" if simulation else settings.reference_name,
        },
    )
    if reference is not None:
        data["reference"] = dimensions, reference
    if (
        not simulation
        and (other := _stock_by_other_reading(settings, columns, catch, start, gain is not None)) is not None
    ):
        data["other_reading"] = dimensions, other
    is_total = len(settings.catch) == 1 and not any(
        series.stages or series.fleets for series in settings.catch.values()
    )
    proofs = observer.propositions(fishing, np.array(settings.natural_mortality), settings.season) if is_total else {}
    summary = _summary(data, estimates, proofs, gain[1] if gain else None)
    row_counts = {"data": columns.row_counts}
    return data, summary | {"rows": row_counts, "warnings": summary["warnings"] + left_out(row_counts)}


def _summary(
    data: xr.Dataset, estimates: observer.StockEstimate, proofs: dict[str, Any], window: int | None
) -> dict[str, Any]:
    """Return the summary: the last year's stock, what is known of the observer's convergence, and any warnings.

    `data` is the result that was made from the `estimates`, `proofs` is that of `observer.propositions`, and `window`
    the years over which a gain was computed, if any. There are warnings if convergence is not guaranteed, and if a
    stock or a recruitment is negative.
    """
    contraction = estimates.contraction()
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
        "final": dict(zip(data["stage"].values.tolist(), estimates.stock[-1].tolist(), strict=True)),
        "gain": "gramian" if window else "none",
        "gramian_window": window,
        "propositions": proofs,
        "contraction": contraction,
        "convergence_guaranteed": bool(guaranteed),
        "warnings": warnings,
    }
