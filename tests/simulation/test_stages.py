"""Every stage's tangent against differences, and its adjoint against its tangent."""

import inspect
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.fishing.ocean_grounds import Places
from fe_fish.observations.kinds import kinds_by_entry
from fe_fish.observations.predictions import Predicting
from fe_fish.population.registry import model_named
from fe_fish.simulation import meshes
from fe_fish.simulation.driver.chain import AdjointSweep, Chain, TangentSweep
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.driver.stage import Stage
from tests.derivatives import CASES, MONTHLY, crowded, observing
from tests.seapodym.synthetic import write_example
from tests.tags.tagged_cases import with_tags

# For each stage, a case in which it acts.
STAGES = {
    "Conditions": "tagged",
    "IdleDirections": "tagged",
    "Censuses": "tagged",
    "Assembly": "tagged",
    "GearRates": "tagged",
    "FishingPulse": "tagged",
    "TimeSteps": "tagged",
    "GrowingTags": "tagged",
    "SamplingRates": "tagged",
    "TagReleases": "tagged",
    "TagPulse": "tagged",
    "TagSteps": "tagged",
    "TagDepartures": "tagged",
    "StandingStock": "tagged",
    "Predicting": "tagged",
    "NonlinearSteps": "crowded",
    "MeanFields": "crowded",
    "SettledMeanFields": "shy",
    "Births": "by regions",
    "PulseMortality": "by age",
    "Ageing": "by age",
    "DerivedFields": "seapodym",
    "CatchFromStart": "seapodym",
}
# These stages give rates, whose changes can be compared only in what the named later stage makes of them.
SEEN_THROUGH = {"Assembly": "TimeSteps", "GearRates": "FishingPulse", "SamplingRates": "TagSteps"}
STEP = 1e-6


def case_named(name, folder):
    if name == "tagged":
        case = with_tags("box-basin", folder, True, "poisson")
        fleet = {"density_exponent": 0.7, "reference_density": "1 kg / km^2"}
        changes = {f"fleets.purse_seine.{key}": value for key, value in fleet.items()}
        (folder / "index.csv").write_text(f"year,month,index\n{case.settings.time.start[:4]},2,3\n")
        index = {"file": str(folder / "index.csv"), "unit": "kg", "sd": 0.2, "instant": 0.3}
        changes["indices.survey"] = index
        return case.with_entries(changes | {"varying.natural_mortality": MONTHLY, "solver.tolerance": 1e-13})
    if name == "crowded":
        return fe_fish.load("box-basin", CASES["box-basin"]).with_law("mortality", crowded, crowding="0.1 g / m^2")
    if name == "shy":
        law = "fleets.purse_seine.selectivity"
        return case_named("crowded", folder).with_law(law, lambda spawning_output: 1 / (1 + 1e4 * spawning_output))
    if name == "seapodym":
        return fe_fish.load(write_example(folder), {"solver.tolerance": 1e-13})
    bundled = {"by regions": "atlantic-bigeye", "by age": "layered-basin"}[name]
    return observing(fe_fish.load(bundled, CASES[bundled]), folder, driven=True)


@pytest.fixture(scope="module")
def second_period(tmp_path_factory):
    """A function from a case's name to its simulator, its chain with all observations, and its second start."""

    @cache
    def of_case(name):
        case = case_named(name, tmp_path_factory.mktemp("stages"))
        kinds = kinds_by_entry(case.settings)
        read = {entry: tables for entry, kind in kinds.items() if (tables := kind.read(case.settings, entry))}
        places = Places({name: tally for tables in read.values() for name, tally in tables.items()})
        simulator = meshes.simulator_of(case, MPI.COMM_SELF, places)
        observed = [kinds[entry].of(simulator.fishery, entry, tables, 0) for entry, tables in read.items()]
        further = [stage for each in observed for stage in each.stages]
        chain = simulator.chain.extended([*further, Predicting(observed, simulator.periods, simulator.layout)])
        start = {STOCK: simulator.start().density(), **chain.initial_state()}
        return simulator, chain, chain.advance(simulator.periods[0], start, simulator.parameters).end

    return of_case


def array_changes(record, changes):
    """Return the first direction's change of each array of a record, by the part of the record and the key there."""
    arrays = {("state", name): change[0] for name, change in changes.state.items()}
    arrays |= {("values", name): change for name, change in changes.values[0].items()}
    outputs = {key: change for key, change in changes.outputs.items() if key in record}
    return arrays | {("outputs", key): each[0] for key, each in outputs.items() if isinstance(each, np.ndarray)}


@pytest.mark.parametrize("name", STAGES)
def test_a_stages_tangent_matches_differences_and_its_adjoint_is_the_transpose(second_period, name):
    """The chain is cut after the stage, so the first test that fails names the stage at fault."""
    simulator, whole, start = second_period(STAGES[name])
    names = [type(stage).__name__ for stage in whole.stages]
    last = len(names) - names[::-1].index(SEEN_THROUGH.get(name, name))
    chain = Chain(whole.stages[:last], MPI.COMM_SELF, simulator.clock)
    random = np.random.default_rng(0)
    parameters = simulator.parameters
    start_change = {key: each * random.uniform(-1, 1, each.shape) for key, each in start.items()}
    direction = {
        key: random.uniform(-1, 1, each.shape) if np.ndim(each) else each * random.uniform(-1, 1)
        for key, each in parameters.items()
        if np.ndim(each) or each
    }

    def record_at(step):
        moved = {key: each + step * direction.get(key, 0) for key, each in parameters.items()}
        state = {key: each + step * start_change[key] for key, each in start.items()}
        return chain.advance(simulator.periods[1], state, moved, keeps_steps=True)

    above, below, record = record_at(STEP), record_at(-STEP), record_at(0.0)
    assert name in [type(stage).__name__ for stage in record.stages]
    assert record.end[STOCK].any()
    sweep = TangentSweep(chain, list(direction), [direction])
    tangents = array_changes(record, sweep.through(record, {key: each[None] for key, each in start_change.items()}))

    adjoint = AdjointSweep(chain, list(direction))
    weights, product = adjoint.weights({}), 0.0
    for (part, key), tangent in tangents.items():
        difference = (getattr(above, part)[key] - getattr(below, part)[key]) / (2 * STEP)
        size = np.max(np.abs(difference), initial=0)
        np.testing.assert_allclose(tangent + 0 * difference, difference, rtol=0, atol=1e-5 * size, err_msg=str(key))
        weight = random.uniform(0, 1, np.shape(tangent)) / ((size or 1) * max(1, np.size(tangent)))
        getattr(weights, part)[key] = weight
        product += np.sum(weight * tangent)
    by_start, by_parameters = adjoint.through(record, weights)
    transposed = sum(np.sum(by_start[key] * change) for key, change in start_change.items())
    transposed += sum(np.sum(by_parameters.get(key, 0.0) * change) for key, change in direction.items())
    assert transposed == pytest.approx(product, rel=1e-8, abs=1e-9)


def test_every_stage_is_among_those_that_are_checked():
    for model in ("ocean-size", "ocean-age", "age-size", "seapodym-4"):
        model_named(model)

    def descendants(base):
        return [each for child in base.__subclasses__() for each in (child, *descendants(child))]

    assert {stage.__name__ for stage in descendants(Stage) if not inspect.isabstract(stage)} == STAGES.keys()
