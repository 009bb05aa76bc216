"""The cohort model's predictions of rings at length and date. It is small, so every rank solves all of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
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
from fe_fish.models.cohort.key import age_length_key
from fe_fish.models.cohort.rings import ring_ages
from fe_fish.models.cohort.settings import Cohort
from fe_fish.observations.datasets import DataKind, Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.parallel import on_root
from fe_fish.population.model import Growth, Model
from fe_fish.population.registry import built_in_models
from fe_fish.simulation.case import Case, formulation_of, laws_of, settings_of
from fe_fish.simulation.case_parameters import values_of

_NO_PARAMETERS = Packing({})

NAME = "otoliths.rings"
_TINY = 1e-300


def read_rows(settings: Cohort) -> Tally:
    """Read the table of otoliths, and return a Tally: the usable `rows`, and the counts of those dropped.

    A usable row has a date, a length, rings and some fish. Raises InputError if there is none.
    """
    with blame("otoliths"):
        tally = Tally(read_otoliths(settings.otoliths))
        tally.drop("without_a_date", tally.rows["date"].isna())
        tally.drop("missing", tally.rows.isna().any(axis=1))
        tally.drop("of_no_fish", tally.rows["value"] == 0)
        if not len(tally.rows):
            raise InputError(f"none of its rows can be used: {tally.account()}")
    return tally


class CohortPredictor(Predictor):
    """Predicts the otoliths by date, length and number of rings.

    Only the shares by rings within each date and length are compared with the data.
    """

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        """Read the otoliths, and build the dataset and two meshes. All ranks of `comm` must call this.

        Raises InputError if a fish has a number of rings that no age up to the oldest could give.
        """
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
        self._class_and_length = rows.pop("class").to_numpy(int), np.searchsorted(self.lengths, rows["length"])
        rows = rows.fillna({"value": 0.0}).assign(sample=rows.groupby(samples).ngroup(), slot=np.arange(len(rows)))
        rows["or_more"] = rows["rings"] == rows.pop("cap")
        self.datasets = [
            Dataset(NAME, DataKind("otoliths"), rows, LengthLikelihood(type="multinomial", sample_size=10**15))
        ]

    def _ring_classes(self, readings: Array) -> pd.DataFrame:
        """Return a table of the possible numbers of `rings` for each pair of a `date` and a `cap` in `readings`.

        `readings` has the shape (pair, 2). A date is a fraction of the year, and a cap is the number of rings from
        which on all count as one, or infinity. Each row of the result is a class. This also cuts the steps in age into
        pieces whose fish all fall in one class, and stores each piece's class, step, span of age and date of birth.
        """
        biology = self.settings.parameters
        classes = list[tuple[float, float, int]]()
        pieces = []
        for date, cap in readings:
            limits = ring_ages(date, biology.ring_date, biology.first_ring_age, self.settings.rings, self.oldest)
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
        self._first_piece = np.searchsorted(self._class, np.arange(len(classes) + 1))
        return pd.DataFrame(classes, columns=["date", "cap", "rings"])

    def evaluate(self, parameters: Mapping[str, float], wanted: Packing = _NO_PARAMETERS) -> Linearised:
        """Return the relative number of fish in each row of the dataset, with its tangent and adjoint maps.

        The numbers are not normalised: only their ratios within a date and length matter. `parameters` has all values
        by name, in cm and years, and the maps are those of the `wanted` ones. The logarithms of the numbers are
        extrapolated from the mesh and one of half as many cells, which keeps the numbers positive.
        """
        births = {**parameters, "season": self._birth}
        shape = (len(self._first_piece) - 1, len(self.ages) - 1)
        weights = sparse.csr_array((self._span * self._spawning(births)[0], self._step, self._first_piece), shape)
        solved = [mesh.solve(parameters) for mesh in self._meshes]
        binned = [mesh.binned(density) for mesh, (density, _) in zip(self._meshes, solved, strict=True)]
        fine, coarse = ((weights @ fish)[self._class_and_length] + _TINY for fish in binned)
        # Richardson's correction, which levels off far out in the tails, where the two meshes do not agree at all.
        correction = np.tanh((np.log(fine) - np.log(coarse)) / 3)
        factor = np.exp(correction)
        slope = (1 - correction**2) / 3
        mesh_weights = factor * (1 + slope), -factor * slope * np.minimum(fine, 1e100 * coarse) / coarse

        def push_forward(changes: Array) -> Array:
            """Return the tangent (direction, row) of the rows' fish, for changes in the wanted parameters."""
            directions = wanted.directions(changes)
            total = np.zeros((len(directions), len(fine)))
            spawning = self._spawning.linearised(births)
            for mesh, (_, segments), fish, mesh_weight in zip(self._meshes, solved, binned, mesh_weights, strict=True):
                for row, direction, tangent in zip(
                    total, directions, mesh.linearised(segments, directions), strict=True
                ):
                    spans = self._span * spawning(direction).get(0, 0.0)
                    reweighed = sparse.csr_array((spans, self._step, self._first_piece), shape) @ fish
                    row += mesh_weight * (weights @ tangent + reweighed)[self._class_and_length]
            return total

        def pull_back(by_rows: Array) -> list[Array]:
            """Return a scalar's derivatives by the wanted parameters, given its derivatives by the rows' fish."""
            by_parameters = []
            by_pieces = np.zeros(len(self._span))
            for mesh, (_, segments), fish, mesh_weight in zip(self._meshes, solved, binned, mesh_weights, strict=True):
                by_classes = sparse.csr_array(
                    (mesh_weight * by_rows, self._class_and_length), (shape[0], len(self.lengths))
                )
                by_parameters.append(mesh.pull_back(segments, weights.T @ by_classes.toarray(), wanted))
                if self._spawning.inputs & set(wanted):
                    by_pieces += (by_classes @ fish.T)[self._class, self._step]
            total = added([*by_parameters, self._spawning.pull_back(births, {0: self._span * by_pieces}, wanted)])
            return [wanted.pack(total)]

        return Linearised(fine * factor, push_forward, pull_back)

    def predict(self, free: Packing, values: Taped) -> Taped:
        """Record `evaluate` on the tape, and return the taped relative number of fish in each row of the dataset.

        `values` has the free parameters, packed by `free`. The others keep the case's values.
        """

        def function(numbers: Array) -> Linearised:
            """Evaluate the model with the free parameters at these packed `numbers`."""
            return self.evaluate(self.parameters | free.unpack(numbers), free)

        return apply(function, values)

    def summary(self, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, float]) -> dict[str, Any]:
        """Return the fit's "negative_log_likelihood", "added_diffusion" and "warnings", as `likelihood_summary` does.

        `tables` has the dataset's rows with their predictions, by its name, and `parameters` has the fitted values.
        """
        return likelihood_summary(tables[NAME], self.cohort(parameters))

    def figure_data(self, tables: Mapping[str, pd.DataFrame], parameters: Mapping[str, float]) -> xr.Dataset:
        """Return the growth at the fitted `parameters`, as `cohort` gives it. The `tables` are not used."""
        return self.cohort(parameters)

    def write_files(self, fitted: Case, folder: Path) -> None:
        """Write the `fitted` growth into `folder`, as case entries in a file growth-MODEL.toml for each other model.

        Only models that can take a fitted growth get one. Nothing is written if a law was replaced.
        """
        if laws_of(fitted):  # so the parameters no longer say how the fish grow
            return
        values = values_of(fitted)
        k, limit, alpha = (values[name] for name in ("growth_coefficient", "asymptotic_length", "dispersion"))
        growth = Growth(k, limit, alpha, min(float(self.lengths.min()), limit / 2), float(self.lengths.max()))
        for name, model in growth_files().items():
            assert model.growth_entries is not None
            write_atomically(folder / name, tomli_w.dumps(model.growth_entries(growth)).encode())

    def cohort(self, parameters: Mapping[str, float]) -> xr.Dataset:
        """Return the cohort's `mean_length` and `length_sd` (cm) by age.

        The cohort is solved for these `parameters`, in cm and years, and the ages (years) are the steps' middles. The
        attribute `added_diffusion` is the share of the diffusion in length that the scheme added to stay positive. Ages
        at which the fish come within three standard deviations of the mesh's end are left out.
        """
        mesh = self._meshes[0]
        density, segments = mesh.solve(parameters)
        fish = density * mesh.layout.widths.T
        size = segments[-1][0].operator.size
        fish /= np.maximum(fish.sum(axis=1, keepdims=True), _TINY)
        mean = fish @ mesh.levels
        visits = np.diff(self.ages) @ fish
        spread = np.sqrt(np.maximum(fish @ mesh.levels**2 - mean**2, 0))
        extra = 1 - size.conductance[1:-1, 0] / ((size.up + size.down)[1:-1, 0] / 2)
        variables = {"mean_length": ("age", mean, {"units": "cm"}), "length_sd": ("age", spread, {"units": "cm"})}
        ages = {"age": ("age", (self.ages[1:] + self.ages[:-1]) / 2, {"units": "year"})}
        data = xr.Dataset(variables, ages, {"added_diffusion": float(visits[1:] @ extra / visits.sum())})
        return data.isel(age=mean + 3 * spread < mesh.levels[-1])  # older fish pile up at the mesh's end


def likelihood_summary(table: pd.DataFrame, cohort: xr.Dataset) -> dict[str, Any]:
    """Return a summary's negative log-likelihood, added diffusion, and warnings about the mesh and the data.

    The likelihood leaves out the multinomial constant. `table` has the `observed` and `predicted` shares of each
    sample's `fish`, and `cohort` is the result of `CohortPredictor.cohort`. There is a warning if over 5% of the
    diffusion is added, and one if any observed rings have a predicted chance below 1e-6.
    """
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
    """Return the models that can take a fitted growth, by the name of the file in which a fit writes it for each."""
    return {f"growth-{model.name}.toml": model for model in built_in_models() if model.growth_entries}


def solve(case: Case, folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """Run a case, and return its result (growth, and the observed and predicted age-length key) and its summary.

    The summary has the keys of `likelihood_summary`, and the counts of the table's "rows". Nothing is written into
    `folder`.
    """
    predictor = CohortPredictor(case, MPI.COMM_SELF)
    (dataset,) = predictor.datasets
    cohort = predictor.cohort(predictor.parameters)
    likelihood = likelihood_of(dataset)
    fish = dataset.rows.groupby("sample")["value"].transform("sum")
    predicted = likelihood.expected(predictor.evaluate(predictor.parameters)[0])
    table = dataset.rows.assign(observed=likelihood.observed, predicted=predicted, fish=fish)
    summary = likelihood_summary(table, cohort)
    summary["warnings"] += left_out(predictor.row_counts)
    return cohort.merge(age_length_key(table)), summary | {"rows": predictor.row_counts}
