"""The cohort model's predictions of rings at length and date. It is small, so every rank solves all of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.case.estimation import LengthLikelihood
from fe_fish.errors import InputError, blame
from fe_fish.estimation.predictor import Predictor
from fe_fish.estimation.tape.blocks import Linearised, Taped, apply
from fe_fish.estimation.tape.packing import Packing
from fe_fish.fem.forms.pointwise import Program, added
from fe_fish.io.fishery.otoliths import read_otoliths
from fe_fish.io.output.folder import write_atomically
from fe_fish.io.tables.tally import Tally, left_out
from fe_fish.models.cohort.dynamics import CohortSteps
from fe_fish.models.cohort.figures import growth_figure, key_figure
from fe_fish.models.cohort.rings import ring_ages
from fe_fish.models.cohort.settings import Cohort
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.parallel import on_root
from fe_fish.population.model import Growth, Model
from fe_fish.population.registry import built_in_models
from fe_fish.simulation.case import Case, formulation_of, laws_of, settings_of, values_of

_NONE = Packing({})

NAME = "otoliths.rings"
_TINY = 1e-300


def read_rows(settings: Cohort) -> Tally:
    """The otoliths that have a date, a length and a count of rings."""
    with blame("otoliths"):
        tally = Tally(read_otoliths(settings.otoliths))
        tally.drop("without_a_date", tally.rows["date"].isna())
        tally.drop("missing", tally.rows.isna().any(axis=1))
        tally.drop("of_no_fish", tally.rows["value"] == 0)
        if not len(tally.rows):
            raise InputError(f"none of its rows can be used: {tally.account()}")
    return tally


class CohortPredictor(Predictor):
    """The fish of each length, date and number of rings, of which only the shares by rings are compared."""

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        self.settings = settings = settings_of(case, Cohort)
        self.parameters = values_of(case)
        tally = on_root(comm, lambda: read_rows(settings))
        self.row_counts = {"otoliths": tally.counts()}
        width = 100 * settings.otoliths.bin
        plus = settings.otoliths.plus_group
        # A fish's `cap` is the number of rings from which on all count as one class; infinite if there is none.
        seen = tally.rows.assign(
            cap=np.where(tally.rows["or_more"], tally.rows["rings"], np.inf).clip(max=plus or np.inf),
            length=width * np.floor(tally.rows["length"] / width + 1e-9),
            rings=tally.rows["rings"].clip(upper=plus).astype(int),
        )
        self.oldest = settings.parameters.max_age or tally.rows["rings"].max() + 2
        self.lengths = np.unique(seen["length"])
        model = formulation_of(case)
        bins = np.add.outer(self.lengths, [0, width])
        cells = settings.resolution.cells // 2
        self._meshes = [CohortSteps(model.equation, settings, n, bins, self.oldest) for n in (2 * cells, cells)]
        self._spawning = Program(model.equation.space, {0: model.law["spawning"]})
        self.ages = self._meshes[0].ages
        classes = self._ring_classes(np.unique(seen[["date", "cap"]], axis=0))
        samples = ["date", "cap", "length"]
        possible = seen[samples].drop_duplicates().merge(classes.reset_index(names="class"), on=["date", "cap"])
        rows = possible.merge(seen.groupby([*samples, "rings"], as_index=False)["value"].sum(), "outer")
        if (impossible := rows[rows["class"].isna()]).size:
            raise InputError(
                f"otoliths: no fish of up to {self.oldest:g} years has {impossible['rings'].iloc[0]} rings on the date "
                f"{impossible['date'].iloc[0]:.3f}; change parameters.max_age or ring_date, or set otoliths.plus_group"
            )
        self._where = rows.pop("class").to_numpy(int), np.searchsorted(self.lengths, rows["length"])
        rows = rows.fillna({"value": 0.0}).assign(sample=rows.groupby(samples).ngroup(), slot=np.arange(len(rows)))
        rows["or_more"] = rows["rings"] == rows.pop("cap")
        self.datasets = [
            Dataset(NAME, DataKind("otoliths"), rows, LengthLikelihood(type="multinomial", sample_size=10**15))
        ]

    def _ring_classes(self, readings: Array) -> pd.DataFrame:
        """List the possible rings for each date and cap, and cut the steps in age into pieces of one class each."""
        p = self.settings.parameters
        classes = list[tuple[float, float, int]]()
        pieces = []
        for date, cap in readings:
            limits = ring_ages(date, p.ring_date, p.first_ring_age, self.settings.rings, self.oldest)
            limits = limits[: int(min(cap, len(limits)))]
            cuts = np.union1d(self.ages[self.ages < self.oldest], [*limits, self.oldest])
            middles = (cuts[1:] + cuts[:-1]) / 2
            rings, which = np.unique(np.searchsorted(limits, middles), return_inverse=True)
            pieces.append(
                (len(classes) + which, np.searchsorted(self.ages, middles) - 1, np.diff(cuts), date - middles)
            )
            classes += [(date, cap, count) for count in rings]
        self._class, self._step, self._span, self._birth = map(np.concatenate, zip(*pieces, strict=True))
        self._step = np.minimum(self._step, len(self.ages) - 2)
        self._pieces = np.searchsorted(self._class, np.arange(len(classes) + 1))
        return pd.DataFrame(classes, columns=["date", "cap", "rings"])

    def evaluate(self, parameters: Mapping[str, float], wanted: Packing = _NONE) -> Linearised:
        """The fish of each row, with its derivatives by the wanted parameters.

        Their logarithms are extrapolated from the mesh and one of half as many cells, which keeps them positive.
        """
        births = {**parameters, "season": self._birth}
        shape = (len(self._pieces) - 1, len(self.ages) - 1)
        weights = sparse.csr_array((self._span * self._spawning(births)[0], self._step, self._pieces), shape)
        solved = [mesh.solve(parameters) for mesh in self._meshes]
        binned = [mesh.binned(density) for mesh, (density, _) in zip(self._meshes, solved, strict=True)]
        fine, coarse = ((weights @ fish)[self._where] + _TINY for fish in binned)
        # Richardson's correction, which levels off far out in the tails, where the two meshes do not agree at all.
        correction = np.tanh((np.log(fine) - np.log(coarse)) / 3)
        factor = np.exp(correction)
        slope = (1 - correction**2) / 3
        shares = factor * (1 + slope), -factor * slope * np.minimum(fine, 1e100 * coarse) / coarse

        def push_forward(changes: Array) -> Array:
            directions = wanted.directions(changes)
            total = np.zeros((len(directions), len(fine)))
            spawning = self._spawning.linearised(births)
            for mesh, (_, stages), fish, share in zip(self._meshes, solved, binned, shares, strict=True):
                for row, direction, more in zip(total, directions, mesh.push_forward(stages, directions), strict=True):
                    spans = self._span * spawning(direction).get(0, 0.0)
                    reweighed = sparse.csr_array((spans, self._step, self._pieces), shape) @ fish
                    row += share * (weights @ more + reweighed)[self._where]
            return total

        def pull_back(by_rows: Array) -> list[Array]:
            found = []
            by_pieces = np.zeros(len(self._span))
            for mesh, (_, stages), fish, share in zip(self._meshes, solved, binned, shares, strict=True):
                by_classes = sparse.csr_array((share * by_rows, self._where), (shape[0], len(self.lengths)))
                found.append(mesh.pull_back(stages, weights.T @ by_classes.toarray(), wanted))
                if self._spawning.inputs & set(wanted):
                    by_pieces += (by_classes @ fish.T)[self._class, self._step]
            total = added([*found, self._spawning.pull_back(births, {0: self._span * by_pieces}, wanted)])
            return [wanted.pack(total)]

        return Linearised(fine * factor, push_forward, pull_back)

    def predict(self, free: Packing, values: Taped) -> Taped:
        def function(numbers: Array) -> Linearised:
            return self.evaluate(self.parameters | free.unpack(numbers), free)

        return apply(function, values)

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, float]) -> dict[str, Any]:
        return likelihood_summary(tables[NAME], self.cohort(parameters))

    def figures(self, name: str, table: pd.DataFrame, parameters: Mapping[str, float]) -> list[Figure]:
        return [key_figure(key_of(table)), growth_figure(self.cohort(parameters))]

    def write_files(self, fitted: Case, folder: Path) -> None:
        if laws_of(fitted):  # so the parameters no longer say how the fish grow
            return
        values = values_of(fitted)
        k, limit, alpha = (values[name] for name in ("growth_coefficient", "asymptotic_length", "dispersion"))
        growth = Growth(k, limit, alpha, min(float(self.lengths.min()), limit / 2), float(self.lengths.max()))
        for name, model in growth_files().items():
            assert model.growth_entries is not None
            write_atomically(folder / name, tomli_w.dumps(model.growth_entries(growth)).encode())

    def cohort(self, parameters: Mapping[str, float]) -> xr.Dataset:
        """The mean and the spread of length by age, and the share of the diffusion that the scheme added."""
        mesh = self._meshes[0]
        density, stages = mesh.solve(parameters)
        fish = density * mesh.layout.widths.T
        size = stages[-1][0].operator.size
        fish /= np.maximum(fish.sum(axis=1, keepdims=True), _TINY)
        mean = fish @ mesh.levels
        visits = np.diff(self.ages) @ fish
        spread = np.sqrt(np.maximum(fish @ mesh.levels**2 - mean**2, 0))
        extra = 1 - size.conductance[1:-1, 0] / ((size.up + size.down)[1:-1, 0] / 2)
        variables = {"mean_length": ("age", mean, {"units": "cm"}), "length_sd": ("age", spread, {"units": "cm"})}
        ages = {"age": ("age", (self.ages[1:] + self.ages[:-1]) / 2, {"units": "year"})}
        data = xr.Dataset(variables, ages, {"added_diffusion": float(visits[1:] @ extra / visits.sum())})
        return data.isel(age=mean + 3 * spread < mesh.levels[-1])  # older fish pile up at the mesh's end


def key_of(table: pd.DataFrame) -> xr.Dataset:
    """The age-length key, over all dates, from rows with the `fish` of their sample and shares of it."""
    counts = (
        table[["observed", "predicted"]].mul(table["fish"], axis=0).groupby([table["length"], table["rings"]]).sum()
    )
    key = counts.to_xarray().fillna(0.0)
    key["length"].attrs["units"] = "cm"
    return key


def likelihood_summary(table: pd.DataFrame, cohort: xr.Dataset) -> dict[str, Any]:
    """The negative log-likelihood, without the multinomial constant, and doubts about the mesh and the data."""
    seen = table[table["observed"] * table["fish"] > 1e-9]
    added_share = cohort.attrs["added_diffusion"]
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


def growth_files() -> dict[str, Model]:
    """The name of the file in which a fit gives its growth as entries of another model's case, for each that can."""
    return {f"growth-{model.name}.toml": model for model in built_in_models() if model.growth_entries}


def solve(case: Case, folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """A run's result and summary: the cohort, and the age-length key beside the observed one."""
    predictor = CohortPredictor(case, MPI.COMM_SELF)
    (dataset,) = predictor.datasets
    cohort = predictor.cohort(predictor.parameters)
    likelihood = likelihood_of(dataset)
    fish = dataset.rows.groupby("sample")["value"].transform("sum")
    predicted = likelihood.expected(predictor.evaluate(predictor.parameters)[0])
    table = dataset.rows.assign(observed=likelihood.observed, predicted=predicted, fish=fish)
    summary = likelihood_summary(table, cohort)
    summary["warnings"] += left_out(predictor.row_counts)
    return cohort.merge(key_of(table)), summary | {"rows": predictor.row_counts}
