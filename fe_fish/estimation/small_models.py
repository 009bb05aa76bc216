"""The runs of the models that one rank solves whole: the cohort and the observer."""

import time
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from mpi4py import MPI

from fe_fish.estimation.likelihoods import likelihood_of
from fe_fish.io.folder import SUMMARY, write_json, writing
from fe_fish.io.results import RESULT, write_dataset
from fe_fish.io.table_writing import safe_cell
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.cohort import CohortPredictor, key_of, likelihood_summary
from fe_fish.simulation.observations import left_out
from fe_fish.simulation.observer import estimate
from fe_fish.simulation.provenance import attributes, framed

ESTIMATES = "estimates.csv"


def _cohort(case: Case, folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    predictor = CohortPredictor(case, MPI.COMM_SELF)
    (dataset,), cohort = predictor.datasets, predictor.cohort(predictor.parameters)
    likelihood, fish = likelihood_of(dataset), dataset.rows.groupby("sample")["value"].transform("sum")
    predicted = likelihood.expected(predictor.evaluate(predictor.parameters)[0])
    table = dataset.rows.assign(observed=likelihood.observed, predicted=predicted, fish=fish)
    summary = likelihood_summary(table, cohort)
    summary["warnings"] += left_out(predictor.rows)
    return cohort.merge(key_of(table)), summary | {"rows": predictor.rows}


def _observer(case: Case, folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    data, summary = estimate(case.settings)
    header = ",".join(["year", *map(safe_cell, case.settings.stages)]) + "\n"
    rows = pd.DataFrame(data["stock"].values, data["year"].values).to_csv(header=False)
    with writing(folder / ESTIMATES):
        (folder / ESTIMATES).write_text(header + rows, encoding="utf-8")
    return data, summary


RUNS = {"cohort": _cohort, "observer": _observer}


def run_small(case: Case, comm: MPI.Intracomm, folder: Path) -> None:
    def work() -> None:
        began = time.perf_counter()
        data, summary = RUNS[case.settings.model](case, folder)
        write_dataset(folder / RESULT, data.assign_attrs(attributes(case)))
        write_json(
            folder / SUMMARY, framed(case, summary | {"seconds": {"total": time.perf_counter() - began}}, MPI.COMM_SELF)
        )

    on_root(comm, work)
