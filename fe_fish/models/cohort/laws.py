"""The cohort's laws, in centimetres and years. A law may ask for `length`, and `spawning` for `season`."""

import math

import ufl

from fe_fish.fem.forms.symbols import Expr


def growth(length: Expr, growth_coefficient: Expr, asymptotic_length: Expr) -> Expr:
    """Von Bertalanffy's rate of growth, in cm a year: growth_coefficient * (asymptotic_length - length)."""
    return growth_coefficient * (asymptotic_length - length)


def diffusion(length: Expr, dispersion: Expr) -> Expr:
    """The diffusion in length, in cm^2 a year: `dispersion` (cm a year) times `length` (cm)."""
    return dispersion * length


def death_rate(length: Expr, mortality: Expr) -> Expr:
    """The rate of death, per year: the parameter `mortality` (cm a year) over `length` (cm)."""
    return mortality / length


def spawning(season: Expr, spawning_peak: Expr, spawning_concentration: Expr) -> Expr:
    """The relative rate of births at a `season`, given as a fraction of the year.

    It is exp(spawning_concentration * (cos(2 pi (season - spawning_peak)) - 1)), which is 1 at the peak. That is von
    Mises's density, apart from a constant factor that cancels in the shares of rings.
    """
    return ufl.exp(spawning_concentration * (ufl.cos(2 * math.pi * (season - spawning_peak)) - 1))
