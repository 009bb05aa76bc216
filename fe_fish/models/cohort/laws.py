"""The cohort's laws, in centimetres and years. A law may ask for `length`, and `spawning` for `season`."""

import math

import ufl

from fe_fish.fem.forms.symbols import Expr


def growth(length: Expr, growth_coefficient: Expr, asymptotic_length: Expr) -> Expr:
    """Von Bertalanffy's rate of growth, in cm a year."""
    return growth_coefficient * (asymptotic_length - length)


def diffusion(length: Expr, dispersion: Expr) -> Expr:
    """The diffusion in length, in cm^2 a year, which is in proportion to length."""
    return dispersion * length


def death_rate(length: Expr, mortality: Expr) -> Expr:
    """The mortality, per year, which is in inverse proportion to length."""
    return mortality / length


def spawning(season: Expr, spawning_peak: Expr, spawning_concentration: Expr) -> Expr:
    """The relative rate of births at a `season`, given as a fraction of the year.

    It is von Mises's density, apart from a constant factor that cancels in the shares of rings.
    """
    return ufl.exp(spawning_concentration * (ufl.cos(2 * math.pi * (season - spawning_peak)) - 1))
