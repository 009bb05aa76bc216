"""The checks of the yellowfin assessment that need no truth. They start from the first member of assess.py."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fe_fish
from demos.yellowfin import assess

_NO_INTERVALS = {"estimate.interval_runs": 0}
_RECRUITMENTS = "recruitment.unfished"
_DISPERSION = "indices.longline.sd"  # which data without noise would take to its limit
_QUARTERS_WITHOUT_CPUE = 4 * (1972 - 1952)


def jitter(fitted: fe_fish.Case, out: Path) -> Iterator[str]:
    """Fit again from three starts that are up to 20% off, and yield a line on how each differs from the first fit."""
    summary = fe_fish.fit(fitted.with_entries(_NO_INTERVALS | {"estimate.restarts": 3}), out, force=True).summary
    first, *restarts = summary["restarts"]
    for restart in restarts:
        size = restart["values"][_RECRUITMENTS] / first["values"][_RECRUITMENTS]
        yield f"the cost differs by {restart['cost'] - first['cost']:+.3f}, and R0 by {size - 1:+.2%}"


def retrospective(fitted: fe_fish.Case, out: Path) -> Iterator[str]:
    """Fit without the last one to five years, and yield lines on convergence, Mohn's rho and the forecasts' skill."""
    summary = fe_fish.retrospective(fitted, out, peels=5, force=True)
    yield f"{sum(peel['converged'] for peel in summary['peels'])} of {len(summary['peels'])} fits converged"
    yield f"Mohn's rho of spawning biomass is {summary['mohns_rho']['mature_biomass_t']:+.3f}"
    skill = summary["hindcast"]["indices.longline"]
    yield f"the MASE of {skill['observations']} catch rates is {skill['mase']:.2f}"


def halving(fitted: fe_fish.Case, out: Path) -> Iterator[str]:
    """Halve the cells, size cells and time step, and yield a line on how far each moves the spawning biomass."""
    settings = fitted.settings
    halves = {
        "cells": {"domain.resolution": f"{settings.domain.resolution / 2} degree"},
        "sizes": {"size.cells": 2 * settings.size.cells},
        "step": {"time.step": f"{settings.time.step / 2} s"},
    }
    halves["all three"] = {key: value for changes in halves.values() for key, value in changes.items()}
    past = {"estimate": {}, "projection": {"years": 1, "draws": 0}}
    past |= {"projection.reference_points": False, "projection.impact": False}

    def spawning_biomass(changes: dict[str, object]) -> np.ndarray:
        """Return the spawning biomass (kg) of each fitted year, with these changes to the case."""
        return fe_fish.project(fitted.with_entries(past | changes)).data["spawning_biomass"].values[0, 0, :-1]

    coarse = spawning_biomass({})
    for name, changes in halves.items():
        change = spawning_biomass(changes) / coarse - 1
        yield f"{name}: {change.mean():+.2%} on average, and {abs(change).max():.2%} at most"


def self_test(fitted: fe_fish.Case, out: Path, seed: int = 0) -> Iterator[str]:
    """Fit synthetic data with new recruitments and noise, and yield lines on the error of the spawning biomass.

    The data are simulated from the fitted case, and the new fit starts up to 20% off.
    """
    recruitments = {"by": "quarter", "sd": fitted.settings.varying[_RECRUITMENTS].sd}  # without values, so drawn
    varying = {name: table.written() for name, table in fitted.settings.varying.items()} | {_RECRUITMENTS: recruitments}
    case = fitted.with_entries(_NO_INTERVALS | {"varying": varying, "twin": {"noise": True, "seed": seed}})
    return _recovery(case, out)


def priors(fitted: fe_fish.Case, out: Path) -> Iterator[str]:
    """Fit the fitted case's predictions without noise, and yield lines on the error that the priors alone cause."""
    parameters = [name for name in fitted.settings.estimate.parameters if name != _DISPERSION]
    kept = {name: prior.written() for name, prior in fitted.settings.estimate.priors.items() if name in parameters}
    changes = {"estimate.parameters": parameters, "estimate.priors": kept, "twin": {"noise": False, "perturbation": 0}}
    return _recovery(fitted.with_entries(_NO_INTERVALS | changes), out)


def _recovery(case: fe_fish.Case, out: Path) -> Iterator[str]:
    """Run a twin experiment, and yield lines on how well it recovers the spawning biomass."""
    summary = fe_fish.twin(case, out, force=True).summary
    series = summary["series"]["by_month"]
    errors = np.divide(series["value"], series["truth"]) - 1
    yield f"the fit has {'' if summary['converged'] else 'NOT '}converged"
    yield f"spawning biomass is off by {abs(errors).mean():.1%} on average, with a bias of {errors.mean():+.1%}"
    yield f"from the first catch rates on, it is off by {abs(errors[_QUARTERS_WITHOUT_CPUE:]).mean():.1%}"


CHECKS: dict[str, Callable[[fe_fish.Case, Path], Iterator[str]]] = {
    "jitter": jitter,
    "retrospective": retrospective,
    "halving": halving,
    **{f"self-test-{seed}": partial(self_test, seed=seed) for seed in range(1, 7)},
    "priors": priors,
}


def main(names: list[str], out: Path = assess.OUT) -> None:
    """Run the named CHECKS (by default all) on the ensemble in the folder `out`, and print their findings."""
    fitted = fe_fish.load(min(out.glob("members/*/fitted.toml")))
    for name in names or CHECKS:
        for finding in CHECKS[name](fitted, out / name):
            print(f"{name}: {finding}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=list(CHECKS), metavar="CHECK", help=", ".join(CHECKS))
    parser.add_argument("--out", type=Path, default=assess.OUT, help="the folder that assess.py wrote")
    main(**vars(parser.parse_args()))
