"""The cohort's laws, in centimetres and years. A law may ask for `length`, and `spawning` for `season`."""

import math

import ufl

from fe_fish.fem.forms.symbols import Expr


def growth(length: Expr, growth_coefficient: Expr, asymptotic_length: Expr) -> Expr:
    return growth_coefficient * (asymptotic_length - length)


def diffusion(length: Expr, dispersion: Expr) -> Expr:
    return dispersion * length


def death_rate(length: Expr, mortality: Expr) -> Expr:
    return mortality / length


def spawning(season: Expr, spawning_peak: Expr, spawning_concentration: Expr) -> Expr:
    """Von Mises's density, but for a constant factor that cancels in the shares of rings."""
    return ufl.exp(spawning_concentration * (ufl.cos(2 * math.pi * (season - spawning_peak)) - 1))
