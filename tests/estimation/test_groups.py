"""Fits whose directions, restarts and profiles are shared among groups of ranks."""

import json

import numpy as np
import pytest

import fe_fish
from fe_fish.estimation.problem import Problem
from tests.cli.interruption import INTERRUPTED
from tests.marks import long, slow

SMALLER = {"time.months": 2, "time.step": "15 day", "solver.tolerance": 1e-11, "twin.noise": True}
SEARCHES = {"estimate.restarts": 1, "estimate.profiles": ["swim_speed", "natural_mortality"]}


def assert_same_fit(found, expected):
    for name, estimate in expected["estimates"].items():
        for key in ("value", "sd"):
            assert found["estimates"][name][key] == pytest.approx(estimate[key], rel=1e-4, abs=0)
    assert [each["cost"] for each in found["restarts"]] == pytest.approx(
        [each["cost"] for each in expected["restarts"]]
    )
    for name, profile in expected["profiles"].items():
        np.testing.assert_allclose(found["profiles"][name]["rises"], profile["rises"], atol=1e-3)


@pytest.mark.parametrize(
    ("ranks", "changes", "groups"),
    [
        slow(3, {"estimate.parameters": ["swim_speed", "natural_mortality"], "estimate.ranks_each": 1}, 3),
        slow(2, SEARCHES | {"estimate.hessian": "observed"}, 2),
        slow(2, {"estimate.ranks_each": 2}, 1),
        long(4, SEARCHES | {"estimate.ranks_each": 2}, 2),
    ],
)
def test_a_fit_on_groups_of_ranks_matches_the_fit_on_one_rank(
    command, unobserved, saved, tmp_path, ranks, changes, groups
):
    case = unobserved.with_entries(SMALLER | changes)
    command("twin", saved(case), "--out", tmp_path / "out", ranks=ranks)
    found = json.loads((tmp_path / "out/summary.json").read_text())
    assert found["groups_of_ranks"] == groups
    assert_same_fit(found, fe_fish.twin(case).summary)
    assert not list((tmp_path / "out").glob("progress*"))


@pytest.mark.slow
def test_a_resumed_fit_reuses_the_evaluations_of_every_group(python, unobserved, saved, tmp_path, monkeypatch):
    case, out = unobserved.with_entries(SMALLER | SEARCHES), tmp_path / "out"
    assert python("-c", INTERRUPTED, "SIGTERM", 4, "twin", saved(case), "--out", out, ranks=2).returncode == 75
    parts = [json.loads((out / f"progress-{group}.json").read_text()) for group in (0, 1)]
    assert all(part["evaluations"] for part in parts)
    assert parts[0]["evaluations"].keys().isdisjoint(parts[1]["evaluations"])
    expected, jacobian, made = fe_fish.twin(case).summary, Problem.jacobian, []
    monkeypatch.setattr(Problem, "jacobian", lambda self, k, *more: made.append(k) or jacobian(self, k, *more))
    assert_same_fit(fe_fish.twin(case, out, resume=True).summary, expected)
    assert made
    assert not {f"information at {k.tolist()}" for k in made} & {*parts[0]["evaluations"], *parts[1]["evaluations"]}
    assert not list(out.glob("progress*"))
