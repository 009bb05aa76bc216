"""A coupled model: a fished predator and its prey, in a synthetic sea.

    fe-fish run demos/predator_prey.toml --laws demos/predator_prey.py --out results/predator-prey

With N prey and P predators to the square metre, it is Lotka and Volterra's model with crowding and diffusion:

    dN/dt = D lap N + r N (1 - N / K) - a N P
    dP/dt = D lap P + e a N P - (m + F) P
"""

import ufl

import fe_fish
from fe_fish.modelling import AT_CENTRES, Component, Equation, SizedOcean, Table, coupled_ocean_model, entry, quantity


class Parameters(Table):
    prey_increase: float = quantity("3 / year", "1/s", "r, the prey's rate of increase when they are few", above=0)
    prey_capacity: float = quantity("1 / m^2", "1/m^2", "K, the prey that the sea carries", above=0)
    attack: float = quantity("400 m^2 / year", "m^2/s", "a, the sea that a predator clears of prey", at_least=0)
    conversion: float = quantity(0.01, "1", "e, the predators that are born for each prey eaten", at_least=0)
    predator_mortality: float = quantity("1 / year", "1/s", "m", at_least=0)
    wandering: float = quantity("1e4 m^2/s", "m^2/s", "D", at_least=0)


class PredatorPrey(SizedOcean):
    parameters: Parameters = entry({}, "the biology")


def weak_form(space, law, fishing):
    """Return the Equation of either population, whose laws differ. Births are a gain at the parents' own length."""
    p, q, grad = space.trial, space.test, space.grad
    a = space.integral(law["wandering"] * ufl.dot(grad(p), grad(q)), AT_CENTRES)
    a += space.integral((law["mortality"] + fishing) * p * q)
    births = space.integral(-law["birth_rate"] * p * q)
    return Equation(space, a, spawning=law["weight"], terms={"births": births})


PREDATOR = {
    "weight": lambda: 2.0,
    "mortality": lambda predator_mortality: predator_mortality,
    "birth_rate": lambda conversion, attack, all_prey: conversion * attack * all_prey,
    "start": lambda: 2e-3,
}
PREY = {
    "weight": lambda: 0.02,
    "mortality": lambda attack, all_predators: attack * all_predators,
    "birth_rate": lambda prey_increase, prey_capacity, all_prey: prey_increase * (1 - all_prey / prey_capacity),
}
COMPONENTS = {"predator": Component(PREDATOR, weak_form), "prey": Component(PREY, weak_form, in_stock=False)}
INTEGRALS = {
    "all_predators": lambda in_component: in_component("predator"),
    "all_prey": lambda in_component: in_component("prey"),
}
MODEL = fe_fish.register_model(coupled_ocean_model("predator-prey", PredatorPrey, COMPONENTS, INTEGRALS))
