"""The cohort model's predictions of rings at length and date. It is small, so every rank solves all of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.estimation import LengthLikelihood
from fe_fish.errors import InputError, blame
from fe_fish.io.otoliths import read_otoliths
from fe_fish.meshing.partition import HALO
from fe_fish.models.cohort.rings import ring_ages
from fe_fish.models.cohort.settings import Cohort
from fe_fish.numerics.adjoint import retreat
from fe_fish.numerics.cells import bin_integrals
from fe_fish.numerics.layout import Lines
from fe_fish.numerics.pointwise import Program, added
from fe_fish.numerics.stepping import Stepper
from fe_fish.numerics.tape import Taped, apply
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case, build, values_of
from fe_fish.simulation.observations import Dataset, Tally

NAME = "otoliths.rings"
_HALVINGS, _STEPS_EACH = 5, 40  # the young cross many cells in a day, so the first steps are shorter


def read_rows(settings: Cohort) -> Tally:
    with blame("otoliths"):
        tally = Tally(read_otoliths(settings.otoliths))
        tally.drop("without_a_date", tally.rows["date"].isna())
        tally.drop("missing", tally.rows.isna().any(axis=1))
        tally.drop("of_no_fish", tally.rows["value"] == 0)
        if not len(tally.rows):
            raise InputError(f"none of its rows can be used: {tally.counts()}")
    return tally


class CohortPredictor:
    synthetic = False

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        self.settings = settings = case.settings
        self.parameters = values_of(case)
        tally = on_root(comm, lambda: read_rows(settings))
        self.rows, width, plus = {"otoliths": tally.counts()}, 100 * settings.otoliths.bin, settings.otoliths.plus_group
        seen = tally.rows.assign(
            length=width * np.floor(tally.rows["length"] / width + 1e-9),
            rings=tally.rows["rings"].clip(upper=plus).astype(int),
        )
        self.oldest = settings.parameters.max_age or tally.rows["rings"].max() + 2
        self._lay_out(case, seen["length"].max() + width)
        self.lengths, dates = np.unique(seen["length"]), np.unique(seen["date"])
        self._bins = sparse.csr_array(
            np.vstack([bin_integrals(self._levels, np.array([x, x + width])) for x in self.lengths])
        )
        classes = self._ring_classes(dates, plus)
        possible = seen[["date", "length"]].drop_duplicates().merge(classes.reset_index(names="class"), on="date")
        rows = possible.merge(seen.groupby(["date", "length", "rings"], as_index=False)["value"].sum(), "outer")
        if (impossible := rows[rows["class"].isna()]).size:
            raise InputError(
                f"otoliths: no fish of up to {self.oldest:g} years has {impossible['rings'].iloc[0]} rings on the date "
                f"{impossible['date'].iloc[0]:.3f}; change parameters.max_age or ring_date, or set otoliths.plus_group"
            )
        self._where = rows.pop("class").to_numpy(int), np.searchsorted(self.lengths, rows["length"])
        rows = rows.fillna({"value": 0.0}).assign(
            sample=rows.groupby(["date", "length"]).ngroup(), slot=np.arange(len(rows))
        )
        self.datasets = [Dataset(NAME, rows, LengthLikelihood(type="multinomial", sample_size=10**15))]

    def _lay_out(self, case: Case, longest: float) -> None:
        """Cells widen in proportion to length among the small fish, and to its square root among the large.

        That keeps the Peclet number near one, and is as fine throughout as the spread of growth is.
        """
        model, resolution, egg = build(case), self.settings.resolution, self.settings.parameters.egg_length
        fine = np.geomspace(egg / 4, 1.3 * longest + 10 * egg, 4000)
        reached = np.log(fine) + 2 * np.sqrt(fine / (longest / 30))
        self._levels = np.interp(np.linspace(reached[0], reached[-1], resolution.cells + 1), reached, fine)
        self._layout = Lines(MPI.COMM_SELF, self._levels, np.ones(1), np.empty((0, 2), int))
        self._stepper = Stepper(model.equation, self._layout, self.settings.solver, "midpoint")
        self._spawning = Program(model.equation.space, {0: model.law["spawning"]})
        self._start = (
            np.array([[np.interp(egg, self._levels, unit)] for unit in np.eye(len(self._levels))]) / self._layout.widths
        )
        step = 1 / resolution.steps_per_year
        self._stages = [(step / 2**n, _STEPS_EACH) for n in range(_HALVINGS, 0, -1)]
        self._stages.append((step, max(1, int(np.ceil(self.oldest / step - _STEPS_EACH * (1 - 0.5**_HALVINGS))))))
        self.ages = np.concatenate([[0], np.cumsum(np.repeat(*zip(*self._stages, strict=True)))])  # the steps' ends

    def _ring_classes(self, dates: Array, plus: int | None) -> pd.DataFrame:
        """List each date's possible numbers of rings, and cut the steps in age into pieces of one class each."""
        p, classes, pieces = self.settings.parameters, list[tuple[float, int]](), []
        for date in dates:
            limits = ring_ages(date, p.ring_date, p.first_ring_age, self.settings.rings, self.oldest)[:plus]
            cuts = np.union1d(self.ages[self.ages < self.oldest], [*limits, self.oldest])
            middles = (cuts[1:] + cuts[:-1]) / 2
            rings, which = np.unique(np.searchsorted(limits, middles), return_inverse=True)
            pieces.append(
                (len(classes) + which, np.searchsorted(self.ages, middles) - 1, np.diff(cuts), date - middles)
            )
            classes += [(date, count) for count in rings]
        self._class, self._step, self._span, self._birth = map(np.concatenate, zip(*pieces, strict=True))
        self._step = np.minimum(self._step, len(self.ages) - 2)
        self._pieces = np.searchsorted(self._class, np.arange(len(classes) + 1))
        return pd.DataFrame(classes, columns=["date", "rings"])

    def _solve(self, parameters: Mapping[str, float]) -> tuple[Array, list[Any]]:
        """The density (step, level), and each stage's system and stretch."""
        density, stages = self._start, []
        for step, count in self._stages:
            system = self._stepper.prepare(parameters, step)
            stages.append((system, self._stepper.advance(system, density, count, keep=True)))
            density = stages[-1][1].end
        return np.vstack([stretch.history[:, HALO:-HALO, 0] for _, stretch in stages]), stages

    def evaluate(self, parameters: Mapping[str, float], wanted: Sequence[str] = ()) -> tuple[Array, Any]:
        """The fish of each row, and the function that takes derivatives by those to the wanted parameters."""
        density, stages = self._solve(parameters)
        binned, births = np.ascontiguousarray((self._bins @ density.T).T), {**parameters, "season": self._birth}
        weights = sparse.csr_array(
            (self._span * self._spawning(births)[0], self._step, self._pieces), (len(self._pieces) - 1, len(density))
        )

        def pull_back(by_rows: Array) -> Array:
            by_classes = sparse.csr_array((by_rows, self._where), (weights.shape[0], len(self.lengths)))
            by_pieces = (by_classes @ binned.T)[self._class, self._step] if self._spawning.inputs & set(wanted) else 0.0
            found = [self._spawning.pull_back(births, {0: self._span * by_pieces}, wanted)]
            by_density, by_end = (weights.T @ by_classes.toarray()) @ self._bins, np.zeros_like(self._start)
            for system, stretch in reversed(stages):
                by_density, by_steps = np.split(by_density, [len(by_density) - len(stretch.history)])
                by_end, more = retreat(
                    self._stepper, system, stretch, by_end, by_steps[..., None] / system.operator.step, wanted
                )
                found.append(more)
            return np.array([added(found).get(name, 0.0) for name in wanted], float)

        return (weights @ binned)[self._where], pull_back

    def predict(self, free: Sequence[str], values: Taped) -> Taped:
        def function(numbers: Array) -> tuple[Array, Any]:
            found, pull_back = self.evaluate(self.parameters | dict(zip(free, numbers.tolist(), strict=True)), free)
            return found, lambda weight: [pull_back(weight)]

        return apply(function, values)

    def cohort(self, parameters: Mapping[str, float]) -> xr.Dataset:
        """The mean and the spread of length by age, and the share of the diffusion that the scheme added."""
        density, stages = self._solve(parameters)
        fish, size = density * self._layout.widths.T, stages[-1][0].operator.size
        fish /= np.maximum(fish.sum(axis=1, keepdims=True), 1e-300)
        mean, visits = fish @ self._levels, np.diff(self.ages) @ fish
        spread = np.sqrt(np.maximum(fish @ self._levels**2 - mean**2, 0))
        extra = 1 - size.conductance[1:-1, 0] / ((size.up + size.down)[1:-1, 0] / 2)
        variables = {"mean_length": ("age", mean, {"units": "cm"}), "length_sd": ("age", spread, {"units": "cm"})}
        ages = {"age": ("age", (self.ages[1:] + self.ages[:-1]) / 2, {"units": "year"})}
        return xr.Dataset(variables, ages, {"added_diffusion": float(visits[1:] @ extra / visits.sum())})


def key_of(table: pd.DataFrame) -> xr.Dataset:
    """The age-length key, over all dates, from rows with the `fish` of their sample and shares of it."""
    counts = (
        table[["observed", "predicted"]].mul(table["fish"], axis=0).groupby([table["length"], table["rings"]]).sum()
    )
    key = counts.to_xarray().fillna(0.0)
    key["length"].attrs["units"] = "cm"
    return key


def likelihood_summary(table: pd.DataFrame, cohort: xr.Dataset) -> dict[str, Any]:
    """The negative log-likelihood has no multinomial constant."""
    seen, added_share = table[table["observed"] * table["fish"] > 1e-9], cohort.attrs["added_diffusion"]
    warnings = []
    if added_share > 0.05:
        warnings.append(
            f"The solver adds {added_share:.0%} of the dispersion, which is then too small; raise resolution.cells."
        )
    if rare := int((seen["observed"] * seen["fish"])[seen["predicted"] < 1e-6].sum().round()):
        warnings.append(
            f"{rare} fish have rings to which the model gives under one chance in a million; they weigh heavily."
        )
    value = float(-(seen["observed"] * seen["fish"]) @ np.log(seen["predicted"]))
    return {"negative_log_likelihood": value, "added_diffusion": added_share, "warnings": warnings}


def growth_for_other_models(parameters: Mapping[str, float], lengths: Array) -> dict[str, dict[str, Any]]:
    """The same growth and dispersion as entries of an ocean-size and of an age-size case, over these lengths (cm)."""
    k, limit, alpha = (parameters[name] for name in ("growth_coefficient", "asymptotic_length", "dispersion"))
    smallest = min(float(lengths.min()), limit / 2)
    size = {"range": [f"{smallest:g} cm", f"{lengths.max():g} cm"]}
    in_ocean = {
        "growth_rate": f"{k * (limit - smallest):.8g} cm / year",
        "growth_decline": f"{k * (lengths.max() - smallest):.8g} cm / year",
        "dispersion_base": f"{alpha * limit:.8g} cm^2 / year",
        "dispersion_growth": f"{alpha * (smallest - limit):.8g} cm^2 / year",
    }
    by_age = {
        "growth": {"law": "von-bertalanffy", "rate": f"{k:.8g} / year", "asymptote": f"{limit:.8g} cm"},
        "dispersion": {"law": "power", "value": f"{alpha:.8g} cm^2 / year", "at": "1 cm", "exponent": 1},
    }
    return {"ocean-size": {"size": size, "parameters": in_ocean}, "age-size": {"size": size, "parameters": by_age}}
