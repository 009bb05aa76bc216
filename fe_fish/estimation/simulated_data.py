"""Datasets that hold a model's own predictions, for twin experiments and sensitivities."""

import dataclasses

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.case.estimation import CatchLikelihood
from fe_fish.io.output.table_writing import worth_sampling
from fe_fish.observations.datasets import Dataset
from fe_fish.observations.likelihoods import likelihood_of
from fe_fish.observations.likelihoods.amounts import offset_of


def with_predictions(dataset: Dataset, predictions: Array, is_synthetic: bool) -> Dataset:
    """Return the dataset with each row's value replaced by its entry in the vector of all `predictions`.

    Real samples of a composition keep their observed sizes. If `is_synthetic`, the dataset lists every place that could
    be sampled, so only its samples with enough catch are kept. Rows with several parts get a column for each instead.
    """
    if dataset.parts > 1:
        parts = predictions[dataset.slots].reshape(-1, dataset.parts)
        return dataclasses.replace(
            dataset, rows=dataset.rows.assign(**dict(zip(_part_names(dataset), parts.T, strict=True)))
        )
    rows = dataset.rows.assign(value=predictions[dataset.slots])
    if dataset.is_composition:
        totals = rows.groupby("sample")["value"].transform("sum")
        if is_synthetic:
            rows = rows[totals.groupby(rows["first"]).transform(lambda month: worth_sampling(month.to_numpy()))]
            rows = rows.assign(sample=pd.factorize(rows["sample"])[0])
        else:
            rows["value"] *= dataset.rows.groupby("sample")["value"].transform("sum") / totals.clip(lower=1e-300)
    return dataclasses.replace(dataset, rows=rows)


def _part_names(dataset: Dataset) -> list[str]:
    """Return the names of the columns in which `with_predictions` puts the predictions of a dataset's rows."""
    return ["value"] if dataset.parts == 1 else [f"part {number}" for number in range(dataset.parts)]


def as_observed(dataset: Dataset, parameters: dict[str, float], random: np.random.Generator | None) -> Dataset:
    """Return a dataset of predictions as it would be observed: with its likelihood's noise, unless `random` is None.

    With noise, the lognormal's offset is fixed at the value that the draws used. Without noise there is no dispersion
    to estimate, so an unstated dispersion keeps its nominal value.
    """
    predicted = dataset.rows[_part_names(dataset)].to_numpy().ravel()
    if dataset.parts > 1:
        dataset = dataclasses.replace(dataset, rows=dataset.rows.drop(columns=_part_names(dataset)))
    likelihood = dataset.likelihood
    if random is None:
        needs_conversion = dataset.power_law or dataset.distribution
        values = likelihood_of(dataset).noiseless(predicted, parameters) if needs_conversion else predicted
        return dataclasses.replace(dataset, rows=dataset.rows.assign(value=values), has_noise=False)
    if isinstance(likelihood, CatchLikelihood):
        likelihood = likelihood.model_copy(update={"offset": offset_of(predicted, likelihood)})
    drawn = likelihood_of(dataset).draw(predicted, parameters, random)
    return dataclasses.replace(dataset, rows=dataset.rows.assign(value=drawn), likelihood=likelihood)
