"""Observations beside their predictions: the tables of residuals, and each dataset's entry in the summary."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fe_fish.arrays import Array
from fe_fish.estimation.diagnostics import runs_test
from fe_fish.estimation.problem import Problem
from fe_fish.estimation.summary_entries import DatasetEntry
from fe_fish.observations.datasets import HELD_OUT, INDEX, MAX_RMS_RESIDUAL
from fe_fish.observations.likelihoods.compositions import Composition

_MAX_CATCH_ERROR = 0.1  # the share of a fleet's total catch by which the model may miss it without a warning


class Comparisons(NamedTuple):
    """The fit to each dataset, by the dataset's name."""

    tables: dict[str, pd.DataFrame]  # its rows, with the columns `observed`, `predicted` and `residual`
    entries: dict[str, DatasetEntry]


def comparisons(problem: Problem, k: Array, held_out: bool = False) -> Comparisons:
    """Compare the fitted rows of each dataset with their predictions at the controls k.

    With `held_out`, compare the rows that are not fitted instead, under names that end in HELD_OUT. The model is run
    unless it was last run at k. Datasets without such rows are left out.
    """
    predictions = problem.predictions(k)
    parameters = problem.with_dispersions(predictions, k)
    tables = {}
    entries = {}
    for dataset, likelihood, slots in problem.held_out if held_out else problem.terms:
        residuals_of = likelihood.quantile_residuals if dataset.has_noise else likelihood.residuals
        residuals = residuals_of(predictions[slots], parameters)
        columns = {"observed": likelihood.observed, "predicted": likelihood.expected(predictions[slots], parameters)}
        columns |= {"fish": likelihood.fish} if isinstance(likelihood, Composition) else {}
        if dataset.kind == INDEX and likelihood.has_information:
            precision = likelihood.precision_root(columns["predicted"], likelihood.dispersion_parameters(parameters))
            columns["standard_error"] = 1 / precision
        table = dataset.rows.drop(columns=["value", "slot"]).assign(**columns, residual=residuals)
        entry: DatasetEntry = {
            "kind": dataset.kind.name,
            "likelihood": likelihood.name or dataset.likelihood.type,
            "observations": len(table),
            "cost": float(likelihood.cost(predictions[slots], parameters)[0]),
            "rms_residual": float(np.sqrt(np.nanmean(residuals**2))),
            "runs_test": runs_test(table, dataset.kind),
        }
        if dataset.kind.is_removed:
            entry["observed_total"] = float(table["observed"].sum())
            entry["predicted_total"] = float(table["predicted"].sum())
        if not held_out and (dispersion := problem.dispersions.get(dataset.name)):
            value = parameters[dispersion.name]
            entry["cost"] += dispersion.cost(value)
            entry["dispersion"] = {"name": dispersion.name, "value": value, "unit": dispersion.unit}
        name = dataset.name + HELD_OUT if held_out else dataset.name
        tables[name], entries[name] = table, entry
    return Comparisons(tables, entries)


def misfit_warnings(datasets: Mapping[str, DatasetEntry]) -> list[str]:
    """Return warnings of large residuals and of missed catches, from the summary's `datasets`.

    A dataset is named if the root mean square of its quantile residuals exceeds 1.5, or if its predicted total
    catch differs from the observed total by over 10%.
    """
    warnings = []
    for name, entry in datasets.items():
        if (entry["rms_residual"] or 0) > MAX_RMS_RESIDUAL:
            warnings.append(
                f"{name} varies {entry['rms_residual']:.3g} times as much as its likelihood says, so the errors are "
                "too small."
            )
        if entry.get("observed_total", 0) > 0:
            share = entry["predicted_total"] / entry["observed_total"]
            if abs(share - 1) > _MAX_CATCH_ERROR:
                warnings.append(f"{name}: the fitted model removes {share:.0%} of the reported total.")
    return warnings
